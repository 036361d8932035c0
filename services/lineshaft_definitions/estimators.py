"""The `estimators` of the plant file."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from lineshaft import _paths, _times
from lineshaft._errors import suggest
from lineshaft._sections import ONE_OR_MORE, Duration, ProblemError, Section, one_of

MAX_ESTIMATORS, MAX_SIGNALS, MAX_CHOICES = 1000, 20, 30
#: Squares and products of numbers up to this size stay far from overflow.
LARGEST = 1e15
MOTIONS = ("standing", "straight", "left", "right", "changing_speed")
SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def _plant_path(text: str) -> str:
    if (path := _paths.path(text)).split("/")[0] == "lineshaft":
        raise ValueError('the paths below "lineshaft" are not for estimators.')
    return path


def _span(length: int) -> int:
    if not _times.SECOND // 1000 <= length <= 30 * _times.DAY:
        raise ValueError("this is a time from 1ms to 30d.")
    return length


def _share(given: Any) -> float:
    text = str(given).strip()
    try:
        share = float(text.removesuffix("%")) / 100
    except ValueError:
        share = 0
    # A bare 0.5 could mean either.
    if not text.endswith("%") or not 1e-6 <= share < 1:
        raise ValueError('this is a percentage above 0 and below 100, such as "2%".')
    return share


def _size(number: float) -> float:
    if not 1 / LARGEST <= number <= LARGEST:
        raise ValueError("this is a number above 0, from 1e-15 to 1e15.")
    return number


Path = Annotated[str, AfterValidator(_plant_path)]
Span = Annotated[Duration, AfterValidator(_span)]
Share = Annotated[float, PlainValidator(_share)]
Size = Annotated[float, AfterValidator(_size)]
Levels = Annotated[
    dict[
        Annotated[str, AfterValidator(lambda name: _paths.name(name, "mode or class"))],
        Annotated[list[Annotated[float, Field(ge=-LARGEST, le=LARGEST)]], ONE_OR_MORE],
    ],
    Field(min_length=2, max_length=MAX_CHOICES),
]


class Estimator(Section):
    kind: str
    #: How long a sample waits for those of the other inputs.
    wait: Span = 5 * _times.SECOND
    timeout: Span | None = None

    @property
    def silence(self) -> int:
        """After this long without a sample, an input is lost."""
        return self.timeout or _times.MINUTE

    @property
    def inputs(self) -> list[str]:
        raise NotImplementedError

    @property
    def outputs(self) -> list[str]:
        """The names of its signals. "mode" and "class" are text, and the others floats."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _distinct_inputs(self) -> Self:
        for path in self.inputs:
            if self.inputs.count(path) > 1:
                raise ValueError(f"{path} is given twice. Each input is a signal of its own.")
        return self


class Units(Section):
    throughput: Annotated[str, one_of("unit", [f"1/{unit}" for unit in SECONDS])] = "1/s"
    utilisation: Annotated[str, one_of("unit", ["1", "%"])] = "1"
    lead_time: Annotated[str, one_of("unit", SECONDS)] = "s"


class Queue(Estimator):
    throughput: Path
    utilisation: Path
    lead_time: Path
    jobs: int = Field(ge=1, le=1_000_000)
    units: Units = Units()
    every: Span = _times.MINUTE
    noise: Share = 0.02
    variation: float = Field(1.0, ge=0, le=100)
    ahead: Span | None = None
    limit: Size | None = None

    @property
    def silence(self) -> int:
        return self.timeout or max(5 * self.every, _times.MINUTE)

    @property
    def inputs(self) -> list[str]:
        return [self.lead_time, self.utilisation, self.throughput]

    @property
    def outputs(self) -> list[str]:
        limited = ["time_to_limit"] if self.limit else []
        return ["service_time", "error", "think_time", "forecast", *limited]


class Vehicle(Estimator):
    x: Path
    y: Path
    noise: Size
    #: Degrees a second.
    turn: float = Field(20.0, gt=0, le=720)
    acceleration: Size = 0.5

    @property
    def inputs(self) -> list[str]:
        return [self.x, self.y]

    @property
    def outputs(self) -> list[str]:
        return ["x", "y", "error", "speed", "heading", "mode", *_probabilities(MOTIONS)]


