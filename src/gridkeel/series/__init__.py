"""The time grid, units, and readers for the files people have."""
