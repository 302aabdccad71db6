"""A community's results for people."""
