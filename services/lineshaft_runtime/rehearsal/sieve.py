"""The few samples of a series on which a rule's verdict depends."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import Sample, _status
from lineshaft._samples import FLOAT, INTEGER, Block
from lineshaft_definitions.triggers import Trigger

#: Up to here, integers and floats compare alike.
_EXACT = 2**53
_CODES = {False: 0, True: 1, None: 2}
_BAD = 3
_MAX_DELAYS = 100


class Sieve:
    def __init__(self, trigger: Trigger, holds: Callable[[Sample], bool | None]) -> None:
        assert trigger.when
        self._lasting, self._holds = trigger.lasting, holds
        nodes = list(ast.walk(ast.parse(f"({trigger.when.text}\n)", mode="eval")))
        names = [node.id for node in nodes if isinstance(node, ast.Name)]
        self._timeless = not {"time", "latest"}.intersection(names)
        self._thresholds = _thresholds(nodes, names.count("value"))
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
        """The condition is evaluated for one of each kind of samples that it cannot tell apart."""
        codes, good = np.full(len(block), _BAD, np.int8), block.status < _status.BAD
        block = block.take(good)
        firsts: Any = slice(None)
        kinds: Any = slice(None)
        if self._timeless:
            # The two highest bits of a status are its quality.
            kinds = self._levels(block) * 4 + (block.status >> 30)
            _, firsts, kinds = np.unique(kinds, return_index=True, return_inverse=True)
        found = [_CODES[self._holds(each)] for each in block.take(firsts).samples()]
        codes[good] = np.array(found, np.int8)[kinds]
        return codes

    def _levels(self, block: Block) -> NDArray[Any]:
        values, limits = block.values, self._thresholds
        small = block.type == INTEGER and ((values > -_EXACT) & (values < _EXACT)).all()
        if limits is not None and (block.type == FLOAT or small):
            return limits.searchsorted(values, "left") + limits.searchsorted(values, "right")
        # Sorting objects would keep other threads waiting.
        if values.dtype == object:
            numbers: dict[str, int] = {}
            return np.array([numbers.setdefault(each, len(numbers)) for each in values], np.int64)
        return np.unique(values, return_inverse=True)[1]


def _thresholds(nodes: list[ast.AST], uses: int) -> NDArray[np.float64] | None:
    """The numbers with which `value` is compared, if nothing else is done with it."""
    found: set[float] = set()
    for node in (each for each in nodes if isinstance(each, ast.Compare)):
        sides = [node.left, *node.comparators]
        others = [each for each in sides if getattr(each, "id", "") != "value"]
        if len(others) < len(sides):
            try:
                numbers = [ast.literal_eval(each) for each in others]
            except (ValueError, TypeError):
                return None
            if not all(isinstance(each, int | float) and abs(each) < _EXACT for each in numbers):
                return None
            found.update(numbers)
            uses -= len(sides) - len(others)
    return None if uses else np.array(sorted(found), np.float64)
