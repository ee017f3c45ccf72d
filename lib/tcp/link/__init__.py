"""Ethernet and the devices that carry it."""
