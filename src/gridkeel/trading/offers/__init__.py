"""Offers of capacity to the grid operator."""
