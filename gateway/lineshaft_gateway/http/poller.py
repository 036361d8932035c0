"""Polling a device's routes, so that one that fails or hangs costs the others nothing."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from lineshaft import _status
from lineshaft.drivers import Feed, LinkError
from lineshaft_gateway import payloads
from lineshaft_gateway.http.exchange import Answer, NoAnswerError, UnreachedError, UntrustedError
from lineshaft_gateway.http.settings import Signal
from lineshaft_gateway.payloads import PayloadError


@dataclass
class _Route:
    #: Without its query, which may hold a key.
    name: str
    signals: dict[str, Signal] = field(default_factory=dict)
    task: asyncio.Task[None] | None = None
    #: Why its last request got no answer.
    silence: str = ""

    @property
    def waiting(self) -> bool:
        return self.task is not None and not self.task.done()


class Poller:
    def __init__(
        self,
        signals: Mapping[str, Signal],
        get: Callable[[Signal], Awaitable[Answer]],
        feed: Feed,
        busy: Callable[[], bool],
    ) -> None:
        """`busy` tells whether a call is running, during which a device may answer nothing else."""
        routes: dict[object, _Route] = {}
        for name, signal in signals.items():
            if signal.get:
                route = _Route(f"GET {signal.get.partition('?')[0]}")
                routes.setdefault(signal.poll, route).signals[name] = signal
        self.routes = list(routes.values())
        self._get, self._feed, self._busy = get, feed, busy
        loop = asyncio.get_running_loop()
        self._answered: asyncio.Future[Any] = loop.create_future()
        #: Gives what has ended the link.
        self.lost: asyncio.Future[Exception] = loop.create_future()

    async def scan(self, seconds: float) -> None:
        """One request at a time, as small devices need it, but none holds up the next for long."""
        for route in self.routes:
            if not route.waiting and not self.lost.done():
                route.task = asyncio.create_task(self._poll(route))
                await asyncio.wait([route.task], timeout=min(0.8 * seconds / len(self.routes), 1))
        await asyncio.wait([self._answered, self.lost], return_when=asyncio.FIRST_COMPLETED)
        if self.lost.done():
            raise self.lost.result()

    async def close(self) -> None:
        # The library can swallow a cancellation that meets one of its own.
        while running := [each.task for each in self.routes if each.task and each.task.cancel()]:
            await asyncio.wait(running, timeout=0.1)

    async def _poll(self, route: _Route) -> None:
        try:
            self._take(route, await self._get(next(iter(route.signals.values()))))
        except UntrustedError as error:
            self._miss(route, f"it cannot be trusted: {error}", refused=True)
        except UnreachedError as error:
            self._miss(route, str(error), refused=True)
        except NoAnswerError as error:
            self._miss(route, f"{route.name} gets no answer: {error}", refused=False)
        except Exception as error:
            self._lose(error)

    def _take(self, route: _Route, answer: Answer) -> None:
        route.silence = ""
        if not self._answered.done():
            self._answered.set_result(None)
            for other in self.routes:
                self._fail_if_silent(other)
        for name, value, time in readings(route.signals, answer):
            if isinstance(value, PayloadError):
                self._feed.fail(name, f"{route.name}: {value}")
            else:
                self._feed.set(name, value, time=time)

    def _miss(self, route: _Route, why: str, refused: bool) -> None:
        route.silence = why
        # A small device refuses a second connection while it serves the first.
        alone = not any(other.waiting for other in self.routes if other is not route)
        dead = (refused and alone) or all(each.silence for each in self.routes)
        if dead and not self._busy():
            self._lose(LinkError(why))
        elif self._answered.done():
            self._fail_if_silent(route)

    def _fail_if_silent(self, route: _Route) -> None:
        for name in route.signals if route.silence else ():
            self._feed.fail(name, route.silence, _status.BAD_NO_COMMUNICATION)

    def _lose(self, error: Exception) -> None:
        if not self.lost.done():
            self.lost.set_result(error)


def readings(
    signals: Mapping[str, Signal], answer: Answer
) -> Iterator[tuple[str, Any, int | None]]:
    """Each signal's name, its value or a PayloadError, and its time."""
    text, document = "", None
    try:
        text = _text(answer)
        document = payloads.parse(text)
    except PayloadError as error:
        document = error
    for name, signal in signals.items():
        # As text, "1.10" is not 1.1, and "[idle]" is no broken list.
        verbatim = text and signal.raw_type is str and not signal.field.steps and not signal.time
        try:
            if verbatim and (not answer.is_json or isinstance(document, int | float)):
                yield name, text.strip(), None
            elif isinstance(document, PayloadError):
                yield name, document, None
            else:
                time = payloads.moment(signal.time.pick(document)) if signal.time else None
                yield name, signal.field.pick(document), time
        except PayloadError as error:
            yield name, error, None


def _text(answer: Answer) -> str:
    if not answer.response.is_success:
        hint = '. Check "auth"' if answer.code in (401, 403) else ""
        raise PayloadError(f"the answer is {answer.status}{hint}")
    declared = (answer.response.charset_encoding or "utf-8") not in ("utf-8", "utf8")
    fits = len(answer.body) <= payloads.MAX_BYTES
    text = answer.text if declared and fits else payloads.text(answer.body)
    if not text.strip():
        raise PayloadError("the answer is empty")
    return text
