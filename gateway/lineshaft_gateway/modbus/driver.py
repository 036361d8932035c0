"""The Modbus driver."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Annotated, Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from lineshaft import LineshaftError, OutcomeUnknownError, _times
from lineshaft.drivers import Driver, Interval, Invocation, NotSentError, ProblemError
from lineshaft_gateway.modbus import frames, reads
from lineshaft_gateway.modbus.frames import GarbledError, RefusedError, Request
from lineshaft_gateway.modbus.link import Link
from lineshaft_gateway.modbus.lists import ListedSettings
from lineshaft_gateway.modbus.poller import Poller
from lineshaft_gateway.modbus.registers import Order, Register
from lineshaft_gateway.modbus.wire import UnansweredError
from lineshaft_gateway.transports import Endpoint, SerialPort

_ILLEGAL_FUNCTION = 1
#: Accepted, or lost behind a Modbus gateway.
_OUTCOME_OPEN = (5, 11)


class Target(NamedTuple):
    place: Endpoint | SerialPort
    rtu: bool
    unit: int


def _target(url: str) -> Target:
    parts = urlsplit(url)
    rtu, place = parts.scheme == "modbus+rtu", None
    if re.fullmatch(r"(?i)com\d{1,3}", parts.netloc):
        raise ValueError(
            f"a serial port needs three slashes: modbus+rtu:///{parts.netloc}?unit=1&baud=9600. "
            "For a host of that name, give its port."
        )
    if not parts.netloc and parts.path.startswith("/") and parts.path[1:].strip("0123456789"):
        example = "modbus+rtu:///dev/ttyUSB0?unit=1&baud=9600&parity=even"
        if not rtu:
            raise ValueError(f"on a serial port, write: {example}")
        units = parse_qs(parts.query.lower(), keep_blank_values=True).get("unit", ["1"])
        place, unit = SerialPort.of(url, example, ["unit"]), " and ".join(units)
    else:
        example, unit = f"{parts.scheme}://plc:502/1", parts.path.strip("/") or "1"
    # On a serial line, 0 is a broadcast that nobody answers.
    if not (unit.isdecimal() and len(unit) <= 3 and rtu <= int(unit) <= 255):
        raise ValueError(f"the url names the unit, from {int(rtu)} to 255: {example}")
    return Target(place or Endpoint.of(url, 502, example), rtu, int(unit))


def _url(url: str) -> str:
    _target(url)
    return url


class ModbusSettings(ListedSettings):
    url: Annotated[str, AfterValidator(_url)]
    timeout: Interval = 3 * _times.SECOND
    #: The unused addresses that one read may bridge.
    gap: int = Field(8, ge=0, le=reads.MAX_REGISTERS)
    #: Requests a second, on the whole link.
    max_rate: float | None = Field(None, ge=0.01)
    #: For the numbers that give none.
    order: Order = ""
    signals: dict[str, Register] = Field(default_factory=dict)

    @property
    def target(self) -> Target:
        return _target(self.url)

    @model_validator(mode="before")
    @classmethod
    def _unit_is_no_key(cls, data: Any) -> Any:
        if isinstance(data, dict) and "unit" in data:
            raise ProblemError(
                "the unit goes in the url, as in modbus://plc:502/3 or "
                "modbus+rtu:///dev/ttyUSB0?unit=3",
                "unit",
            )
        return data

    @model_validator(mode="after")
    def _reads_something(self, info: ValidationInfo) -> "ModbusSettings":
        context = info.context or {}
        if "path" in context and not (self.signals or self.operations):
            note = f'{context["path"]}: it reads nothing. Give it "signals", or "signals: FILE".'
            context.get("notes", []).append(note)
        return self

    @model_validator(mode="after")
    def _order_of_numbers(self) -> "ModbusSettings":
        for name, register in self.signals.items() if self.order else ():
            if not register.order and register.kind != "string":
                self.signals[name] = register.model_copy(update={"order": self.order})
        return self


class Modbus(Driver[ModbusSettings]):
    Settings = ModbusSettings

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        settings, target = self.settings, _target(self.settings.url)
        self._name, seconds = f"unit {target.unit} at {target.place}", settings.timeout / 1e9
        #: The write functions that the device has turned down.
        self._lacks: set[int] = set()
        with Link.shared(*target, settings.max_rate) as (link, unit):
            self._ask = partial(link.ask, unit, seconds=seconds)
            self._reach = partial(link.reach, seconds)
            planned = reads.plan(list(settings.signals.values()), settings.gap)
            self._poller = (
                Poller(self._name, settings.signals, planned, self._ask, self.feed)
                if planned
                else None
            )
            yield

    async def scan(self) -> None:
        await (self._poller.scan() if self._poller else self._reach())

    def encode(self, name: str, value: Any) -> list[int]:
        return self.settings.signals[name].encode(value)

    async def write(self, name: str, value: list[int], invocation: Invocation) -> None:
        register = self.settings.signals[name]
        address, send = register.at.offset, partial(self._send, invocation)
        if register.at.table == "coil":
            await send(frames.write_coil(address, bool(value[0])))
            return
        if register.bit is not None:
            bit, on = register.wire_bit, bool(value[0])
            if await send(frames.write_bit(address, bit, on), optional=True):
                return
            value = [await self._word(address) & ~(1 << bit) | on << bit]
        if len(value) > 1 or not await send(frames.write_register(address, *value), optional=True):
            await send(frames.write_registers(address, value))

    async def _word(self, address: int) -> int:
        try:
            return int.from_bytes(await self._ask(frames.read(3, address, 1)), "big")
        except RefusedError as error:
            raise LineshaftError(f"reading its other bits gives {error}") from None
        except (UnansweredError, GarbledError) as error:
            raise NotSentError(f"{self._name}: {error}") from None

    async def _send(self, invocation: Invocation, request: Request, optional: bool = False) -> bool:
        """False where the device lacks an optional function, so that nothing has happened."""
        if request.pdu[0] in self._lacks:
            return False
        try:
            await self._ask(request, check=invocation.check_deadline)
        except (UnansweredError, GarbledError, RefusedError) as error:
            if not isinstance(error, RefusedError) or error.code in _OUTCOME_OPEN:
                raise OutcomeUnknownError(f"the write went to {self._name}, but {error}.") from None
            if not optional or error.code != _ILLEGAL_FUNCTION:
                raise LineshaftError(str(error)) from None
            self._lacks.add(request.pdu[0])
            return False
        return True
