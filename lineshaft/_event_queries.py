"""What a client asks the historian about events."""

import time
from collections.abc import AsyncGenerator, Iterable, Mapping
from contextlib import aclosing
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, TypedDict, Unpack

from lineshaft import _json, _paths, _query, _times
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, NotFoundError
from lineshaft._link import Link
from lineshaft._model import Event
from lineshaft._spans import Pairing, Span, has
from lineshaft._times import Instant

#: The events that `spans` holds at once.
MAX_PAIRED = 200_000


class Filter(TypedDict, total=False):
    """What `events` and `event_page` take beyond a pattern and a range."""

    types: Iterable[str]
    text: str
    actor: str
    where: Mapping[str, Any] | None
    during: str | None
    tz: str | tzinfo | None
    allow_stale: bool


@dataclass(frozen=True, slots=True)
class EventPage:
    events: list[Event]
    #: The `page` that gives the following events. Empty on the last page.
    next_page: str


class EventQueries:
    _link: Link

    async def events(
        self,
        pattern: str = "#",
        start: Instant = None,
        end: Instant = None,
        *,
        last: int = 0,
        **filter: Unpack[Filter],
    ) -> AsyncGenerator[Event, None]:
        """Stored events, oldest first. A plain path also covers the sources below it.

        In `types`, "*" stands for any text. `text` is looked for in the type, source, actor and
        data. `actor` is who caused them, and `where` gives fields that the data must have. `last`
        gives only the latest events.
        """
        request = self._events_request(pattern, start, end, filter)
        request.last = _query.count(last, "last")
        async with aclosing(self._link.stream(request, pb.ReadEventsResponse)) as answers:
            async for answer in answers:
                for event in answer.events:
                    yield Event._unpack(event)

    async def event_page(
        self,
        pattern: str = "#",
        start: Instant = None,
        end: Instant = None,
        *,
        limit: int = 100,
        page: str = "",
        **filter: Unpack[Filter],
    ) -> EventPage:
        """As `events`, `limit` at a time. `page` is the `next_page` of the page before."""
        request = self._events_request(pattern, start, end, filter)
        request.page_size, request.page_token = _query.count(limit, "limit"), page
        answers = [each async for each in self._link.stream(request, pb.ReadEventsResponse)]
        found = [Event._unpack(event) for answer in answers for event in answer.events]
        return EventPage(found, answers[-1].next_page_token if answers else "")

    async def spans(
        self,
        opens: str,
        closes: str,
        start: Instant = None,
        end: Instant = None,
        *,
        source: str = "#",
        where: Mapping[str, Any] | None = None,
        key: str | Iterable[str] = (),
        during: str | None = None,
        tz: str | tzinfo | None = None,
        allow_stale: bool = False,
    ) -> list[Span]:
        """The stretches from an event of the type `opens` to one of `closes`, such as batches.

        `start`, `end`, `during` and `where` choose the opening events, and NotFoundError says that
        there is none. Events pair within a source. Where spans interleave, `key` names the
        fields of the data that tell them apart; the fields of `where` serve if both events have
        them. A span that nothing has closed runs until now, with a HistoryWarning.
        """

        async def read(start: Instant, end: Instant, **filter: Unpack[Filter]) -> list[Event]:
            found: list[Event] = []
            filter["allow_stale"] = allow_stale
            async with aclosing(self.events(source, start, end, **filter)) as events:
                async for event in events:
                    found.append(event)
                    if len(found) > MAX_PAIRED:
                        raise InvalidError(
                            f"there are more than {MAX_PAIRED:,} events to pair. "
                            "Choose a shorter range, or fewer sources."
                        )
            return found

        wanted = await read(start, end, types=opens, where=where, during=during, tz=tz)
        if not wanted:
            facts = [f' from "{source}"'] * (source != "#")
            facts += [f" with {name}={value}" for name, value in (where or {}).items()]
            facts += [" in that range"] * any(each is not None for each in (start, end, during))
            raise NotFoundError(
                f'there is no event "{opens}"{"".join(facts)}. See "lineshaft events" for those '
                "that there are."
            )
        now = time.time_ns()
        # Where one type marks each change, the next order's event ends this order.
        if where and not key and opens != closes and has(wanted[0], where):
            latest = self.events(source, types=closes, last=1, allow_stale=allow_stale)
            key = list(where) if all([has(event, where) async for event in latest]) else ()
        pairing = Pairing(opens, closes, wanted, _query.texts(key))
        # The last end is usually near, so the search widens from there.
        first = min(event.time_ns for event in wanted)
        stop, reach = max(event.time_ns for event in wanted), _times.HOUR
        while pairing.unsettled and first < _times.LATEST:
            stop, reach = stop + reach if stop + reach < now else _times.LATEST, reach * 4
            pairing.add(await read(first, stop, types=[opens, closes]))
            first = stop
        spans = pairing.spans(now)
        for doubt in pairing.doubts(spans):
            _query.warn(doubt)
        return spans

    def _events_request(
        self, pattern: str, start: Instant, end: Instant, filter: Filter
    ) -> pb.ReadEventsRequest:
        for name in filter.keys() - Filter.__optional_keys__:
            raise TypeError(f"a query for events takes no argument {name!r}")
        local = _times.zone(filter.get("tz") or self._link.timezone)
        window = _query.Window.of(start, end, filter.get("during"), local)
        types = _query.texts(filter.get("types", ()))
        return pb.ReadEventsRequest(
            filter=pb.EventFilter(paths=[_paths.subtree(pattern)], types=types),
            start=window.start,
            end=window.end,
            actor=filter.get("actor"),
            text=filter.get("text"),
            fields={
                name: value if isinstance(value, str) else _json.dumps(value, f'the field "{name}"')
                for name, value in (filter.get("where") or {}).items()
            },
            allow_stale=filter.get("allow_stale", False),
        )
