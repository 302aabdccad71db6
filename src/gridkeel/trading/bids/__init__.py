"""Bids for a day of energy and of reserves."""
