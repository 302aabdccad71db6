"""Charts, pages and terminal tables."""
