"""The plant file's `northbound.opcua`."""

from lineshaft._sections import Section


class OpcUa(Section):
    host: str = "127.0.0.1"
    port: int = 4840
