"""From what the parts said to a program that a solver takes."""
