"""What a check has found, and how much each finding weighs."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from lineshaft_definitions.documents import Document, Place

if TYPE_CHECKING:
    from lineshaft_definitions.nets.reports import Report


class Weight(Enum):
    #: A run that gets there fails.
    ERROR = auto()
    #: Wrong as it stands, but a run may do without it. Only a strict check refuses it.
    SLIP = auto()
    #: It depends on what the check cannot see.
    DOUBT = auto()


class Finding(NamedTuple):
    weight: Weight
    place: Place
    message: str


@dataclass
class Findings:
    """Each line starts with its file and line. A warning goes on with "warning: "."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    nets: list["Report"] = field(default_factory=list)

    def add(self, document: Document, finding: Finding, strict: bool) -> None:
        weight, place, message = finding
        if weight is Weight.ERROR or (strict and weight is Weight.SLIP):
            self.errors.append(document.problem(place, message.rstrip()))
        else:
            self.warnings.append(document.problem(place, f"warning: {message.rstrip()}"))
