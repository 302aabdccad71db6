"""What the text of a cell or a header says: numbers, times, units, zones."""
