"""Finding a table among rows of cells, and what the rows around it say."""