class Bounds(Estimator):
    signal: Path
    tolerance: Share
    noise: Size
    offset: float = Field(0.0, ge=0, le=LARGEST)
    #: How far the true value moves from one sample to the next.
    change: Size | None = None

    @property
    def inputs(self) -> list[str]:
        return [self.signal]

    @property
    def outputs(self) -> list[str]:
        return ["value", "low", "high"]


class Choosing(Estimator):
    signals: Annotated[list[Path], ONE_OR_MORE, Field(min_length=1, max_length=MAX_SIGNALS)]
    noise: Annotated[list[Size], ONE_OR_MORE]

    @property
    def inputs(self) -> list[str]:
        return self.signals

    def _check(self, key: str, levels: Mapping[str, list[float]]) -> Self:
        count, seen = len(self.signals), dict[tuple[float, ...], str]()
        wanted = f"one number for each signal, so {count}"
        if len(self.noise) != count:
            raise ProblemError(f'"noise" needs {wanted}.', "noise")
        for name, level in levels.items():
            if len(level) != count:
                raise ProblemError(f'"{name}" needs {wanted}.', key, name)
            if (twin := seen.setdefault(tuple(level), name)) != name:
                raise ProblemError(f'no signal tells "{name}" from "{twin}".', key, name)
        return self


class Modes(Choosing):
    modes: Levels
    #: How long a mode usually lasts, and the time constant with which the signals follow it.
    stay: Span = _times.MINUTE
    lag: Span | None = None

    @property
    def outputs(self) -> list[str]:
        return ["mode", *_probabilities(self.modes)]

    @model_validator(mode="after")
    def _levels(self) -> Self:
        return self._check("modes", self.modes)


class Classes(Choosing):
    classes: Levels
    confidence: Share = 0.99

    @property
    def outputs(self) -> list[str]:
        return ["class", *_probabilities(self.classes)]

    @model_validator(mode="after")
    def _levels(self) -> Self:
        if self.confidence <= 0.5:
            raise ProblemError("a confidence is above 50%.", "confidence")
        return self._check("classes", self.classes)


KINDS: dict[str, type[Estimator]] = {
    "queue": Queue,
    "modes": Modes,
    "vehicle": Vehicle,
    "bounds": Bounds,
    "classes": Classes,
}


def _probabilities(names: Mapping[str, object] | tuple[str, ...]) -> list[str]:
    return [f"probability/{name}" for name in names]


def _of_its_kind(given: Any) -> Estimator:
    if not isinstance(given, dict) or given.get("kind") is None:
        raise ValueError(f'an estimator needs a "kind": {", ".join(KINDS)}.')
    if (kind := str(given["kind"]).casefold()) not in KINDS:
        raise ProblemError(f'unknown kind "{given["kind"]}". {suggest(kind, KINDS)}', "kind")
    return KINDS[kind].model_validate(given | {"kind": kind})


def _above(path: str) -> list[str]:
    levels = path.split("/")
    return ["/".join(levels[:count]) for count in range(1, len(levels))]


def _apart(found: dict[str, Estimator], info: ValidationInfo) -> dict[str, Estimator]:
    """Each has its paths to itself, and none feeds on what comes of its own signals."""
    devices = (info.data or {}).get("devices", {})
    taken = {path: device for device in devices for path in (*_above(device), device)}
    feeders: dict[str, list[str]] = {}
    for path, each in found.items():
        if other := taken.get(path) or next((p for p in _above(path) if p in found), None):
            raise ProblemError(
                f"the signals of {path} would mix with those of {other}. "
                f'Give it a path of its own, such as "{other}_estimate".',
                path,
            )
        for name in each.outputs:
            try:
                _paths.path(f"{path}/{name}")
            except ValueError as error:
                raise ProblemError(str(error), path) from None
        feeders[path] = [p for signal in each.inputs for p in _above(signal) if p in found]
    try:
        TopologicalSorter(feeders).prepare()
    except CycleError as error:
        circle = error.args[1]
        raise ProblemError(
            f"an estimator cannot feed on itself: {' -> '.join(circle)}. "
            "It publishes below its path, so its inputs must lie elsewhere.",
            circle[0],
        ) from None
    return found


Estimators = Annotated[
    dict[Path, Annotated[Estimator, PlainValidator(_of_its_kind)]],
    Field(max_length=MAX_ESTIMATORS),
    AfterValidator(_apart),
]
