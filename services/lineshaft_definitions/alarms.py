"""The `alarms` of the plant file, and the keys that every source of alarms has."""

from typing import Annotated

from pydantic import AfterValidator

from lineshaft import _times
from lineshaft._sections import Duration, Section, one_of

#: The most urgent first. ISA-18.2 advises three or four.
PRIORITIES = ("critical", "high", "medium", "low")


def _delay(length: int) -> int:
    if length > 7 * _times.DAY:
        raise ValueError("a delay is at most 7d.")
    return length


Delay = Annotated[Duration, AfterValidator(_delay)]
Priority = Annotated[str, one_of("priority", PRIORITIES)]


class Alarming(Section):
    priority: Priority = "medium"
    #: How long a condition must hold before its alarm is raised, and be gone before it clears.
    delay: Delay = 0
    off_delay: Delay = 0
