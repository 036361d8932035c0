"""Vendors' register lists, read as they are."""

from lineshaft_gateway.modbus.lists.settings import ListedSettings

__all__ = ["ListedSettings"]
