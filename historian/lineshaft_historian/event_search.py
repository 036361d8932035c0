"""Which events a query means: as SQL that narrows them down, and as the final test."""

import json
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lineshaft import InvalidError, _json, _paths, _times
from lineshaft import v1 as pb
from lineshaft_chassis import moves
from lineshaft_historian.event_tables import events, renames
from lineshaft_historian.renames import Sources

MAX_TEXT = 1000
MAX_FIELDS = 32
#: More names than these are looked up as the range from the first to the last.
_LISTED_NAMES = 1000
#: Between two words, so that no search matches the end of one and the start of the next.
_BETWEEN = "\x1f"
_ABSENT = object()
_c = events.c

Condition = sa.ColumnElement[bool]


def words(event: pb.Event) -> str:
    data = json.loads(event.data_json or "null")
    found = [event.type, event.source, event.actor, *(() if data is None else _leaves(data))]
    return _folded(_BETWEEN.join(found))


def _leaves(data: Any) -> Iterator[str]:
    if isinstance(data, dict):
        yield from data
        data = list(data.values())
    if isinstance(data, list):
        for each in data:
            yield from _leaves(each)
    else:
        yield "null" if data is None else str(data)


def _folded(text: str) -> str:
    """Canonical caseless matching (Unicode 3.13). SQL's text cannot hold a NUL."""
    folded = unicodedata.normalize("NFD", text).casefold()
    return unicodedata.normalize("NFC", folded).replace("\0", "\ufffd")


def _holds(text: str) -> Condition:
    return _c.words.contains(_folded(text), autoescape=True)


@dataclass(frozen=True)
class _Field:
    name: str
    text: str
    #: The JSON that the text spells, if it does.
    value: Any

    @classmethod
    def of(cls, name: str, text: str) -> "_Field":
        try:
            return cls(name, text, _json.loads(text, "") if text else _ABSENT)
        except InvalidError:
            return cls(name, text, _ABSENT)

    def hints(self) -> list[Condition]:
        """What the words of a matching event are sure to hold."""
        one_spelling = self.value is _ABSENT or (self.text.isdigit() and len(self.text) < 16)
        return [_holds(self.name.rpartition(".")[2]), *[_holds(self.text)] * one_spelling]

    def is_in(self, data: Any) -> bool:
        whole = isinstance(data, dict) and self.name in data
        for key in [self.name] if whole else self.name.split("."):
            if not isinstance(data, dict) or key not in data:
                return False
            data = data[key]
        same_kind = isinstance(data, bool) == isinstance(self.value, bool)
        return bool(data == self.text or (same_kind and data == self.value))


