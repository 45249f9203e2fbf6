"""Drivers of RIS boards and beamformers, the timing of their commands, and what each model of radio can do."""

from risisac.hardware.boards import OpenRis, OpenSourceRis
from risisac.hardware.device import Device, DeviceReset, Pattern
from risisac.hardware.radios import RadioProfile, radio_profile, radio_profiles

__all__ = [
    "Device",
    "DeviceReset",
    "OpenRis",
    "OpenSourceRis",
    "Pattern",
    "RadioProfile",
    "radio_profile",
    "radio_profiles",
]
