"""The live database: its format, and what is kept in it."""
