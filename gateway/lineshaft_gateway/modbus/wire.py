"""One Modbus TCP connection, on which every request is sent once."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient

from lineshaft import OutcomeUnknownError
from lineshaft_gateway.driver import LinkError, discard_on_close
from lineshaft_gateway.modbus.registers import BIT_TABLES, Address

# It logs every failed attempt, and the gateway says each thing once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

# Modbus Application Protocol 1.1b3, 7.
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "accepted, and still at work",
    6: "busy",
    10: "no path through the Modbus gateway",
    11: "no answer behind the Modbus gateway",
}
_UNIT_ABSENT = (10, 11)
_OUTCOME_OPEN = (5, 11)


class RefusedError(Exception):
    """The device answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'not standard')})")
        self.code = code


class _UnansweredError(Exception):
    pass


class Wire:
    def __init__(self, host: str, port: int, unit: int, seconds: float) -> None:
        self._name, self._unit = f"{host}:{port}", unit
        # By default pymodbus sends a request up to four times, writes included.
        self._client = AsyncModbusTcpClient(
            host, port=port, timeout=seconds, retries=0, reconnect_delay=0
        )
        self._turn = asyncio.Lock()
        self._closed = False

    async def open(self) -> None:
        if self._client.connected:
            return
        if self._closed or not await self._client.connect() or not self._client.connected:
            raise LinkError(f"cannot connect to {self._name}")
        discard_on_close(self._client.ctx.transport.get_extra_info("socket"))

    def close(self) -> None:
        self._closed = True
        self._client.close()

    async def read(self, table: str, start: int, count: int) -> list[Any]:
        function = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "input": self._client.read_input_registers,
            "holding": self._client.read_holding_registers,
        }[table]
        try:
            answer = await self._ask(lambda: function(start, count=count, device_id=self._unit))
        except _UnansweredError:
            raise LinkError(f"unit {self._unit} at {self._name} does not answer") from None
        except RefusedError as error:
            if error.code in _UNIT_ABSENT:
                raise LinkError(f"unit {self._unit} at {self._name}: {error}") from None
            raise
        values: list[Any] = answer.bits[:count] if table in BIT_TABLES else answer.registers
        if len(values) != count:
            raise RefusedError(4)
        return values

    async def write(self, at: Address, words: list[int], last_check: Callable[[], None]) -> None:
        def send() -> Any:
            last_check()
            if at.table == "coil":
                return self._client.write_coil(at.offset, bool(words[0]), device_id=self._unit)
            if len(words) == 1:
                return self._client.write_register(at.offset, words[0], device_id=self._unit)
            return self._client.write_registers(at.offset, words, device_id=self._unit)

        try:
            await self._ask(send)
        except (_UnansweredError, RefusedError) as error:
            if isinstance(error, RefusedError) and error.code not in _OUTCOME_OPEN:
                raise
            raise OutcomeUnknownError(
                f"the write went to {self._name}, but {str(error) or 'no answer came'}."
            ) from None

    async def _ask(self, send: Callable[[], Any]) -> Any:
        async with self._turn:
            await self.open()  # many devices close a connection that is idle
            try:
                answer = await send()
            except (ModbusException, OSError):
                # On a new connection a late answer cannot be taken for the next one.
                self._client.close()
                raise _UnansweredError from None
        if answer.isError():
            raise RefusedError(answer.exception_code)
        return answer
