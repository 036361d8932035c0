"""Siemens S7 PLCs, by absolute address over ISO-on-TCP."""