class Search:
    def __init__(self, request: pb.ReadEventsRequest, start: int, end: int) -> None:
        if len(request.fields) > MAX_FIELDS:
            raise InvalidError(f"a search has at most {MAX_FIELDS} fields.")
        texts = [request.text, request.actor, *request.fields, *request.fields.values()]
        if max(map(len, texts)) > MAX_TEXT:
            raise InvalidError(f"a text to search for has at most {MAX_TEXT:,} characters.")
        self._paths = [_paths.pattern(path) for path in request.filter.paths] or ["#"]
        self._types = list(request.filter.types) or ["*"]
        self._source_matches = _paths.matcher(self._paths)
        self._type_matches = _paths.type_matcher(self._types)
        self._fields = [_Field.of(*field) for field in request.fields.items()]
        self._text, self._start, self._end = _folded(request.text), start, end
        #: Conditions that an index serves. Any one of them leads to all wanted events.
        self.indexed: list[Condition] = []
        #: All conditions, written so that no index serves them.
        self._filters = [hint for field in self._fields for hint in field.hints()]
        self._actor = _folded(request.actor)
        if self._actor:
            self._filters.append(_holds(self._actor))

    def prepare(self, connection: sa.Connection) -> None:
        """Turns the patterns into the stored names that they match."""
        query = sa.select(_c.number, _c.event).where(_c.number.in_(renames.select()))
        found = [(number, body) for number, body in connection.execute(query.order_by(_c.number))]
        self._present = Sources(found).present
        moved = self._moved(connection, found)
        if self._start > _times.EARLIEST or self._end <= _times.LATEST:
            self.indexed.append(_c.time.between(self._start, self._end - 1))
            self._filters.append((_c.time + 0).between(self._start, self._end - 1))
        if "*" not in self._types:
            stored = _names(connection, _c.type, (each.split("*")[0] for each in self._types))
            self._only(_c.type, set(filter(self._type_matches, stored)))
        if "#" not in self._paths:
            stored = _names(connection, _c.source, map(_paths.prefix, self._paths))
            own = set(filter(self._source_matches, stored))
            self._only(_c.source, own | _now_named(moved, self._source_matches))
        if self._text:
            renamed = _now_named(moved, lambda path: self._text in _folded(path))
            self._filters.append(_holds(self._text) | _among(_c.source + "", renamed))

    def select(self, numbers: Condition) -> Any:
        """Rows for `wanted`."""
        has_text = _holds(self._text) if self._text else sa.true()
        columns = _c.number, _c.type, _c.source, has_text, _c.event
        return sa.select(*columns).where(numbers, *self._filters)

    def wanted(self, row: Sequence[Any]) -> pb.Event | None:
        """The event under the present path of its source, if it is wanted."""
        number, type, source, has_text, body = row
        source = self._present(source, number)
        if not (self._type_matches(type) and self._source_matches(source)):
            return None
        if not has_text and self._text not in _folded(source):
            return None
        event = pb.Event.FromString(body)
        if self._actor and _folded(event.actor) != self._actor:
            return None
        event.source = source
        data = json.loads(event.data_json or "null") if self._fields else None
        return event if all(field.is_in(data) for field in self._fields) else None

    def _only(self, column: sa.Column[str], names: set[str]) -> None:
        self.indexed.append(_among(column, names))
        self._filters.append(_among(column + "", names))

    def _moved(
        self, connection: sa.Connection, found: Iterable[tuple[int, bytes]]
    ) -> dict[str, set[str]]:
        """The stored sources that renames concern, each with the paths that its events have now."""
        if "#" in self._paths and not self._text:
            return {}
        numbers: dict[str, list[int]] = {}
        for number, body in found:
            numbers.setdefault(moves.Move.of(pb.Event.FromString(body)).old, []).append(number)
        return {
            source: {
                self._present(source, number - 1)
                for above in moves.lineage(source)
                for number in numbers.get(above, ())
            }
            for source in _names(connection, _c.source, numbers)
        }


def _now_named(moved: dict[str, set[str]], matches: Callable[[str], bool]) -> set[str]:
    return {source for source, paths in moved.items() if any(map(matches, paths))}


def _among(column: sa.ColumnElement[str], names: set[str]) -> Condition:
    if len(names) > _LISTED_NAMES:
        return column.between(min(names), max(names))
    return column.in_(names) if names else sa.false()


def _names(
    connection: sa.Connection, column: sa.Column[str], prefixes: Iterable[str]
) -> Iterator[str]:
    """The column's different values that start with any prefix, at one index lookup each."""
    prefix = sa.bindparam("prefix", type_=sa.Text)
    least = sa.select(sa.func.min(column).label("name"))
    names = least.where(column >= prefix).cte("names", recursive=True)
    within = sa.func.substr(names.c.name, 1, sa.func.length(prefix)) == prefix
    following = least.where(column > names.c.name).correlate(names).scalar_subquery()
    query = sa.select(names.union_all(sa.select(following).select_from(names).where(within)))
    for each in set(prefixes):
        for name in connection.scalars(query, {"prefix": each}):
            if name and name.startswith(each):
                yield name
