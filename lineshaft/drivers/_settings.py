"""The keys that all devices share in a plant file. A driver extends these models."""

import builtins
import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    GetPydanticSchema,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from lineshaft import _schemas, _times
from lineshaft._errors import suggest
from lineshaft._sections import ONE_OR_MORE, Duration, ProblemError, Section

TYPES: dict[str, type] = {"float": float, "integer": int, "boolean": bool, "text": str}
_ALIASES = {"number": "float", "int": "integer", "bool": "boolean", "string": "text", "str": "text"}


def _not_too_short(length: int) -> int:
    if length < 10**6:
        raise ValueError("this is at least 1ms.")
    return length


def _file(name: Any, info: ValidationInfo) -> Path:
    context = info.context or {}
    file = Path(context.get("folder", "")) / Path(str(name)).expanduser()
    context.get("files", []).append(file)
    if not file.is_file():
        raise ValueError(f"there is no file {file}.")
    return file.absolute()


def _type(name: str) -> str:
    known = _ALIASES.get(name.lower(), name.lower())
    if known and known not in TYPES:
        raise ValueError(f'unknown type "{name}". {suggest(name, TYPES)}')
    return known


def _enumeration(given: Any) -> dict[int, str]:
    if not isinstance(given, dict) or not given:
        raise ValueError("an enum gives a text for each number, as in {0: idle, 1: running}.")
    for key, text in given.items():
        if not re.fullmatch(r"-?\d{1,18}|0x[0-9a-f]{1,15}", str(key), re.ASCII | re.IGNORECASE):
            raise ProblemError(f'"{key}" is no whole number.', key)
        if text is None or isinstance(text, dict | list):
            raise ProblemError(f"{key} needs a text.", key)
    return {
        int(str(key), 16 if "x" in str(key).lower() else 10): (
            str(text).lower() if isinstance(text, bool) else str(text)
        )
        for key, text in given.items()
    }


#: Nanoseconds, written with a unit, and at least 1ms.
Interval = Annotated[Duration, AfterValidator(_not_too_short)]
#: A file that exists, named relative to the plant file. A change to it reloads its device.
File = Annotated[Path, PlainValidator(_file)]


class SignalSettings(Section):
    """The gateway turns raw values into the signal's and back, by `scale`, `offset` and `enum`."""

    type: Annotated[str, AfterValidator(_type)] = ""
    unit: str = ""
    description: str = ""
    writable: bool = False
    #: The value is raw * scale / divisor + offset.
    scale: Decimal = Decimal(1)
    divisor: Decimal = Decimal(1)
    offset: Decimal = Decimal(0)
    enum: Annotated[dict[int, str], PlainValidator(_enumeration)] = Field(default_factory=dict)
    deadband: float | None = Field(None, ge=0)

    @property
    def raw_type(self) -> builtins.type | None:
        """float, int, bool or str. With None the first reading decides: below 2**53, a float."""
        return TYPES.get(self.type)

    @property
    def raw_limits(self) -> tuple[float, float] | None:
        """The least and the greatest raw number that can be written."""
        return None

    @property
    def read_only_because(self) -> str:
        """Why it could never be written, as a sentence; or empty."""
        return ""

    @property
    def scaled(self) -> bool:
        return self.scale != self.divisor or self.offset != 0

    @model_validator(mode="after")
    def _convertible(self) -> Self:
        if self.writable and (why := self.read_only_because):
            raise ProblemError(why, "writable")
        if not (self.scale and self.divisor) or (self.scaled and self.raw_type in (bool, str)):
            raise ProblemError("a scale cannot be 0, and only a number has one.", "scale")
        if any(abs(n.adjusted()) > 50 for n in (self.scale, self.divisor, self.offset)):
            raise ProblemError("a scale or an offset lies between 1e-50 and 1e50.", "scale")
        if self.enum and (self.scaled or self.raw_type in (float, str)):
            raise ProblemError("an enum names whole numbers or bits, without a scale.", "enum")
        return self


class OperationSettings(Section):
    """An operation with `write:` is the gateway's business, and never reaches a driver's model."""

    description: str = ""
    inputs: dict[str, Annotated[Any, PlainValidator(_schemas.checked)]] = Field(
        default_factory=dict
    )
    idempotent: bool = False
    interrupts: bool = False

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*super().known_keys(), "write"]

    @property
    def input_schema(self) -> dict[str, Any]:
        """The registry checks each call against it, and the gateway fills in its defaults."""
        return _schemas.arguments(self.inputs)

    @property
    def output_schema(self) -> dict[str, Any]:
        return {}


#: Any to a type checker, which would otherwise let no driver narrow it.
_Signal = Annotated[Any, GetPydanticSchema(lambda _, handler: handler(SignalSettings))]


class DeviceSettings(Section):
    """A driver overrides `signals` and `operations` with mappings to its own models."""

    url: str
    type: str = Field("", max_length=200)
    tags: Annotated[list[str], ONE_OR_MORE] = Field(default_factory=list)
    site: str = ""
    every: Interval = _times.SECOND
    concurrency: int = Field(1, ge=1, le=1000)
    #: For the signals that have none.
    deadband: float | None = Field(None, ge=0)
    #: After this long, a reading is recorded although it lies within its deadband.
    heartbeat: Interval = _times.MINUTE
    #: After this long without a sign of life, the device is offline.
    stale_after: Interval | None = None
    #: A source time that is older than this comes from a wrong clock.
    max_lag: Interval = 24 * _times.HOUR
    signals: dict[str, _Signal] = Field(default_factory=dict)
    operations: dict[str, Any] = Field(default_factory=dict)

    @property
    def silence(self) -> int | None:
        """`stale_after`, for which a driver may have a default."""
        return self.stale_after

    @property
    def open_ended(self) -> bool:
        """Whether the driver declares more members once it is connected."""
        return False
