"""Controller, commands, baseline policies, simulated plant and ledger."""
