"""One charge point, and the car at it."""

from gridkeel.assets.vehicle.vehicle import Vehicle

__all__ = ["Vehicle"]
