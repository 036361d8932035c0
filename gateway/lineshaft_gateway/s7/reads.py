"""Merging neighbouring values into stretches, and stretches into jobs that fit a PDU."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from lineshaft_gateway.s7 import frames
from lineshaft_gateway.s7.frames import Stretch
from lineshaft_gateway.s7.tags import Tag

#: The unused bytes that a stretch may bridge: as many as another item would cost.
GAP = frames.READ_ITEM + frames.REPLY_ITEM
#: In one job, as in Snap7.
MAX_ITEMS = 20


class Read(NamedTuple):
    stretch: Stretch
    #: The indexes of its tags, by address.
    members: tuple[int, ...]

    @classmethod
    def of(cls, tags: Sequence[Tag], members: Sequence[int]) -> Self:
        at, end = tags[members[0]].at, max(tags[index].end for index in members)
        return cls(Stretch(at.area, at.block, at.byte, end - at.byte), tuple(members))

    def halves(self, tags: Sequence[Tag]) -> list[Self]:
        middle = len(self.members) // 2
        return [self.of(tags, part) for part in (self.members[:middle], self.members[middle:])]


def longest(pdu_size: int) -> int:
    """The bytes of one stretch. It is even, so that a fill byte fits too."""
    return (pdu_size - frames.REPLY_HEAD - frames.REPLY_ITEM) // 2 * 2


def plan(tags: Sequence[Tag], members: Iterable[int], pdu_size: int) -> list[Read]:
    """For tags that each fit a PDU. A stretch never ends inside one."""
    groups: list[list[int]] = []
    memory, start, end, most = ("", 0), 0, 0, longest(pdu_size)
    for index in sorted(members, key=lambda index: tags[index].at):
        tag, at = tags[index], tags[index].at
        if (at.area, at.block) != memory or at.byte > end + GAP or tag.end - start > most:
            groups.append([])
            memory, start, end = (at.area, at.block), at.byte, 0
        groups[-1].append(index)
        end = max(end, tag.end)
    return [Read.of(tags, group) for group in groups]


def jobs(reads: Iterable[Read], pdu_size: int) -> list[list[Read]]:
    """Both a request and its reply have to fit."""
    most = min(MAX_ITEMS, (pdu_size - frames.READ_HEAD) // frames.READ_ITEM)
    packed: list[list[Read]] = []
    room = 0
    for read in reads:
        size = frames.REPLY_ITEM + read.stretch.size + read.stretch.size % 2
        if size > room or len(packed[-1]) == most:
            packed.append([])
            room = pdu_size - frames.REPLY_HEAD
        packed[-1].append(read)
        room -= size
    return packed
