"""The keys of a device whose `signals` are a register list."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from lineshaft._errors import FileError, suggest
from lineshaft._files import table
from lineshaft._sections import ONE_OR_MORE
from lineshaft.drivers import DeviceSettings, File, ProblemError, Section, one_of
from lineshaft_gateway.modbus.lists import signals
from lineshaft_gateway.modbus.lists.findings import Findings
from lineshaft_gateway.modbus.lists.kinds import WIDTHS
from lineshaft_gateway.modbus.lists.layout import NONE
from lineshaft_gateway.modbus.lists.reader import Signal, refusal


def _numbering(value: Any) -> int | str:
    if str(value).lower() not in ("0", "1", "modicon"):
        raise ValueError("the numbering is 0, 1 or modicon.")
    return int(value) if str(value).isdigit() else "modicon"


def _filters(given: Any) -> Any:
    def text(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(text, value))
        return str(value) if isinstance(value, int | float) else value

    given = given if isinstance(given, dict) else {signals.SIGNALS: given}
    return {key: text(value) for key, value in given.items()}


Rows = Annotated[dict[str, Annotated[list[str], ONE_OR_MORE]], BeforeValidator(_filters)]


class Columns(Section):
    """Each is the title of a column, or `none`. `table` and `type` may also be a constant."""

    name: str = ""
    description: str = ""
    address: str = ""
    table: str = ""
    type: str = ""
    length: str = ""
    bit: str = ""
    unit: str = ""
    enum: str = ""
    order: str = ""
    scale: str = ""
    divisor: str = ""
    decimals: str = ""
    exponent: str = ""
    offset: str = ""

    sheet: Annotated[list[str], ONE_OR_MORE] = Field(default_factory=list)
    numbering: Annotated[Any, PlainValidator(_numbering)] = None
    hex: bool | None = None
    lengths: Annotated[str, one_of("length", ["registers", "bytes"])] = ""
    #: From the vendor's names to ours.
    types: dict[str, Annotated[str, one_of("type", [*WIDTHS, "string", NONE])]] = Field(
        default_factory=dict
    )


class _Keys(Section):
    columns: Columns = Columns()
    rows: Rows = Field(default_factory=dict)
    #: By signal, keys that replace the list's. With `at`, a signal that the list lacks.
    overrides: dict[str, dict[str, Any]] = Field(default_factory=dict)


class ListedSettings(_Keys, DeviceSettings):
    @model_validator(mode="before")
    @classmethod
    def _read_list(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict):
            return data
        own = {key: data[key] for key in _Keys.model_fields if data.get(key) is not None}
        if isinstance(data.get("signals"), list):
            raise ProblemError(
                '"signals" is no list. Give each a name, as in signals: {speed: {at: 40001}}, '
                "or name one register list, as in signals: list.csv",
                "signals",
            )
        if not isinstance(data.get("signals"), str):
            for key in own:
                raise ProblemError(f'"{key}" is for a register list, as in signals: list.csv', key)
            return data
        if "writable" in data:
            raise ProblemError(
                '"writable" is a key of a signal. For one from a register list, write '
                "overrides: {NAME: {writable: true}}",
                "writable",
            )
        if data.keys() - cls.known_keys():
            return data  # the check of the keys comes next, and explains more than a doubt would
        try:
            keys = _Keys.model_validate(own)
        except ValidationError:
            return data | {"signals": {}, "operations": {}}  # the fields report it in its place
        context = info.context or {}
        file = _located(data["signals"], context)
        state = file.stat()
        settings = json.dumps([keys.columns.model_dump(exclude_defaults=True), keys.rows])
        version = (state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
        result = _parsed(file, version, settings)
        if isinstance(result, ProblemError):
            raise ProblemError(str(result), *result.below)
        listed, notes = result
        found = _overridden(listed, keys.overrides)
        if data.get("order") is None:
            notes = notes + _note_on_order(file, listed, found)
        known = context.get("notes", [])
        known += [note for note in notes if note not in known]
        return data | {"signals": found}


_FILE = TypeAdapter(File)


def _located(name: str, context: dict[str, Any]) -> Path:
    try:
        return _FILE.validate_python(name, context=context)
    except ValidationError as error:
        raise ProblemError(str(error.errors()[0]["ctx"]["error"]), "signals") from None


@lru_cache(8)
def _sheets(file: Path, version: object) -> list[table.Sheet]:
    return table.read(file)


@lru_cache(256)
def _parsed(
    file: Path, version: object, settings: str
) -> tuple[dict[str, signals.Listed], list[str]] | ProblemError:
    """Many devices share one list. A doubt is returned, so that it is cached too."""
    columns, rows = json.loads(settings)
    found = Findings(file, columns)
    try:
        return signals.read(_sheets(file, version), found, rows), found.notes()
    except FileError as error:
        raise ProblemError(str(error), "signals") from None
    except ProblemError as error:
        return error.with_traceback(None)


def _overridden(
    listed: dict[str, signals.Listed], overrides: dict[str, Signal]
) -> dict[str, Signal]:
    found = {name: dict(each.keys) for name, each in listed.items()}
    for name, keys in overrides.items():
        if name not in found and "at" not in keys:
            hint = suggest(name, found)
            raise ProblemError(f'the list gives no signal "{name}". {hint}', "overrides", name)
        old = found.get(name, {})
        if keys.keys() & {"scale", "divisor"}:  # either replaces the list's whole factor
            old = {key: old[key] for key in old if key not in ("scale", "divisor")}
        found[name] = {key: value for key, value in (old | keys).items() if value is not None}
        if problem := refusal(found[name]):
            message, below = problem
            inside = below if below and below[0] in keys else ()
            raise ProblemError(f"{name}: {message}", "overrides", name, *inside)
    return found


def _note_on_order(
    file: Path, listed: dict[str, signals.Listed], found: dict[str, Signal]
) -> list[str]:
    lines = [
        each.line
        for name, each in listed.items()
        if WIDTHS.get(found[name].get("type", ""), 1) > 1 and "order" not in found[name]
    ]
    return [
        f"{file}:{line}: no word order is named, so values of several registers are read high "
        "word first. Confirm it, or say CDAB for the low word first: order: ABCD"
        for line in lines[:1]
    ]
