"""The wholesale market."""

from gridkeel.markets.market.wholesale import MARKET, DayBid, Wholesale

__all__ = ["MARKET", "DayBid", "Wholesale"]
