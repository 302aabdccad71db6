"""A battery: its keys, its losses and ageing, its rows in a plan, and its physics."""

from gridkeel.assets.battery.battery import Battery

__all__ = ["Battery"]
