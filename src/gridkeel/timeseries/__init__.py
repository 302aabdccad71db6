"""The time grid, the point-in-time archive, and resampling."""
