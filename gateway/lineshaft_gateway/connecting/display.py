"""The latest readings of a preview, and what a person can do about those that are bad."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lineshaft import InvalidError, _status
from lineshaft import v1 as pb
from lineshaft.drivers import OperationSettings, SignalSettings
from lineshaft_gateway.conversions import Conversion

#: The characters that are shown of a text.
MAX_TEXT = 1000
_NOT_A_NUMBER = "It is no number. Check the word order and the type."
#: By a piece of a driver's message. The first that fits is given.
_ADVICE = {
    "illegal data address": "The device has no such register. Check the address, the table and "
    "the numbering, or leave the row out.",
    "illegal function": "The device has no such table. Try holding in place of input, or the "
    "other way round.",
    "illegal data value": "The device refuses a read of this size. Check the type.",
    "Modbus gateway": "Check the unit, and the line behind that converter.",
    "connection refused": "Check the port, and that the protocol is switched on in the device.",
    "there is no host": "Check the spelling, or give its IP address.",
    "no such file": "Check that the adapter is plugged into the gateway's machine.",
    "permission denied": "Let the gateway's user open the port, as with the group dialout.",
    "closes the connection": "It may take only one client. Stop any other that reads it.",
    "unit ": "Check the unit, and whether it speaks Modbus TCP or RTU. On a serial line, check "
    "the baud rate and the parity.",
    "does not answer": "Check the address, and that the gateway's machine can reach it.",
    "unreachable": "Check the address, and that the gateway's machine can reach it.",
    "no route": "Check the address, and that the gateway's machine can reach it.",
}
#: How the drivers that poll tell of one signal.
_OF_A_SIGNAL = re.compile(r"(?:reading|cannot read) (.+?)(?: and \d+ more)? at (.*)", re.DOTALL)


def advised(message: str) -> str:
    advice = next((text for sign, text in _ADVICE.items() if sign in message), "")
    return f"{message.rstrip('.')}. {advice}".rstrip()


class Display:
    """A driver's Feed that records nothing."""

    def __init__(self, signals: Mapping[str, SignalSettings]) -> None:
        self._conversions = {name: Conversion(each) for name, each in signals.items()}
        #: The raw value and the status.
        self._latest: dict[str, tuple[Any, int]] = {}
        self._causes: dict[str, str] = {}
        self.warnings: dict[str, None] = {}

    def reading(self, name: str) -> pb.PreviewReading:
        if name not in self._latest:
            return pb.PreviewReading(name=name)
        (raw, status), conversion = self._latest[name], self._conversions[name]
        if status >= _status.BAD or raw is None:
            why = self._causes.get(name) or f"the device gives no value (status 0x{status:08X})"
            return pb.PreviewReading(name=name, quality="bad", problem=advised(why))
        if isinstance(raw, float | np.floating) and not np.isfinite(raw):
            return pb.PreviewReading(name=name, quality="bad", problem=_NOT_A_NUMBER)
        try:
            if conversion.raw_type is None:
                conversion.learn(raw)
            value = conversion.read(raw)
        except InvalidError as error:
            return pb.PreviewReading(name=name, quality="bad", problem=f"{error}. Check the type.")
        text = json.dumps(value[:MAX_TEXT] if isinstance(value, str) else value)
        return pb.PreviewReading(name=name, value_json=text, quality=_status.quality(status))

    def clear(self) -> None:
        self._latest.clear()

    def set(
        self,
        name: str,
        value: Any,
        *,
        time: int | None = None,
        status: int = _status.GOOD,
        old: bool = False,
    ) -> None:
        if name in self._conversions:
            self._latest[name] = value, status or _status.UNCERTAIN_LAST_USABLE_VALUE * old

    def fail(self, name: str, why: str, status: int = _status.BAD_DEVICE_FAILURE) -> None:
        self._causes[name] = why
        self.set(name, None, status=status | _status.BAD)

    def group(self, names: Sequence[str]) -> "_Group":
        return _Group(self, names)

    def warn(self, message: str) -> None:
        if (match := _OF_A_SIGNAL.fullmatch(message)) and match[1] in self._conversions:
            self._causes[match[1]] = match[2]
        elif len(self.warnings) < 20:
            self.warnings[message] = None

    def declare(
        self,
        signals: Mapping[str, SignalSettings],
        operations: Mapping[str, OperationSettings] | None = None,
    ) -> None:
        for name in signals.keys() & self._conversions.keys():
            self._conversions[name] = Conversion(signals[name])

    def emit(self, type: str, data: Any = None, *, time: int | None = None) -> None:
        """A preview shows signals alone."""

    def heard(self) -> None:
        """It does not judge silence."""

    def present(self, online: bool, reason: str = "") -> None:
        if not online:
            self.clear()

    def device(self, *levels: str) -> None:
        """Its path has no wildcard."""


@dataclass(frozen=True)
class _Group:
    display: Display
    names: Sequence[str]

    def set(self, values: Any, status: Any = _status.GOOD) -> None:
        codes = np.broadcast_to(status, len(self.names)).tolist()
        for name, value, code in zip(self.names, values.tolist(), codes, strict=True):
            self.display.set(name, value, status=code)
