"""Device protocols, their emulators, and calibration."""
