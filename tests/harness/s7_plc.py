import struct

from snap7.server import Server
from snap7.type import SrvArea

from tests.harness import free_port

AREAS = {"I": SrvArea.PE, "Q": SrvArea.PA, "M": SrvArea.MK}


class S7Plc(Server):
    """python-snap7's server, made as strict as a CPU about PDU sizes and writes."""

    def __init__(self, pdu_size=240, **blocks):
        """Takes the size of each block, as in DB1=100."""
        super().__init__(log=False)
        self.pdu_size, self.put_get = pdu_size, True
        #: Each job as it came, and those whose request or reply was too long.
        self.jobs, self.oversized = [], []
        self.memory = {}
        for name, size in (dict.fromkeys(AREAS, 64) | blocks).items():
            self.download(name, bytearray(size))

    def __enter__(self):
        self.start_to("127.0.0.1", free_port())
        self.url = f"s7://127.0.0.1:{self.port}"
        return self

    def __exit__(self, *_):
        self.stop()

    def download(self, name, memory):
        self.memory[name] = memory
        self.register_area(AREAS.get(name, SrvArea.DB), int(name[2:] or 0), memory)

    def put(self, name, start, data):
        data = bytes.fromhex(data) if isinstance(data, str) else data
        self.memory[name][start : start + len(data)] = data

    @property
    def writes(self):
        """The parameters and the data of each."""
        return [job[10:].hex(" ") for job in self.jobs if job[10] == 5]

    def _process_request(self, job, client):
        self.jobs.append(job)
        if job[10] != 0xF0 and not self.put_get:
            return _reply(job, error=0x8104)
        if job[10] == 5:
            reply = _reply(job, b"\5\1", bytes([self._write(job)]))
        else:
            reply = super()._process_request(job, client)
        if job[10] == 0xF0:
            return reply[:-2] + self.pdu_size.to_bytes(2)
        if max(len(job), len(reply)) > self.pdu_size:
            self.oversized.append(job)
            return _reply(job, error=0x8500)
        return reply

    def _write(self, job):
        unit, count, block, area = struct.unpack_from(">BHHB", job, 15)
        (start, bit), data = divmod(int.from_bytes(job[21:24]), 8), job[28:]
        if (memory := self.memory_areas.get((area, block))) is None:
            return 0x0A
        if start + count > len(memory):
            return 0x05
        if job[24:28] != struct.pack(">xBH", *((3, 1) if unit == 1 else (4, 8 * count))):
            return 0x07
        if unit == 1:
            data = [memory[start] & ~(1 << bit) | data[0] << bit]
        memory[start : start + count] = data
        return 0xFF


def _reply(job, parameters=b"", data=b"", error=0):
    sizes = struct.pack(">HHH", len(parameters), len(data), error)
    return bytes([0x32, 2 if error else 3, 0, 0]) + job[4:6] + sizes + parameters + data
