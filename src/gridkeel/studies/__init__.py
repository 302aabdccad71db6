"""Backtests and what is built on them."""
