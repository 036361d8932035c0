"""Timers as durations and schedules. A ValueError says why one cannot run."""

import re
from dataclasses import dataclass
from decimal import Decimal

from lineshaft import _times
from lineshaft_definitions.bpmn.model import Node, one_line

_COUNT = r"(\d{1,12}(?:[.,]\d{1,9})?)"
_PERIOD = re.compile(
    rf"P(?:0+Y)?(?:0+M)?(?:{_COUNT}W)?(?:{_COUNT}D)?(?:T(?:{_COUNT}H)?(?:{_COUNT}M)?(?:{_COUNT}S)?)?"
)
_CYCLE = re.compile(r"R(\d{0,9})/(P[^/]*)")
_SPOKEN = re.compile(
    r"(?:(?:wait|after|for) )*(\d{1,6}) ?"
    r"(?:(s)(?:ec(?:ond)?s?)?|(m)in(?:ute)?s?|(h)(?:(?:ou)?rs?)?|(d)(?:ays?)?|(w)eeks?)"
)
_UNSET = 'its time is not set. Give it a duration such as "PT10M".'


@dataclass(frozen=True)
class Timer:
    #: As a process file has it.
    length: str
    #: How often it fires. Nothing is without end.
    times: int | None = 1
    #: Whether it comes from the event's name.
    guessed: bool = False


def delay(node: Node) -> Timer:
    text = _text(node)
    if not text and (spoken := _SPOKEN.fullmatch(node.name.lower())):
        return Timer(_checked("".join(filter(None, spoken.groups()))), guessed=True)
    if not text:
        raise ValueError(_UNSET)
    if cycle := _CYCLE.fullmatch(text.upper()):
        return Timer(_length(cycle[2]), int(cycle[1]) if cycle[1] else None)
    return Timer(_length(text))


def schedule(node: Node) -> str:
    """The five fields of cron."""
    text = _text(node)
    if not text:
        raise ValueError('its time is not set. Give it a cycle such as "R/PT1H" or "0 6 * * *".')
    fields = text.replace("?", "*").split()
    # With seconds first, tools disagree on which day of the week is 1.
    if len(fields) == 6 and fields[0] == "0" and not re.search(r"\d", fields[5]):
        fields = [re.sub(r"^0/", "*/", each) for each in fields[1:]]
    if len(fields) == 5:
        return " ".join(fields)
    if (cycle := _CYCLE.fullmatch(text.upper())) and not cycle[1]:
        minutes, rest = divmod(_times.duration(_length(cycle[2])), _times.MINUTE)
        if minutes and not rest and 60 % minutes == 0:
            return "0 * * * *" if minutes == 60 else f"*/{minutes} * * * *"
        if minutes and not rest and minutes % 60 == 0 and 1440 % minutes == 0:
            return "0 0 * * *" if minutes == 1440 else f"0 */{minutes // 60} * * *"
    raise ValueError(
        f'"{text}" is no schedule. Give a cycle that divides an hour or a day, such as "R/PT15M", '
        'or the five fields of cron, such as "0 6 * * MON-FRI".'
    )


def _text(node: Node) -> str:
    forms = node.definition.all("timeDuration", "timeCycle", "timeDate") if node.definition else []
    text = one_line(next((each.text for each in forms if each.text), ""))
    quoted = re.fullmatch(r"""[=$#{ ]*(?:duration\(|@)?["']([^"']*)["'][)} ]*""", text)
    return quoted[1] if quoted else text


def _length(text: str) -> str:
    found = _PERIOD.fullmatch(text.upper())
    if found is None or not any(found.groups()):
        raise ValueError(
            f'"{text}" is no fixed length of time. Give weeks, days, hours, minutes or seconds, '
            'such as "PT10M", or bind it to a "wait" step.'
        )
    counts = zip(found.groups(), "wdhms", strict=True)
    return _checked("".join(f"{Decimal(n.replace(',', '.')):f}{unit}" for n, unit in counts if n))


def _checked(length: str) -> str:
    _times.duration(length)
    return length
