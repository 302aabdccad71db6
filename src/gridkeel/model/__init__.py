"""What assets and markets are written in: problem, rule, state and scenarios."""
