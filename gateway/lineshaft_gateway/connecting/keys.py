"""The keys that a device may have when they come over the network.

Whatever the registry sends, it starts no program, opens no file and reads no environment. So each
driver and each key is allowed by name.
"""

import re
from typing import Any, get_args
from urllib.parse import unquote, urlsplit

from lineshaft import FileError, InvalidError, _paths
from lineshaft._errors import shorten, suggest
from lineshaft_definitions.documents import Document
from lineshaft_definitions.plant import Plant, Settings
from lineshaft_definitions.problems import validate
from lineshaft_gateway import schemes
from lineshaft_gateway.configuration import Configured, configure

MAX_SIGNALS = 5000
MAX_URL = 500

_EVERY = ("url", "type", "tags", "site", "every", "timeout", "signals")
_EVERY_MORE = ("deadband", "heartbeat", "stale_after", "max_lag")
_LOGIN = ("username", "password")
_OWN = {
    **dict.fromkeys(["modbus", "modbus+tcp", "modbus+rtu"], ("order", "gap", "max_rate")),
    "s7": ("rack", "slot"),
    "opc.tcp": (*_LOGIN, "trust"),
    **dict.fromkeys(["mqtt", "mqtts"], (*_LOGIN, "topic", "status", "qos")),
}
#: Neither a console (tty1) nor a pseudo-terminal, where a person may be typing.
_SERIAL_PORT = re.compile(
    r"/dev/(tty[A-Za-z]{1,8}\d{1,3}|(serial/by-(id|path)/|cu\.|tty\.)\w[\w.:+-]*)|/(?i:com)\d{1,3}",
    re.ASCII,
)
_SOURCE = "keys"

Keys = dict[str, Any]


def scheme_of(url: str) -> str:
    scheme, found, rest = url.partition("://")
    if not found or scheme.lower() not in _OWN:
        raise InvalidError(
            "the url starts with modbus://, modbus+rtu://, s7://, opc.tcp://, mqtt:// or mqtts://. "
            "Other devices go into a plant file."
        )
    if "@" in rest:
        raise InvalidError('the url holds no user or password. Give "username" and "password".')
    if len(url) > MAX_URL or not url.isprintable():
        raise InvalidError(f"a url has at most {MAX_URL} characters, all of them printable.")
    if rest.startswith("/") and not _SERIAL_PORT.fullmatch(unquote(urlsplit(url).path)):
        raise InvalidError(
            "the url needs a host, or a serial port such as /dev/ttyUSB0, one in "
            "/dev/serial/by-id, or /COM3. Any other port goes into a plant file."
        )
    return scheme.lower()


def screen(keys: Keys) -> Keys:
    """Refuses what only a plant file may say. Gives the signals."""
    allowed = (*_EVERY, *_EVERY_MORE, *_OWN[scheme_of(str(keys.get("url")))])
    for key in (key for key in keys if key not in allowed):
        hint = suggest(key, allowed)
        raise InvalidError(f"a connection cannot have the key {shorten(key)}. {hint}")
    if "trust" in keys and not str(keys["trust"]).lower().startswith("sha256:"):
        raise InvalidError('"trust" is a fingerprint that starts with "sha256:".')
    signals = keys.get("signals", {})
    if not (isinstance(signals, dict) and all(isinstance(s, dict) for s in signals.values())):
        raise InvalidError('"signals" gives keys for each name, as in {"speed": {"at": "40001"}}.')
    if len(signals) > MAX_SIGNALS:
        raise InvalidError(f"a connection has at most {MAX_SIGNALS:,} signals. Leave some out.")
    return signals


def device(path: str, keys: Keys, site: str = "") -> Configured:
    if not screen(keys):
        raise InvalidError('a connection needs "signals".')
    settings = Settings(site=site, devices={_paths.path(path): _literal(keys)})
    try:
        return configure(Plant(settings, Document(_SOURCE)))[0]
    except FileError as error:
        raise InvalidError(_unplaced(error)) from None


def bare(keys: Keys) -> Any:
    """The driver's settings, with no signal."""
    screen(keys)
    model = schemes.driver_for(keys["url"]).Settings
    try:
        return validate(model, {**keys, "signals": {}}, Document(_SOURCE))
    except FileError as error:
        raise InvalidError(_unplaced(error)) from None


def fault(url: str, name: str, keys: Keys) -> str:
    """What is wrong with one signal, if anything is."""
    model = get_args(schemes.driver_for(url).Settings.model_fields["signals"].annotation)[1]
    try:
        if _paths.path(name) != name:
            return "its name has a stray / or space, or letters that are not composed (NFC)."
        validate(model, keys, Document(_SOURCE), subject=lambda _: "")
    except InvalidError as error:
        return _unplaced(error)
    return ""


def without_password(text: str, keys: Keys) -> str:
    """A server's refusal may quote it."""
    password = keys.get("password")
    return text.replace(password, "***") if password and isinstance(password, str) else text


def _literal(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _literal(each) for key, each in data.items()}
    if isinstance(data, list):
        return list(map(_literal, data))
    return data.replace("${env:", "$${env:") if isinstance(data, str) else data


def _unplaced(error: Exception) -> str:
    return str(error).replace(f"{_SOURCE}:1: ", "")
