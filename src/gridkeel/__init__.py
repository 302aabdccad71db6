"""gridkeel: energy management for microgrids."""
