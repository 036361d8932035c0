"""Scanning a unit, so that a register at fault spoils no other."""

import math
import random
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping

import numpy as np

from lineshaft import _status
from lineshaft.drivers import Feed, LinkError
from lineshaft_gateway.modbus.frames import GarbledError, RefusedError, Request
from lineshaft_gateway.modbus.link import UNIT_ABSENT
from lineshaft_gateway.modbus.reads import Read
from lineshaft_gateway.modbus.registers import BIT_TABLES, Decoder, Register
from lineshaft_gateway.modbus.wire import UnansweredError

#: Exceptions that one unmapped address in a merged read can cause.
_UNMAPPED = (2, 3, 4)
_REFUSALS = (_status.BAD_CONFIGURATION_ERROR, _status.BAD_DEVICE_FAILURE)
#: Seconds after which a refused value is asked for again, one that got no answer, and after
#: which split reads are merged again.
REFUSED_REST, UNANSWERED_REST, REMERGE = 5.0, 60.0, 3600.0


class Poller:
    def __init__(
        self,
        name: str,
        signals: Mapping[str, Register],
        planned: list[Read],
        ask: Callable[[Request], Awaitable[bytes]],
        feed: Feed,
    ) -> None:
        self._name, self._ask, self._feed = name, ask, feed
        self._names, self._registers = list(signals), list(signals.values())
        registers = self._registers
        self._planned = self._reads = planned
        self._remerge_at = time.monotonic() + REMERGE
        # All answers go into one array, in which each planned read has a stretch.
        self._slots, size = [0] * len(registers), 0
        for read in planned:
            for index in read.members:
                self._slots[index] = size + registers[index].at.offset - read.start
            size += read.count
        self._bytes = bytearray(2 * size)
        self._words = np.frombuffer(self._bytes, ">u2")
        self._status = np.zeros(len(registers), np.uint32)
        #: For the reads that have failed: how often in a row, and when to try again.
        self._failed: dict[Read, tuple[int, float]] = {}
        #: A read that is known to work. Until then it is one value's, and with each connection
        #: another's, since the unit may ignore just that one.
        self._proof = Read.of(registers, [random.randrange(len(registers))])
        alike: dict[object, list[int]] = {}
        for index, each in enumerate(registers):
            alike.setdefault(each.shape, []).append(index)
        self._texts = [i for i, each in enumerate(registers) if each.kind == "string"]
        self._groups = [
            (
                np.array(members),
                Decoder([registers[i] for i in members], [self._slots[i] for i in members]),
                feed.group([self._names[i] for i in members]),
            )
            for members in alike.values()
            if registers[members[0]].kind != "string"
        ]

    async def scan(self) -> None:
        if self._reads is not self._planned and time.monotonic() > self._remerge_at:
            self._reads, self._remerge_at = self._planned, time.monotonic() + REMERGE
            self._failed.clear()
            self._status[:] = _status.GOOD
        waiting, done = deque(self._reads), []
        while waiting:
            read = waiting.popleft()
            resting = self._failed and self._failed.get(read, (0, 0))[1] > time.monotonic()
            if resting or await self._read(read):
                done.append(read)
            else:
                waiting.extendleft(reversed(read.halves(self._registers)))
        if len(done) != len(self._reads):
            self._reads = done
        for members, decoder, group in self._groups:
            status = self._status[members] if self._failed else _status.GOOD
            group.set(decoder.decode(self._words), status)
        for index in self._texts:
            register, start = self._registers[index], self._slots[index]
            text = register.text(self._words[start : start + register.width])
            self._feed.set(self._names[index], text, status=int(self._status[index]))

    async def _read(self, read: Read) -> bool:
        """False where it has to be split."""
        try:
            data = await self._ask(read.request)
        except RefusedError as error:
            if error.code in UNIT_ABSENT:
                raise LinkError(f"{self._name}: {error}") from None
            if error.code in _UNMAPPED and len(read.members) > 1:
                self._failed.pop(read, None)
                self._status[list(read.members)] = _status.GOOD  # its halves are read next
                return False
            lasting = error.code <= 3
            status = _status.BAD_CONFIGURATION_ERROR if lasting else _status.BAD_DEVICE_FAILURE
            self._spoil(read, status, f"gives {error}", REFUSED_REST * lasting)
            return True
        except (UnansweredError, GarbledError) as error:
            return await self._unanswered(read, error)
        start = 2 * self._slots[read.members[0]]
        if read.table in BIT_TABLES:
            bits = np.unpackbits(np.frombuffer(data, np.uint8), count=read.count, bitorder="little")
            data = bits.astype(">u2").tobytes()
        self._bytes[start : start + len(data)] = data
        self._proof = read
        if self._failed and read in self._failed:
            del self._failed[read]
            if not self._failed and self._status[read.members[0]] in _REFUSALS:
                self._remerge_at = 0  # what has split the reads is over
            self._status[list(read.members)] = _status.GOOD
        return True

    async def _unanswered(self, read: Read, error: Exception) -> bool:
        """A frame was lost, or the unit ignores addresses that it lacks, or it is gone."""
        try:
            await self._ask(self._proof.request)
        except RefusedError as refusal:
            if refusal.code in UNIT_ABSENT:
                raise LinkError(f"{self._name}: {refusal}") from None
        except UnansweredError:
            raise LinkError(f"{self._name} does not answer") from None
        except GarbledError as again:
            raise LinkError(f"{self._name}: {again}") from None
        lasting = self._failed.get(read, (0, 0))[0] >= 2 and read != self._proof
        if lasting and len(read.members) > 1:
            # Its halves are under suspicion from the start.
            self._failed |= dict.fromkeys(read.halves(self._registers), self._failed.pop(read))
            self._remerge_at = math.inf  # that would cost its neighbours their readings again
            return False
        garbled = isinstance(error, GarbledError)
        status = _status.BAD_DECODING_ERROR if garbled else _status.BAD_NO_COMMUNICATION
        self._spoil(read, status, f"failed: {error}", UNANSWERED_REST * lasting)
        return True

    def _spoil(self, read: Read, status: int, outcome: str, rest: float) -> None:
        self._failed[read] = self._failed.get(read, (0, 0))[0] + 1, time.monotonic() + rest
        self._status[list(read.members)] = status
        more = f" and {len(read.members) - 1} more" * (len(read.members) > 1)
        message = (
            f"reading {self._names[read.members[0]]}{more} at {read.table}:{read.start} {outcome}."
        )
        # Modicon numbers count from 1, so 40000 is none.
        modicon = 30_000 < read.start < 50_000 and read.start != 40_000
        if status == _status.BAD_CONFIGURATION_ERROR and modicon:
            message += f' If that is a Modicon number, write it alone: "at: {read.start}".'
        self._feed.warn(message)
