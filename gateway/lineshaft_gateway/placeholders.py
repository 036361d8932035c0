"""Text with `${name}` in it, where it matters which characters came from a caller."""

from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from lineshaft import InvalidError, _json
from lineshaft._errors import suggest
from lineshaft.drivers import ProblemError
from lineshaft_definitions.expressions import Expression, _split


class Piece(NamedTuple):
    text: str
    #: The arguments that may have put text of their own into it.
    sources: list[str]


class Phrase:
    def __init__(self, given: Any) -> None:
        if given is None or isinstance(given, dict | list):
            raise ValueError("this must be text. Put quotes around it.")
        self.text = _written(given, ".") if isinstance(given, bool) else str(given)
        self._parts = list(_split(self.text))
        self.names = {n for part in self._parts if isinstance(part, Expression) for n in part.names}

    def check(self, inputs: Collection[str], *place: str | int) -> None:
        for name in sorted(self.names - set(inputs)):
            hint = suggest(name, inputs, 'Declare it under "inputs".')
            raise ProblemError(f'unknown argument "{name}". {hint}', *place)

    def pieces(self, arguments: Mapping[str, Any], decimal: str = ".") -> Iterator[Piece]:
        for part in self._parts:
            if isinstance(part, str):
                yield Piece(part, [])
            else:
                texts = [n for n in part.names if isinstance(arguments.get(n), str | list | dict)]
                yield Piece(_written(part.evaluate(arguments, no_history), decimal), sorted(texts))


#: In a driver's settings.
Text = Annotated[Phrase, PlainValidator(lambda given: Phrase(given))]


def no_history(path: str) -> Any:
    raise InvalidError("a gateway has no history, so latest() works in processes only")


def _written(value: Any, decimal: str) -> str:
    if isinstance(value, str):
        return value
    text = _json.dumps(value, "the value")
    # Few devices read an exponent.
    return f"{Decimal(text):f}".replace(".", decimal) if isinstance(value, float) else text
