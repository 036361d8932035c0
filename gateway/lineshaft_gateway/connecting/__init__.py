"""Devices that people connect through the API: lists, previews, and those that are saved."""
