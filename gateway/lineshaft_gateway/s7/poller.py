"""Scanning a PLC, so that a tag at fault spoils no other."""

import time
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from lineshaft import _status
from lineshaft.drivers import Feed, LinkError
from lineshaft_gateway.s7 import frames, reads
from lineshaft_gateway.s7.datatypes import NUMBERS, MalformedError
from lineshaft_gateway.s7.frames import GarbledError, RefusedError, Stretch
from lineshaft_gateway.s7.reads import Read
from lineshaft_gateway.s7.tags import Decoder, Tag
from lineshaft_gateway.s7.wire import Wire

#: Seconds after which a refused address is asked for again.
REFUSED_REST = 5.0
#: Garbled replies in a row, after which a new connection is the better hope.
_MAX_GARBLED = 3
_LASTING = (frames.ABSENT, frames.OUT_OF_RANGE, frames.FORBIDDEN)

#: The bytes of a stretch, the code with which it was refused, or the fate of its whole job.
Outcome = bytes | int | GarbledError | RefusedError


class Poller:
    def __init__(self, signals: Mapping[str, Tag], wire: Wire, feed: Feed) -> None:
        self._wire, self._feed = wire, feed
        self._names, self._tags = list(signals), list(signals.values())
        tags, self._most = self._tags, reads.longest(wire.pdu_size)
        #: Strings that no PDU holds.
        self._long = [i for i, tag in enumerate(tags) if tag.datatype.size > self._most]
        short = [i for i, tag in enumerate(tags) if tag.datatype.size <= self._most]
        self._planned = self._reads = reads.plan(tags, short, wire.pdu_size)
        # All answers go into one array, in which each planned read has its place.
        self._slots, size = [0] * len(tags), 0
        for read in self._planned:
            for index in read.members:
                self._slots[index] = size + tags[index].at.byte - read.stretch.start
            size += read.stretch.size
        self._bytes = bytearray(size)
        self._image = np.frombuffer(self._bytes, np.uint8)
        self._status = np.zeros(len(tags), np.uint32)
        #: When to try each refused read again.
        self._refused: dict[Read, float] = {}
        self._garbled = 0
        self._texts = [index for index in short if tags[index].raw_type is str]
        alike: dict[object, list[int]] = {}
        for index, tag in enumerate(tags):
            if tag.raw_type is not str:
                alike.setdefault((tag.raw_type, NUMBERS[tag.datatype.name]), []).append(index)
        self._groups = [
            (
                np.array(members),
                Decoder([tags[i] for i in members], [self._slots[i] for i in members]),
                feed.group([self._names[i] for i in members]),
            )
            for members in alike.values()
        ]

    async def scan(self) -> None:
        if not self._tags:
            await self._ask([Stretch("M", 0, 0, 1)])  # any answer is a sign of life
        await self._read_all()
        for members, decoder, group in self._groups:
            status = self._status[members]
            group.set(decoder.decode(self._image), status if status.any() else _status.GOOD)
        for index in self._texts:
            start, size = self._slots[index], self._tags[index].datatype.size
            self._set_text(index, bytes(self._bytes[start : start + size]))
        for index in self._long:
            self._set_text(index, await self._read_long(index))

    async def _read_all(self) -> None:
        now, size, mended = time.monotonic(), self._wire.pdu_size, False
        kept = [read for read in self._reads if self._refused.get(read, 0) > now]
        due = [read for read in self._reads if self._refused.get(read, 0) <= now]
        waiting = deque(reads.jobs(due, size))
        while waiting:
            job, halves = waiting.popleft(), []
            outcomes = await self._ask([read.stretch for read in job])
            if isinstance(outcomes[0], RefusedError) and len(job) > 1:
                waiting.extend([read] for read in job)  # it may be the fault of one
                continue
            for read, outcome in zip(job, outcomes, strict=True):
                was_refused = self._refused.pop(read, None) is not None
                if isinstance(outcome, bytes):
                    start = self._slots[read.members[0]]
                    self._bytes[start : start + len(outcome)] = outcome
                    self._status[list(read.members)] = _status.GOOD
                    mended |= was_refused
                elif isinstance(outcome, int) and self._worth_splitting(read, outcome):
                    halves += read.halves(self._tags)
                    continue
                else:
                    self._spoil(read.members, outcome)
                    if outcome in _LASTING:
                        self._refused[read] = now + REFUSED_REST
                kept.append(read)
            waiting.extend(reads.jobs(halves, size))
        if mended:  # the PLC has a new program, in which merged reads may work
            self._reads, self._refused = self._planned, {}
        elif len(kept) != len(self._reads):
            self._reads = sorted(kept)

    @staticmethod
    def _worth_splitting(read: Read, code: int) -> bool:
        """No part of a missing block can be read."""
        return len(read.members) > 1 and not (code == frames.ABSENT and read.stretch.block)

    async def _read_long(self, index: int) -> bytes:
        """The program may change it between two requests, so then it is read twice."""
        self._status[index] = _status.GOOD
        raw = await self._read_pieces(index)
        if len(raw) > self._most and raw != await self._read_pieces(index):
            self._status[index] = self._status[index] or _status.UNCERTAIN
        return raw

    async def _read_pieces(self, index: int) -> bytes:
        """A string, as far as it is in use."""
        at, datatype = self._tags[index].at, self._tags[index].datatype
        raw, wanted = b"", self._most
        while len(raw) < wanted:
            size = min(wanted - len(raw), self._most)
            [outcome] = await self._ask([Stretch(at.area, at.block, at.byte + len(raw), size)])
            if not isinstance(outcome, bytes):
                self._spoil([index], outcome)
                return b""
            raw += outcome
            try:
                wanted = datatype.used(raw)
            except MalformedError:
                break  # decoding it tells why
        return raw

    async def _ask(self, stretches: Sequence[Stretch]) -> Sequence[Outcome]:
        try:
            reply = await self._wire.ask(frames.read(stretches))
            found = frames.items(reply, [each.size for each in stretches])
        except GarbledError as error:
            self._garbled += 1
            if self._garbled >= _MAX_GARBLED:
                raise LinkError(f"{self._wire.endpoint}: {error}") from None
            return [error] * len(stretches)
        except RefusedError as error:
            if error.code == frames.NO_SERVICE:
                raise LinkError(f"{self._wire.endpoint}: {error}") from None
            return [error] * len(stretches)
        self._garbled = 0
        return found

    def _spoil(self, members: Sequence[int], outcome: int | Exception) -> None:
        status = _status.BAD_DEVICE_FAILURE
        if outcome in _LASTING:
            status = _status.BAD_CONFIGURATION_ERROR
        elif isinstance(outcome, GarbledError):
            status = _status.BAD_DECODING_ERROR
        self._status[list(members)] = status
        at, more = self._tags[members[0]].at, f" and {len(members) - 1} more" * (len(members) > 1)
        cause = frames.refusal(outcome, at) if isinstance(outcome, int) else outcome
        self._feed.warn(f"cannot read {self._names[members[0]]} at {at}{more}: {cause}.")

    def _set_text(self, index: int, raw: bytes) -> None:
        name, tag, status = self._names[index], self._tags[index], int(self._status[index])
        try:
            text = tag.datatype.text(raw) if status < _status.BAD else None
        except MalformedError as error:
            self._feed.fail(name, f"cannot read {tag.at}: {error}.", _status.BAD_DECODING_ERROR)
        else:
            self._feed.set(name, text, status=status)
