"""Drivers for devices on a serial port. They all talk through `port.py`."""
