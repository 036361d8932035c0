"""Sorting the samples of a series into kinds that a condition cannot tell apart.

This never says whether the condition holds. That is asked of the rule, for one of each kind.
"""

import ast
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft._samples import TEXT, Block

#: Up to here, integers and floats reckon alike.
_EXACT = 2**53
_OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)

Array = NDArray[Any]
#: As `Archive.column`.
Column = Callable[[str, Array], tuple[Array, Array]]


class _NoNumberError(Exception):
    pass


def kinds(condition: ast.AST, block: Block, column: Column) -> Array:
    """A number for each sample. None of them is bad."""
    sorter = _Sorter(block, column)
    with np.errstate(all="ignore"):
        sorter.visit(condition)
    return sorter.kinds


class _Sorter:
    def __init__(self, block: Block, column: Column) -> None:
        self._block, self._column, self._rows = block, column, np.arange(len(block))
        # The two highest bits of a status are its quality.
        self.kinds: Array = (block.status >> 30).astype(np.int64)

    def visit(self, node: ast.AST) -> None:
        match node:
            case ast.Compare() if self._compared(node):
                pass
            case ast.Call(ast.Name("latest"), [ast.Constant(str())]):
                self._by_value(self._number(node))
            case ast.Name("value"):
                self._by_value(self._block.values)
            case ast.Name("time" | "latest"):
                self._split(self._rows)
            case _:
                for child in ast.iter_child_nodes(node):
                    self.visit(child)

    def _compared(self, node: ast.Compare) -> bool:
        """Of numbers that are compared, only their order matters."""
        if not all(isinstance(each, _ORDERINGS) for each in node.ops):
            return False
        try:
            sides = [self._number(each) for each in (node.left, *node.comparators)]
        except _NoNumberError:
            return False
        for left, right in pairwise(sides):
            self._split(1 * (left < right) + 2 * (left > right) + 3 * (left == right))
        return True

    def _number(self, node: ast.expr) -> Any:
        result: Any
        match node:
            case ast.Constant(int(number) | float(number)) if abs(number) < _EXACT:
                return np.float64(number)
            case ast.Name("value") if self._block.type != TEXT:
                result = self._block.values.astype(np.float64)
            case ast.Call(ast.Name("latest"), [ast.Constant(str(path))]):
                result, others = self._column(path, self._block.times)
                self._split(others)
            case ast.UnaryOp(ast.USub(), inner):
                result = -self._number(inner)
            case ast.Call(ast.Name("abs"), [inner]):
                result = np.abs(self._number(inner))
            case ast.Call(ast.Name("min" | "max" as name), [_, _, *_] as given):
                pick = np.minimum if name == "min" else np.maximum
                result = reduce(pick, map(self._number, given))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                first, second = self._number(left), self._number(right)
                self._split(1 * (second == 0))
                result = _OPERATORS[type(sign)](first, second)
            case _:
                raise _NoNumberError
        # A sample that comes to a huge number is a kind of its own.
        if (huge := np.abs(result) >= _EXACT).any():
            self._split(huge * (self._rows + 1))
        return result

    def _by_value(self, values: Array) -> None:
        if values.dtype == object:
            # Sorting objects would keep other threads waiting.
            seen: dict[str, int] = {}
            self._split(np.array([seen.setdefault(each, len(seen)) for each in values]))
        else:
            self._split(np.unique(values, return_inverse=True)[1])

    def _split(self, by: Any) -> None:
        if self.kinds.max() >> 32:
            self.kinds = np.unique(self.kinds, return_inverse=True)[1]
        self.kinds = self.kinds * (int(np.max(by)) + 1) + by
