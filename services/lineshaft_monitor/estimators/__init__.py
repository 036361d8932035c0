"""Soft sensors: signals that are estimated from others."""
