"""Users' regular expressions, none of which can hold the event loop for long."""

import re
import signal
import threading
import time
import warnings
from typing import Annotated, Any

from pydantic import PlainValidator

from lineshaft._errors import shorten

#: Seconds of processor time for one search.
MAX_TIME = 0.05


class SlowError(Exception):
    """It costs one line."""


def _compiled(text: Any) -> re.Pattern[str]:
    if isinstance(text, bool) or not isinstance(text, str | int):
        raise ValueError("a pattern is text. Put single quotes around it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return re.compile(str(text))
    except (re.error, RecursionError, OverflowError) as error:
        hint = " Name a group as in (?P<name>...)." if "?<" in str(error) else ""
        raise ValueError(f"{shorten(text)} is no regular expression: {error}.{hint}") from None


Pattern = Annotated[re.Pattern[str], PlainValidator(_compiled)]


class _Limit:
    """`re` has no timeout and keeps the GIL, but it does run signal handlers while it searches."""

    def __init__(self) -> None:
        self._installed = False
        self._until: float | None = None

    def search(self, pattern: re.Pattern[str], line: str) -> re.Match[str] | None:
        if threading.current_thread() is not threading.main_thread() or not _HAS_TIMER:
            return pattern.search(line)
        if not self._installed:
            signal.signal(signal.SIGVTALRM, self._check)
            signal.siginterrupt(signal.SIGVTALRM, False)
            self._installed = True
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, MAX_TIME / 2, MAX_TIME / 2)
            self._until = time.thread_time() + MAX_TIME
            return pattern.search(line)
        finally:
            self._until = None
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    def _check(self, *_: object) -> None:
        # The timer also counts what other threads compute.
        if self._until is not None and time.thread_time() >= self._until:
            self._until = None
            raise SlowError


_HAS_TIMER = hasattr(signal, "setitimer")
search = _Limit().search
