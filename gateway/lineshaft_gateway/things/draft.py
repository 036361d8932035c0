"""A device's keys while they are gathered, and what has to be said about them."""

import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel, ValidationError

from lineshaft import FileError, InvalidError, _paths

MAX_MEMBERS = 5000
MAX_NOTES = 50
MAX_NAME = 200
#: A link, a header or a URI variable counts for each member that repeats it.
MAX_CHARACTERS = 2_000_000
#: In all inputs and outputs, with those inside others. Checking one takes a millisecond.
MAX_SCHEMAS = 10_000
_MAX_LEVELS, _NAMES_IN_A_NOTE = 12, 12


class LeftOutError(Exception):
    """Why something cannot be connected."""


class Draft:
    def __init__(self, source: str, given: Mapping[str, Any]) -> None:
        """`given` are the plant file's own keys, which may settle a doubt."""
        self.source, self.given = source, given
        self.keys: dict[str, Any] = {}
        self._notes: list[tuple[str | None, str]] = []
        self._characters = self._schemas = 0

    def members(self, section: str) -> dict[str, Any]:
        found: dict[str, Any] = self.keys.get(section, {})
        return found

    def given_for(self, section: str, name: str) -> Mapping[str, Any]:
        return mapping(mapping(self.given.get(section)).get(normal(name)))

    def count(self, characters: int, schemas: int = 0) -> None:
        self._characters += characters
        self._schemas += schemas
        if self._schemas > MAX_SCHEMAS:
            raise FileError(f"{self.source}: its actions have more than {MAX_SCHEMAS:,} schemas.")
        if self._characters > MAX_CHARACTERS:
            raise FileError(
                f"{self.source}: its members take more than {MAX_CHARACTERS:,} characters, "
                "with their links and schemas."
            )

    def add(
        self, section: str, name: str, keys: dict[str, Any], model: type[BaseModel] | None = None
    ) -> None:
        """What the driver's `model` refuses costs this member, and not the device."""
        if sum(len(self.members(each)) for each in ("signals", "operations")) >= MAX_MEMBERS:
            raise LeftOutError(f"a Thing has at most {MAX_MEMBERS:,} signals and operations")
        self.count(len(str(keys)))
        name = inert(normal(name))
        try:
            (_paths.event_type if section == "events" else _paths.path)(name)
        except InvalidError:
            raise LeftOutError("the name cannot be used") from None
        if len(name) > MAX_NAME or name.count("/") >= _MAX_LEVELS:
            raise LeftOutError("the name is too long")
        if section == "operations" and name in self.members("signals"):
            self.note(name, 'a property has that name too, so the operation\'s ends in "_action"')
            name += "_action"
        if (
            name in self.members(section)
            or (section != "events" and name in self.members("signals"))
            or (section == "signals" and name in self.members("operations"))
        ):
            raise LeftOutError("the name would mean two things")
        try:
            if model:
                model.model_validate(keys)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise LeftOutError(plain(cause).rstrip(".")) from None
        self.keys.setdefault(section, {})[name] = keys

    @contextmanager
    def leaving_out(self, name: str, what: str = "left out") -> Iterator[None]:
        before = len(self._notes)
        try:
            yield
        except LeftOutError as error:
            del self._notes[before:]  # they are about what is now left out
            self.note(name, f"{what}: {error}")

    def note(self, name: str | None, text: str) -> None:
        """About one member, or about the whole Thing."""
        self._notes.append((name and name[:MAX_NAME], text))

    def doubt(self, signal: str, key: str, text: str) -> None:
        """A note, unless the plant file gives that key of the signal."""
        taken_away = mapping(self.given.get("signals")).get(normal(signal)) is False
        if key not in self.given_for("signals", signal) and not taken_away:
            self.note(signal, text)

    def notes(self) -> list[str]:
        """A line for each thing that is said, with the members of which it is said."""
        lines, said = [], dict[str, dict[str, None]]()
        for member, text in self._notes:
            said.setdefault(text, {}).update({} if member is None else {member: None})
        for text, names in list(said.items())[:MAX_NOTES]:
            shown = ", ".join(plain(name, 60) or '""' for name in list(names)[:_NAMES_IN_A_NOTE])
            if len(names) > _NAMES_IN_A_NOTE:
                shown += f" and {len(names) - _NAMES_IN_A_NOTE:,} more"
            lines.append(": ".join(filter(None, [self.source, shown, text])) + ".")
        more = len(said) - MAX_NOTES
        return lines + [f"{self.source}: there are {more:,} more warnings."] * (more > 0)

    def refuse(self, why: str) -> FileError:
        return FileError("\n".join([f"{self.source}: {why}.", *self.notes()]))


def normal(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def plain(text: Any, limit: int = 300) -> str:
    """Text for people, on one line, in which a plant file finds nothing to fill in."""
    text = "".join(c if c.isprintable() else " " for c in text[:limit]) if type(text) is str else ""
    return " ".join(text.split()).replace("${", "$ {")


def keyword(value: Any) -> str:
    """One of a vocabulary's words, however it was typed."""
    return str(value).strip().lower()


def quoted(value: Any) -> str:
    return f'"{plain(str(value), 80)}"'


def inert(text: str) -> str:
    """Text that has to stay as it is."""
    if "${" in text:
        raise LeftOutError("it holds text that a plant file would take for a template")
    return text


def mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
