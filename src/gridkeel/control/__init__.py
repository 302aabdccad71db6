"""The control pipeline, from a forecast to a command, and the dispatch that carries a command out."""
