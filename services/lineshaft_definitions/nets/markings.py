"""A set of markings, packed into machine words, and how each was first reached."""

import numpy as np
from numpy.typing import NDArray

#: (markings, words)
Packed = NDArray[np.uint64]
#: (places, markings)
Counts = NDArray[np.int64]
Numbers = NDArray[np.integer]

#: The values in one temporary array. More would leave the processor's cache.
CELLS = 1 << 18
_FREE = -1
#: 2**64 over the golden ratio, for multiplicative hashing.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Layout:
    """Where each place's tokens lie. A transition then fires by one addition to each word."""

    def __init__(self, most: list[int]) -> None:
        words, shifts, word, used = [], [], 0, 0
        widths = [max(count.bit_length(), 1) for count in most]
        for width in widths:
            if used + width > 64:
                word, used = word + 1, 0
            words.append(word)
            shifts.append(used)
            used += width
        self.words = word + 1
        self.room = np.array([(1 << width) - 1 for width in widths], np.int64)
        self._word, self._shift = np.array(words, np.intp), np.array(shifts, np.uint64)

    def pack(self, counts: Counts) -> Packed:
        """A negative count wraps round, so that adding the result takes tokens away."""
        packed = np.zeros((self.words, counts.shape[1]), np.uint64)
        np.add.at(packed, self._word, counts.astype(np.uint64) << self._shift[:, None])
        return np.ascontiguousarray(packed.T)

    def unpack(self, packed: Packed) -> Counts:
        fields = np.ascontiguousarray(packed.T)[self._word]
        fields >>= self._shift[:, None]
        counts = fields.view(np.int64)
        counts &= self.room[:, None]
        return counts


class Markings:
    """Numbered in the order of arrival, in a hash table that takes a whole array at a time.

    Markings are compared in full, so that no two are ever taken for one.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.count = layout, 0
        self.packed = np.empty((256, layout.words), np.uint64)
        self.parent, self.via = np.empty(256, np.int32), np.empty(256, np.int32)
        self._index(1024)

    def counts(self, numbers: Numbers | slice) -> Counts:
        return self.layout.unpack(self.packed[numbers])

    def way_to(self, number: int, start: int = 0) -> list[int]:
        """The transitions that lead to it."""
        way = []
        while number != start:
            way.append(int(self.via[number]))
            number = int(self.parent[number])
        return way[::-1]

    def add(self, rows: Packed, parents: Numbers, via: Numbers) -> None:
        """Keeps those that are new."""
        self._reserve(self.count + len(rows))
        table, slots, open_ = self._table, self._slots(rows), np.arange(len(rows))
        while len(open_):
            held = table.take(slots)
            if len(free := (held == _FREE).nonzero()[0]):
                # Of those that want one slot, the one whose mark stays there gets it.
                wanted = slots.take(free)
                table[wanted] = free
                won = free[table.take(wanted) == free]
                new = slice(self.count, self.count + len(won))
                table[slots.take(won)] = np.arange(new.start, new.stop)
                self.packed[new], origins = rows.take(won, axis=0), open_.take(won)
                self.parent[new], self.via[new] = parents.take(origins), via.take(origins)
                held[free], self.count = table.take(wanted), new.stop
            other = (self.packed.take(held, axis=0) != rows).any(axis=1).nonzero()[0]
            rows, open_ = rows.take(other, axis=0), open_.take(other)
            slots = (slots.take(other) + 1) & (len(table) - 1)

    def repack(self, layout: Layout) -> None:
        packed = np.empty((len(self.packed), layout.words), np.uint64)
        for part in self._parts(len(layout.room)):
            packed[part] = layout.pack(self.counts(part))
        self.layout, self.packed = layout, packed
        self._index(len(self._table))

    def _reserve(self, count: int) -> None:
        if count > len(self.packed):
            size = count + count // 2
            # No view of them outlives a call, and growing in place spares a second copy.
            self.packed.resize((size, self.layout.words), refcheck=False)
            self.parent.resize(size, refcheck=False)
            self.via.resize(size, refcheck=False)
        if 2 * count > len(self._table):
            self._index(1 << (3 * count).bit_length())

    def _index(self, size: int) -> None:
        self._table = table = np.full(size, _FREE, np.int32)
        self._factors = np.cumprod(np.full(self.layout.words, _GOLDEN))
        for part in self._parts(self.layout.words):
            numbers, slots = np.arange(part.start, part.stop), self._slots(self.packed[part])
            while len(numbers):
                free = table[slots] == _FREE
                table[slots[free]] = numbers[free]
                lost = table[slots] != numbers
                numbers, slots = numbers[lost], (slots[lost] + 1) & (size - 1)

    def _slots(self, rows: Packed) -> NDArray[np.int64]:
        mixed = (rows ^ (rows >> np.uint64(31))) @ self._factors
        mixed ^= mixed >> np.uint64(29)
        mixed *= _GOLDEN
        mixed >>= np.uint64(65 - len(self._table).bit_length())
        slots: NDArray[np.int64] = mixed.view(np.int64)
        return slots

    def _parts(self, cells_each: int) -> list[slice]:
        step = max(CELLS // max(cells_each, 1), 1)
        return [slice(at, min(at + step, self.count)) for at in range(0, self.count, step)]
