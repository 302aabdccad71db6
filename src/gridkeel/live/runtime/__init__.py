"""The running service: its loops, its ledger, and what its owner can ask of it."""
