"""Drivers of RIS boards and beamformers, and the timing of their commands."""

from risisac.hardware.boards import OpenRis, OpenSourceRis
from risisac.hardware.device import Device, DeviceReset, Pattern

__all__ = ["Device", "DeviceReset", "OpenRis", "OpenSourceRis", "Pattern"]
