"""Outages of the grid."""

from gridkeel.markets.islanding.islanding import Islanding

__all__ = ["Islanding"]
