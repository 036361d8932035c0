"""Devices that speak in lines of text, on a serial port or over TCP."""
