"""The feeder between the assets and the grid."""

from gridkeel.grid.network.network import MARKET, Network

__all__ = ["MARKET", "Network"]
