"""What a supplier and a network operator charge."""

from gridkeel.markets.tariff.tariff import Tariff

__all__ = ["Tariff"]
