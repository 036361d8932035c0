"""Putting the runtime together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from lineshaft import _retry
from lineshaft._link import AsyncLink
from lineshaft_chassis import restores
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_chassis.service import Apply, Node, Prepare, Service
from lineshaft_definitions.plant import Plant
from lineshaft_runtime import calls, restoring, schema
from lineshaft_runtime.clock import Clock
from lineshaft_runtime.errands import Errands
from lineshaft_runtime.front import Front
from lineshaft_runtime.inbox import Inbox
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.library import Library
from lineshaft_runtime.notices import Notices
from lineshaft_runtime.people.deadlines import Deadlines
from lineshaft_runtime.people.desk import Desk
from lineshaft_runtime.people.servicer import Tasks
from lineshaft_runtime.rehearsal import Rehearsals
from lineshaft_runtime.schedules import Schedules
from lineshaft_runtime.servicer import Runtime
from lineshaft_runtime.store import Store
from lineshaft_runtime.triggers import Triggers

#: After a start, timers wait this long for the broker, and then for what it has kept.
_BROKER_SECONDS, _BACKLOG_SECONDS = 5.0, 60.0


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    async with Database(node.folder, schema.SCHEMA) as database:
        announcer = Announcer(database, schema.announcements, schema.facts, link)
        library = await Library(database, link).load()
        inbox = Inbox(database, announcer, library)
        store = Store(announcer, library, inbox)
        store.desk = desk = Desk(announcer, library, store)
        people, deadlines = Tasks(node, database, desk), Deadlines(database, desk)
        clock, errands = Clock(database, store), Errands(database, store, link)
        notices = Notices(node.plant, database, library)
        errands.notify = notices.send
        await inbox.load()
        suspend = partial(restoring.suspend_runs, store)
        restored = await restores.follow(node.folder, "runtime", database, schema.facts, suspend)
        await database.read(store.load)
        front = await Front(database, library, store, link).load()
        triggers = await Triggers(database, announcer, library, store, link).load(restored)
        schedules = await Schedules(database, library, triggers, link).load(restored)

        def saved(run: Run, due: int | None) -> None:
            errands.follow(run)
            clock.expect(due)

        async def caught_up() -> None:
            with suppress(TimeoutError):
                await asyncio.wait_for(triggers.following.wait(), _BROKER_SECONDS)
                await asyncio.wait_for(triggers.caught_up.wait(), _BACKLOG_SECONDS)

        store.saved, inbox.woken = saved, clock.expect
        await errands.load()
        tasks = [announcer.run, library.run, errands.run, triggers.run, schedules.run, inbox.run]
        tasks += [front.follow_library, front.forget_confirmed, calls.relay(link).run]
        tasks += [deadlines.run]
        published = partial(_retry.persist, "runtime, offering its processes", front.published)
        yield Service(
            {
                "RuntimeService": Runtime(database, library, store, errands, front),
                "TaskService": people,
                "RehearsalService": Rehearsals(link),
            },
            [*tasks, partial(clock.run, caught_up), partial(front.host.run, say_goodbye=False)],
            [library.current.wait, published, triggers.following.wait],
            prepare=partial(_prepare, [notices.prepare, people.prepare]),
        )


def _prepare(parts: list[Prepare], plant: Plant) -> Apply:
    steps = [prepare(plant) for prepare in parts]

    async def apply() -> dict[str, list[str]]:
        return {kind: names for step in steps for kind, names in (await step()).items()}

    return apply
