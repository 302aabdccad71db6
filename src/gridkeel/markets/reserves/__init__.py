"""Headroom that is sold to the transmission operator."""

from gridkeel.markets.reserves.reserves import MARKET, Reserves

__all__ = ["MARKET", "Reserves"]
