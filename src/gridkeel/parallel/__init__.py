"""Runs independent work on several cores, or on a cluster."""
