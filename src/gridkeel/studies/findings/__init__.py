"""One file for each market that adds figures of its own to a backtest."""
