"""Reads the site file into a Site and its Archive."""
