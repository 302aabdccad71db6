"""The simulated plant, the ledger, and the closed loop around a policy."""
