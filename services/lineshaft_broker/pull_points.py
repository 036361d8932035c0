"""All pull points, by name."""

import asyncio
import time
from collections.abc import Iterator
from typing import Self

from lineshaft import (
    DeniedError,
    FullError,
    InvalidError,
    LineshaftError,
    NotFoundError,
    _paths,
    _times,
)
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import suggest
from lineshaft._model import new_id
from lineshaft_broker.log import Log
from lineshaft_broker.pull_point import PullPoint, State
from lineshaft_broker.schema import pull_points
from lineshaft_chassis.database import Database, Transaction

MAX_PULL_POINTS = 1000
DEFAULT_EXPIRY = 7 * _times.DAY


class PullPoints:
    def __init__(self, database: Database, log: Log) -> None:
        self._database, self._log = database, log
        self._points: dict[str, PullPoint] = {}
        self._lock = asyncio.Lock()

    async def load(self) -> Self:
        for name, text in await self._database.read(
            lambda c: c.execute(pull_points.select()).all()
        ):
            self._points[name] = PullPoint(self._database, self._log, State.load(text))
        return self

    def __iter__(self) -> Iterator[PullPoint]:
        return iter(list(self._points.values()))

    def visible(self, caller: Caller) -> list[PullPoint]:
        return [point for _, point in sorted(self._points.items()) if _may_use(caller, point)]

    def get(self, name: str, caller: Caller) -> PullPoint:
        point = self._points.get(name := _paths.name(name, "pull point"))
        if point is None:
            hint = suggest(
                name,
                [each.state.name for each in self.visible(caller)],
                'See "lineshaft pull-points list".',
            )
            raise NotFoundError(f'there is no pull point "{name}". {hint}')
        if not _may_use(caller, point):
            raise DeniedError(
                f'the pull point "{name}" belongs to the token "{point.state.owner}". '
                "Use that token, or another name."
            )
        return point

    async def open(self, settings: pb.PullPoint, caller: Caller) -> PullPoint:
        if min(settings.redeliver_after, settings.expires_after) < 0:
            raise InvalidError("the durations of a pull point cannot be negative.")
        _paths.event_matcher(settings.filter.paths, settings.filter.types)
        async with self._lock:
            state = State(
                id=new_id()[-8:],
                name=_paths.name(settings.name, "pull point"),
                owner=caller.name,
                paths=list(settings.filter.paths),
                types=list(settings.filter.types),
                redeliver_after=settings.redeliver_after,
                expires_after=settings.expires_after or DEFAULT_EXPIRY,
                last_used=time.time_ns(),
                cursor=self._log.end,
                ahead=[],
            )
            if state.name not in self._points:
                await self._create(state)
        point = self.get(state.name, caller)
        await point.configure(state)
        return point

    async def delete(self, name: str, caller: Caller) -> None:
        point = self.get(name, caller)

        def forget() -> None:
            point.deleted = True
            self._points.pop(point.state.name, None)

        def work(tx: Transaction) -> None:
            tx.execute(pull_points.delete().where(pull_points.c.name == point.state.name))
            tx.after(forget)

        async with self._lock:
            await self._database.write(work)

    async def _create(self, state: State) -> None:
        if len(self._points) >= MAX_PULL_POINTS:
            raise FullError(
                f"a site has at most {MAX_PULL_POINTS:,} pull points. "
                'Remove one with "lineshaft pull-points delete NAME".'
            )
        point = PullPoint(self._database, self._log, state)
        insert = pull_points.insert().values(name=state.name, state=state.dump())
        # It holds the log from this moment, so nothing past its cursor is trimmed meanwhile.
        self._points[state.name] = point
        try:
            await self._database.write(lambda tx: tx.execute(insert).rowcount)
        except LineshaftError:
            del self._points[state.name]
            raise


def _may_use(caller: Caller, point: PullPoint) -> bool:
    return caller.name == point.state.owner or caller.may(pb.RIGHT_ADMINISTER)
