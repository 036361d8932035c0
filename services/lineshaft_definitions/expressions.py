"""Expressions over plain JSON data, and text with `${...}` in it. Each is parsed once."""

import ast
import json
import operator
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import permutations
from typing import Any

import simpleeval

from lineshaft import InvalidError, _json
from lineshaft._errors import shorten, suggest
from lineshaft._sections import ProblemError
from lineshaft_definitions.documents import NO_BREAK_SPACE

MAX_LENGTH = 2000
MAX_NODES = 300
MAX_BITS = 4096

#: Gives the latest value of a signal.
Latest = Callable[[str], Any]

_CONSTANTS = {"true": True, "false": False, "null": None}
_ALLOWED = (
    *(ast.Constant, ast.Name, ast.Attribute, ast.Subscript, ast.Slice, ast.List, ast.Dict),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Load),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.unaryop, ast.boolop, ast.cmpop),
)


def _numeric(operation: Callable[[Any, Any], Any], sign: str) -> Callable[[Any, Any], Any]:
    def apply(a: Any, b: Any) -> Any:
        if not isinstance(a, int | float) or not isinstance(b, int | float):
            raise TypeError(f'"{sign}" takes numbers, not {shorten(a)} and {shorten(b)}')
        if sign == "**" and isinstance(a, int) and (a.bit_length() - 1) * b > MAX_BITS:
            raise OverflowError(f"a number would have more than {MAX_BITS} bits")
        return operation(a, b)

    return apply


def _round(number: Any, digits: Any = None) -> Any:
    return round(number, digits and max(-400, min(digits, 400)))


_OPERATORS = simpleeval.DEFAULT_OPERATORS | {
    ast.Mult: _numeric(operator.mul, "*"),
    ast.Mod: _numeric(operator.mod, "%"),
    ast.Pow: _numeric(operator.pow, "**"),
}
_FUNCTIONS: dict[str, Any] = {"len": len, "abs": abs, "min": min, "max": max, "round": _round}


class _Evaluator(simpleeval.EvalWithCompoundTypes):  # type: ignore[misc]
    def _check_disallowed_items(self, item: Any) -> None:
        """It would walk every value whole, for modules and functions that JSON cannot hold."""

    def _eval_attribute(self, node: ast.Attribute) -> Any:
        # `order.items` is the key "items". Python's attributes are out of reach.
        owner = self._eval(node.value)
        if not isinstance(owner, dict):
            raise TypeError(f'{shorten(owner)} has no key "{node.attr}"')
        return owner[node.attr]


#: Making one costs five times as much as a short expression. Threads take one each.
_spare: list[_Evaluator] = []


class Expression:
    def __init__(self, text: str) -> None:
        self.text = text.strip()
        if len(self.text) > MAX_LENGTH:
            raise ValueError(f"an expression has at most {MAX_LENGTH:,} characters.")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(f"({self.text}\n)", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            hint = 'One reads like "value > 45 and not door".'
            hint = 'Inside a condition, leave out "${" and "}".' if "${" in self.text else hint
            hint = NO_BREAK_SPACE if "\u00a0" in self.text else hint
            raise SyntaxError(f"{shorten(self.text)} is no expression. {hint}") from None
        nodes = list(ast.walk(self._tree))
        if len(nodes) > MAX_NODES:
            raise ValueError(f"an expression has at most {MAX_NODES} parts.")
        functions = [*_FUNCTIONS, "latest"]
        for node in nodes:
            if not isinstance(node, _ALLOWED):
                raise ValueError(
                    f"{shorten(self.text)} uses {type(node).__name__}, which expressions lack."
                )
            if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) not in functions:
                raise ValueError(f'unknown function "{name}". {suggest(name, functions)}')
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        names = {n.id for n in nodes if isinstance(n, ast.Name) and n not in called}
        #: The variables that it reads.
        self.names = names - _CONSTANTS.keys()

    @lru_cache(4096)  # noqa: B019
    def equality(self, roots: tuple[str, ...]) -> tuple[tuple[Any, ...], "Expression"] | None:
        """Where it can only hold if `ROOT.a.b == OTHER`: the keys, and OTHER, which has no root."""
        tree, found = self._tree, []
        joined = isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And)
        for term in tree.values if joined else [tree]:  # type: ignore[attr-defined]
            if isinstance(term, ast.Compare) and [type(op) for op in term.ops] == [ast.Eq]:
                for one, other in permutations([term.left, term.comparators[0]]):
                    names = {n.id for n in ast.walk(other) if isinstance(n, ast.Name)}
                    keys = _keys(one)
                    if keys and keys[0] in roots and names.isdisjoint([*roots, "latest"]):
                        found.append((keys, Expression(ast.unparse(other))))
        # A constant is the same for every run, and tells none from another.
        return max(found, key=lambda each: bool(each[1].names), default=None)

    def evaluate(self, variables: Mapping[str, Any], latest: Latest) -> Any:
        def look_up(node: ast.Name) -> Any:
            if node.id not in variables and node.id not in _CONSTANTS:
                raise ValueError(f'"{node.id}" has no value yet')
            return _CONSTANTS.get(node.id, variables.get(node.id))

        try:
            evaluator = _spare.pop()
        except IndexError:
            evaluator = _Evaluator(_OPERATORS, dict(_FUNCTIONS))
        evaluator.names, evaluator.functions["latest"] = look_up, latest
        try:
            return evaluator.eval(self.text, self._tree)
        except KeyError as error:
            cause = f"there is no key {shorten(error.args[0])}"
        except (
            simpleeval.InvalidExpression,
            ArithmeticError,
            IndexError,
            TypeError,
            ValueError,
        ) as error:
            cause = str(error)[:300].rstrip(".")
        finally:
            _spare.append(evaluator)
        raise InvalidError(f"cannot evaluate {shorten(self.text)}: {cause}.")


