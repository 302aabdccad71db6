"""Devices that are read and commanded through Home Assistant."""
