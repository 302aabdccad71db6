"""A first site file, from the files that a user has."""
