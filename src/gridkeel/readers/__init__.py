"""Reads files as people have them: formats, time stamps and units."""
