"""Modbus TCP, and RTU on a serial port or over TCP."""
