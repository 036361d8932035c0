"""The few samples of a series on which a rule's verdict depends."""

import ast
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lineshaft import Sample, _status
from lineshaft._samples import Block
from lineshaft_definitions.triggers import Trigger
from lineshaft_runtime.rehearsal.kinds import Column, kinds

_CODES = {False: 0, True: 1, None: 2}
_BAD = 3
_MAX_DELAYS = 100


class Sieve:
    def __init__(
        self, trigger: Trigger, holds: Callable[[Sample], bool | None], column: Column
    ) -> None:
        assert trigger.when
        self._lasting, self._holds, self._column = trigger.lasting, holds, column
        self._condition = ast.parse(f"({trigger.when.text}\n)", mode="eval")
        #: By path, when delays would end that began in earlier blocks.
        self._dues: dict[str, NDArray[np.int64]] = {}

    def __call__(self, block: Block) -> Block:
        """Those at which the condition changes, and the last before each end of a delay."""
        codes = self._codes(block)
        keep = np.concatenate([[True], codes[1:] != codes[:-1]])
        if self._lasting:
            dues = block.times[keep & (codes == _CODES[True])] + self._lasting
            dues = np.concatenate([self._dues.pop(block.paths[0], dues[:0]), dues])
            if len(later := dues[dues > block.times[-1]]):
                self._dues[block.paths[0]] = later[-_MAX_DELAYS:]
            # A firing has the values of the last sample that held, whatever failed after it.
            keep[:-1] |= codes[1:] != codes[:-1]
            keep[np.maximum(block.times.searchsorted(dues, "right") - 1, 0)] = keep[-1] = True
        return block.take(np.flatnonzero(keep))

    def _codes(self, block: Block) -> NDArray[np.int8]:
        codes, good = np.full(len(block), _BAD, np.int8), block.status < _status.BAD
        if len(block := block.take(good)):
            sorted_ = kinds(self._condition, block, self._column)
            _, firsts, kind = np.unique(sorted_, return_index=True, return_inverse=True)
            # In order of time, which is how `latest` is read.
            order, found = firsts.argsort(), np.empty(len(firsts), np.int8)
            found[order] = [_CODES[self._holds(s)] for s in block.take(firsts[order]).samples()]
            codes[good] = found[kind]
        return codes
