"""The Modbus TCP driver."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from lineshaft import InvalidError, LineshaftError, _retry, _schemas, _status, _times
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._host import Invocation
from lineshaft._samples import Block
from lineshaft._sections import ProblemError
from lineshaft_definitions.steps import Value
from lineshaft_gateway import driver
from lineshaft_gateway.driver import DeviceSettings, Interval, LinkError, OperationSettings
from lineshaft_gateway.modbus import reads
from lineshaft_gateway.modbus.registers import WRITABLE_TABLES, Decoder, Register
from lineshaft_gateway.modbus.wire import RefusedError, Wire

_EXAMPLE = "modbus://plc:502/1"
#: Exceptions that one unmapped address in a merged read can cause.
_UNMAPPED = (2, 3)


def _target(url: str) -> tuple[str, int, int]:
    host, port = driver.endpoint(url, 502, _EXAMPLE)
    unit = urlsplit(url).path.strip("/") or "1"
    if not (unit.isdecimal() and len(unit) <= 3 and int(unit) <= 255):
        raise ValueError(f"the url ends with the unit, from 0 to 255: {_EXAMPLE}")
    return host, port, int(unit)


def _url(url: str) -> str:
    _target(url)
    return url


class Operation(OperationSettings):
    #: Values by signal, written in this order.
    write: dict[str, Value] = Field(min_length=1)


class Settings(DeviceSettings):
    url: Annotated[str, AfterValidator(_url)]
    timeout: Interval = 3 * _times.SECOND
    #: The unused addresses that one read may bridge.
    gap: int = Field(8, ge=0, le=reads.MAX_REGISTERS)
    signals: dict[str, Register] = Field(default_factory=dict)
    operations: dict[str, Operation] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _operations_can_write(self) -> Self:
        for name, operation in self.operations.items():
            for signal, value in operation.write.items():
                place, register = ("operations", name, "write", signal), self.signals.get(signal)
                if register is None:
                    raise ProblemError(
                        f'unknown signal "{signal}". {suggest(signal, self.signals)}', *place
                    )
                if register.at.table not in WRITABLE_TABLES:
                    raise ProblemError(
                        f'Modbus cannot write the table "{register.at.table}".', *place
                    )
                for unknown in value.names - operation.inputs.keys():
                    raise ProblemError(f'"{unknown}" is not among the "inputs" of {name}.', *place)
                try:
                    if not value.names:
                        register.encode(value.evaluate({}, _no_history))
                except InvalidError as error:
                    raise ProblemError(f"{name} cannot write {signal}: {error}.", *place) from None
        return self


def _no_history(path: str) -> Any:
    raise InvalidError("a gateway has no history, so latest() works in processes only")


class Modbus:
    def __init__(self, path: str, settings: Settings) -> None:
        self._path, self._settings = path, settings
        self.signals = [
            pb.Signal(
                name=name,
                type=r.value_type,
                unit=r.unit,
                writable=r.writable,
                description=r.description,
            )
            for name, r in settings.signals.items()
        ]
        self.operations = [
            driver.describe(name, operation, _schemas.arguments(operation.inputs))
            for name, operation in settings.operations.items()
        ]

    @asynccontextmanager
    async def connect(self) -> AsyncIterator["Session"]:
        with closing(Wire(*_target(self._settings.url), self._settings.timeout / 1e9)) as wire:
            await wire.open()
            yield Session(self._path, self._settings, wire)


class Session:
    def __init__(self, path: str, settings: Settings, wire: Wire) -> None:
        self._settings, self._wire, self._writing = settings, wire, asyncio.Lock()
        self._registers = registers = list(settings.signals.values())
        self._paths = [f"{path}/{name}" for name in settings.signals]
        self._reads = reads.plan(registers, settings.gap)
        # All answers go into one array, in which each planned read has a stretch.
        self._slots, size = np.zeros(len(registers), np.intp), 0
        for read in self._reads:
            self._slots[read.members] = [
                size + registers[i].at.offset - read.start for i in read.members
            ]
            size += read.count
        self._words = np.zeros(size, np.uint16)
        self._status = np.zeros(len(registers), np.uint32)
        alike: dict[object, list[int]] = {}
        for index, each in enumerate(registers):
            alike.setdefault((each.kind, each.order, each.scaled), []).append(index)
        self._groups = [
            (
                np.array(members),
                [self._paths[i] for i in members],
                self._slots[members][:, None] + np.arange(registers[members[0]].width),
                Decoder([registers[i] for i in members]),
            )
            for members in alike.values()
        ]

    async def scan(self, clock: Callable[[], int]) -> list[Block]:
        waiting, done = deque(self._reads), []
        while waiting:
            read = waiting.popleft()
            try:
                words = await self._wire.read(read.table, read.start, read.count)
            except RefusedError as error:
                if error.code in _UNMAPPED and len(read.members) > 1:
                    waiting.extendleft(reversed(read.halves(self._registers)))
                    continue
                self._refused(read, error)
            else:
                slot = self._slots[read.members[0]]
                self._words[slot : slot + read.count] = words
                self._status[read.members] = _status.GOOD
            done.append(read)
        self._reads, now, blocks = done, clock(), []
        for members, paths, slots, decoder in self._groups:
            values, status = decoder.decode(self._words[slots])
            status = np.where(self._status[members], self._status[members], status)
            type_ = self._registers[members[0]].value_type
            blocks.append(Block.scan(type_, paths, now, values, status))
        return blocks

    async def call(self, invocation: Invocation) -> None:
        values = {invocation.member: invocation.arguments.get("value")}
        if operation := self._settings.operations.get(invocation.member):
            given = _schemas.defaults(operation.inputs) | invocation.arguments
            values = {
                name: each.evaluate(given, _no_history) for name, each in operation.write.items()
            }
        writes = {}
        for name, value in values.items():
            try:
                writes[name] = self._settings.signals[name].encode(value)
            except InvalidError as error:
                raise InvalidError(f"{name} was not written: {error}.") from None
        # A stop waits for an operation's last write, which would otherwise undo it.
        async with self._writing:
            await self._write(writes, invocation)

    async def _write(self, writes: dict[str, list[int]], invocation: Invocation) -> None:
        written: list[str] = []
        for name, words in writes.items():
            check = (lambda: None) if written else invocation.check_deadline
            try:
                await self._wire.write(self._settings.signals[name].at, words, check)
            except (RefusedError, LinkError) as error:
                if isinstance(error, LinkError) and not written:
                    raise
                before = f" Before it, {', '.join(written)} was written." if written else ""
                raise LineshaftError(f"{name} was not written: {error}.{before}") from None
            written.append(name)

    def _refused(self, read: reads.Read, error: RefusedError) -> None:
        status = _status.BAD_CONFIGURATION_ERROR if error.code <= 3 else _status.BAD_DEVICE_FAILURE
        if status == _status.BAD_CONFIGURATION_ERROR and self._status[read.members[0]] != status:
            path = self._paths[read.members[0]]
            message = f"{path}: reading {read.table}:{read.start} gives {error}."
            if 30_000 < read.start < 50_000:
                message += f' If that is a Modicon number, write it alone: "at: {read.start}".'
            _retry.log.warning("%s", message)
        self._status[read.members] = status


DRIVER: Callable[[str, Settings], driver.Driver] = Modbus
