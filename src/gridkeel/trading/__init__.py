"""Offers and bids, and when to make them."""
