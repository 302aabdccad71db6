"""From a table's column of numbers to readings in the unit that a key wants."""
