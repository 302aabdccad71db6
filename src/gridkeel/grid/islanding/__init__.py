"""Outages of the grid."""

from gridkeel.grid.islanding.islanding import Islanding

__all__ = ["Islanding"]
