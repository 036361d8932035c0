"""Asking a server what it has."""

from collections.abc import Mapping
from typing import Any

from lineshaft import FileError, InvalidError, UnavailableError
from lineshaft.drivers import Driver, LinkError
from lineshaft_cli.output import tell
from lineshaft_definitions.documents import Document
from lineshaft_definitions.plant import with_environment
from lineshaft_definitions.printing import plant_file
from lineshaft_definitions.problems import validate
from lineshaft_gateway import schemes

_SOURCE = "discover"


class _Listener:
    """A Feed that only takes warnings."""

    def warn(self, message: str) -> None:
        tell(message)

    def __getattr__(self, name: str) -> Any:
        return lambda *_, **__: None


async def browse(keys: Mapping[str, Any], seconds: float) -> str:
    """A plant file for what lies behind `keys`, which are a device's."""
    if "://" not in keys["url"]:
        raise InvalidError(
            'discover takes a URL, as in "opc.tcp://plc:4840", "mqtt://broker" or '
            '"http://lamp/td". A file is named in a plant file: "signals: FILE" for a register '
            'list, "thing: FILE" for a Thing Description.'
        )
    kind, document = schemes.driver_for(keys["url"]), Document(_SOURCE)
    if kind.discover is Driver.discover:
        raise InvalidError(
            "only an OPC UA server, an MQTT broker or a Thing can tell what it has. List this "
            'device\'s signals in a plant file; for Modbus, "signals: FILE" takes a register list.'
        )
    try:
        settings = validate(kind.Settings, with_environment(dict(keys), document, ()), document)
    except FileError as error:
        raise InvalidError(str(error).replace(f"{_SOURCE}:1: ", "")) from None
    feed: Any = _Listener()
    try:
        devices = await kind(_SOURCE, settings, feed).discover(seconds)
    except LinkError as error:
        raise UnavailableError(f"{str(error).rstrip('.')}.") from None
    # Each device gets the keys as they were typed, so that "${env:NAME}" stays a reference.
    typed = {key: value for key, value in keys.items() if key not in ("url", "browse", "topic")}
    return plant_file(
        {path: {"url": keys["url"], **typed, **device} for path, device in devices.items()}, typed
    )
