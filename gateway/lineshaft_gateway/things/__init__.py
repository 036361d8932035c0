"""Connecting a device from its W3C Thing Description (TD 1.1), of which nothing is trusted."""

from lineshaft_gateway.things.devices import device_of
from lineshaft_gateway.things.documents import fetch, read

__all__ = ["device_of", "fetch", "read"]
