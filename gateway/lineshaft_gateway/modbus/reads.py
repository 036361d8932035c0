"""Merging the reads of neighbouring values into few requests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from lineshaft_gateway.modbus import frames
from lineshaft_gateway.modbus.registers import BIT_TABLES, Register

# One read carries at most 2,000 bits or 125 registers (Modbus Application Protocol 1.1b3, 6).
MAX_BITS = 2000
MAX_REGISTERS = 125


@dataclass(frozen=True)
class Read:
    table: str
    start: int
    count: int
    #: The indexes of its registers, by address.
    members: tuple[int, ...]
    request: frames.Request

    @classmethod
    def of(cls, registers: Sequence[Register], members: Sequence[int]) -> Self:
        first = registers[members[0]].at
        end = max(registers[i].at.offset + registers[i].width for i in members)
        request = frames.read(frames.READ_FUNCTIONS[first.table], first.offset, end - first.offset)
        return cls(first.table, first.offset, end - first.offset, tuple(members), request)

    def halves(self, registers: Sequence[Register]) -> list[Self]:
        middle = len(self.members) // 2
        return [self.of(registers, part) for part in (self.members[:middle], self.members[middle:])]


def plan(registers: Sequence[Register], gap: int) -> list[Read]:
    """A read bridges at most `gap` unused addresses, and never ends inside a value."""
    groups: list[list[int]] = []
    table, start, end = "", 0, 0
    for index in sorted(range(len(registers)), key=lambda i: registers[i].at):
        at, width = registers[index].at, registers[index].width
        most = MAX_BITS if at.table in BIT_TABLES else MAX_REGISTERS
        if at.table != table or at.offset > end + gap or at.offset + width - start > most:
            groups.append([])
            table, start, end = at.table, at.offset, 0
        groups[-1].append(index)
        end = max(end, at.offset + width)
    return [Read.of(registers, group) for group in groups]
