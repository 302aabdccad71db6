"""Array-shaped variables and rows on HiGHS."""