def _keys(node: ast.expr) -> tuple[Any, ...]:
    """`a.b[0]` is ("a", "b", 0), and what is no such chain is ()."""
    match node:
        case ast.Name(name):
            return (name,)
        case ast.Attribute(owner, key) | ast.Subscript(owner, ast.Constant(str(key) | int(key))):
            return (*before, key) if (before := _keys(owner)) else ()
    return ()


def condition(value: Any) -> Expression:
    """An expression that stands alone, with or without `${...}` around it."""
    text = value.strip() if isinstance(value, str) else json.dumps(value)
    try:
        return Expression(text[2:-1] if text.startswith("${") and text.endswith("}") else text)
    except SyntaxError as error:
        raise ValueError(error.msg) from None


class _Text(tuple[str | Expression, ...]):
    """Text with expressions in it."""


class Template:
    """JSON data in which a whole `${...}` keeps its type, and one inside text becomes text.

    `$${` is a plain `${`. What an expression gives is never evaluated again.
    """

    def __init__(self, data: Any) -> None:
        self.data = data
        self.names: set[str] = set()
        self._parts = self._compile(data, ())

    def evaluate(self, variables: Mapping[str, Any], latest: Latest) -> Any:
        size = 0

        def fill(part: Any) -> Any:
            nonlocal size
            if isinstance(part, Expression):
                value = part.evaluate(variables, latest)
                # Many copies of a large value are refused before they are all written out.
                if part is not self._parts and isinstance(value, str | list | dict):
                    size = _json.within_limit(
                        size + len(_json.dumps(value, "the value")), "the value"
                    )
                return value
            if isinstance(part, _Text):
                values = map(fill, part)
                return "".join(v if isinstance(v, str) else _json.dumps(v, "text") for v in values)
            if isinstance(part, dict):
                return {key: fill(value) for key, value in part.items()}
            return [fill(item) for item in part] if isinstance(part, list) else part

        # Through JSON and back, a value is the same before and after a restart.
        return json.loads(_json.dumps(fill(self._parts), "the value"))

    def _compile(self, data: Any, place: tuple[str | int, ...]) -> Any:
        if isinstance(data, dict):
            return {key: self._compile(value, (*place, key)) for key, value in data.items()}
        if isinstance(data, list):
            return [self._compile(item, (*place, i)) for i, item in enumerate(data)]
        if not isinstance(data, str) or "${" not in data:
            return data
        try:
            parts = _Text(part for part in _split(data) if part != "")
        except ValueError as error:
            raise ProblemError(str(error), *place) from None
        self.names.update(*(part.names for part in parts if isinstance(part, Expression)))
        return parts[0] if len(parts) == 1 else parts


def _split(text: str) -> Iterator[str | Expression]:
    while True:
        before, found, text = text.partition("${")
        if not found:
            yield before
            return
        if before.endswith("$"):
            yield before + "{"
            continue
        if text.startswith("env:"):
            raise ValueError(
                "${env:...} works in plant files only, which keeps secrets out of runs."
            )
        yield before
        expression, text = _enclosed(text)
        yield expression


def _enclosed(text: str) -> tuple[Expression, str]:
    """The expression ends at the first "}" before which it is whole."""
    problem = 'a "${" is never closed. For these very characters, write "$${".'
    for end in (i for i, character in enumerate(text[: MAX_LENGTH + 1]) if character == "}"):
        try:
            return Expression(text[:end]), text[end + 1 :]
        except SyntaxError as error:
            problem = error.msg
    raise ValueError(problem)
