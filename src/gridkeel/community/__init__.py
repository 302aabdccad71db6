"""Coordination and settlement between sites."""
