import asyncio
import threading

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.harness.processes import free_port

_TABLES = {3: "holding", 4: "input", 6: "holding", 16: "holding", 22: "holding"}


class Plc:
    """pymodbus's server, with registers that a test sets and a record of every request."""

    def __init__(self, coils=(), discrete=(), rtu=False):
        self._framer = FramerType.RTU if rtu else FramerType.SOCKET
        self.port = free_port()
        self.url = f"modbus{'+rtu' * rtu}://127.0.0.1:{self.port}/1"
        self.holding, self.input = {}, {}
        self.unmapped = set()
        #: Function codes that it refuses.
        self.lacks = set()
        #: This holding register counts the reads that cover it.
        self.counter = None
        #: (function, address, count or values)
        self.requests = []
        self._bits = [[i in ones for i in range(4000)] for ones in (coils, discrete)]
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)

    def start(self):
        async def start():
            bits = [[SimData(0, values=values, datatype=DataType.BITS)] for values in self._bits]
            words = [[SimData(0, count=1000, datatype=DataType.REGISTERS)] for _ in range(2)]
            device = SimDevice(1, (*bits, *words), action=self._serve)
            self._server = ModbusTcpServer(
                device, address=("127.0.0.1", self.port), framer=self._framer
            )
            await self._server.serve_forever(background=True)

        asyncio.run_coroutine_threadsafe(start(), self._loop).result()
        return self

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()

    @property
    def writes(self):
        return [request for request in self.requests if isinstance(request[2], list)]

    async def _serve(self, function, first, address, count, registers, values):
        if function in self.lacks:
            return ExcCodes.ILLEGAL_FUNCTION
        self.requests.append((function, address, list(values) if values else count))
        if function not in _TABLES:
            return None
        table, addresses = getattr(self, _TABLES[function]), range(address, address + count)
        if any((_TABLES[function], each) in self.unmapped for each in addresses):
            return ExcCodes.ILLEGAL_ADDRESS
        if values:
            table.update(zip(addresses, values, strict=True))
        elif function == 3 and self.counter in addresses:
            table[self.counter] = table.get(self.counter, 0) + 1
        registers[address : address + count] = [table.get(each, 0) for each in addresses]
        return None
