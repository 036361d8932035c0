"""An SDK device at work: joining a plant, holding its path, and leaving."""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from lineshaft import v1 as pb
from lineshaft._backlog import Backlog
from lineshaft._errors import (
    ConflictError,
    DeniedError,
    InvalidError,
    LineshaftError,
    UnauthenticatedError,
    UnavailableError,
)
from lineshaft._host import Handler, Host
from lineshaft._link import AsyncLink
from lineshaft._model import new_id
from lineshaft._plant import Plant
from lineshaft._reactions import Reaction
from lineshaft._retry import Trouble, log, persist
from lineshaft._site import Site

if TYPE_CHECKING:
    from lineshaft._door import Door

#: Seconds that a stopping device spends on what it has not published yet.
_FLUSH_TIME = 3.0
#: Seconds for which a device's client tries a request, as with `connect`.
PATIENCE = 30.0

#: The registry's answers to the claim, and the errors that end it.
Answers = asyncio.Queue[pb.Claimed | BaseException]
Tasks = list[asyncio.Task[object]]


@dataclass(frozen=True)
class Declared:
    """What a program has said of its device."""

    description: pb.Device
    extends: str
    #: The host and the port of its own server, if it has one.
    listen: tuple[str, int] | None
    backlog: Backlog
    handlers: dict[str, Handler] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    #: Each signal's last time, value and status.
    latest: dict[str, tuple[int, Any, int]] = field(default_factory=dict)


class Presence:
    def __init__(self, declared: Declared, site: Site, on_online: Callable[[], object]) -> None:
        self._declared, self._path, self._on_online = declared, declared.description.path, on_online
        self.link = AsyncLink(site)
        self._patient = AsyncLink(site, PATIENCE)
        self.plant = Plant(self._patient)
        self.door: Door | None = None
        #: The id under which it waits for approval, while it does.
        self.waiting_as = ""
        self._host: Host | None = None
        self._leaving = False
        self.task = asyncio.create_task(self._run())

    def leave(self) -> None:
        """No call starts after this. Its task then ends, however often it is asked to."""
        self._start_no_calls()
        if not self._leaving:
            self._leaving = True
            self.task.cancel()

    def _start_no_calls(self) -> None:
        if self._host:
            self._host.hold_back()
        if self.door:
            self.door.shut()

    async def _run(self) -> None:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.link.close)
            stack.push_async_callback(self.plant.close)
            stack.callback(self._declared.description.ClearField, "address")
            if self._declared.listen is None:
                await self._check_token()
                await self._hold()
            else:
                await self._listen(stack, *self._declared.listen)

    async def _listen(self, stack: AsyncExitStack, host: str, port: int) -> None:
        from lineshaft._door import Door
        from lineshaft._enrolment import Enrolment

        door = self.door = Door(self._declared, self.link, host, port)
        await stack.enter_async_context(door.open())
        enrolment = Enrolment(self._declared.description, self.link.site, host, door.port)
        await stack.enter_async_context(enrolment.announcing())
        while True:
            self.waiting_as = "" if enrolment.site() else enrolment.id
            site = enrolment.site() or await enrolment.wait()
            self.link.move(site)
            self._patient.move(site)
            self.waiting_as = ""
            try:
                await self._check_token()
                self._declared.description.address = await door.address()
                await enrolment.joined()
                await self._hold(give_up_token=enrolment.approved)
            except UnauthenticatedError:
                if not enrolment.approved:
                    raise
                enrolment.withdraw()

    async def _check_token(self) -> None:
        trouble = Trouble(f"{self._path}, looking for the registry")
        while True:
            try:
                identity = (await self.link.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)).identity
                break
            except UnavailableError as error:
                await trouble.pause(error)
        if pb.RIGHT_HOST not in identity.rights:
            raise DeniedError(
                f'the token "{identity.name}" has the role {identity.role}, which cannot host '
                'devices. Make one with "lineshaft token create NAME --role device".'
            )

    async def _hold(self, give_up_token: bool = False) -> None:
        declared, door, id_ = self._declared, self.door, new_id()
        for reaction in declared.reactions:
            await persist(f"{self._path}, subscribing", partial(reaction.begin, self.link))
        hello = pb.Hello(host_id=id_, instance=id_, name=f"{socket.gethostname()}:{os.getpid()}")
        handle = door.dispatched if door else lambda call: declared.handlers[call.member](call)
        answers: Answers = asyncio.Queue()
        host = self._host = Host(self.link, hello, handle, answers.put_nowait)
        if give_up_token:
            host.on_trouble = partial(_end_if_refused, answers)
        if declared.extends:
            host.set_types({declared.description.type: declared.extends})
        host.offer(declared.description)
        # These outlast the others, to send what those have left.
        lasting, others = _started(answers, [host.run(say_goodbye=True)]), []
        try:
            await _await_claim(answers, host)
            lasting += _started(answers, [declared.backlog.send(self.link)])
            others = _started(answers, [each.run(self.link) for each in declared.reactions])
            if door:
                door.attachment = host
                others += _started(answers, [door.guard.run()])
            self._on_online()
            while True:
                await _await_claim(answers, host)
        finally:
            self._start_no_calls()
            await wait_out(asyncio.create_task(self._wind_down(others, lasting)))

    async def _wind_down(self, others: Tasks, lasting: Tasks) -> None:
        await _end(others)
        if self.door:
            await self.door.end_calls()
        until = time.monotonic() + _FLUSH_TIME
        while len(lasting) > 1 and self._declared.backlog and time.monotonic() < until:
            await asyncio.sleep(0.01)
        await _end(lasting)


async def wait_out(
    task: asyncio.Task[None], on_cancel: Callable[[], object] = lambda: None
) -> None:
    """Waits for a task's end even if cancelled, and passes the cancellation on only then."""
    cancelled = None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancelled = error
            on_cancel()
    if not task.cancelled():
        task.result()
    if cancelled:
        raise cancelled


def _end_if_refused(answers: Answers, error: LineshaftError) -> None:
    if isinstance(error, UnauthenticatedError):
        answers.put_nowait(error)


async def _await_claim(answers: Answers, host: Host) -> None:
    until = None
    while True:
        if isinstance(answer := await answers.get(), BaseException):
            raise answer
        if not answer.refusals:
            return
        if not (refusal := answer.refusals[0]).held:
            raise InvalidError(refusal.reason)
        # The holder may be this program's last run, whose lease will lapse.
        if until is None:
            log.warning("%s Waiting in case its lease lapses.", refusal.reason)
        until = until or time.monotonic() + 1.5 * host.lease
        if time.monotonic() > until:
            raise ConflictError(refusal.reason)


def _started(answers: Answers, work: Sequence[Coroutine[Any, Any, object]]) -> Tasks:
    """A task that fails ends the device, which would else look alive and do nothing."""

    def ended(task: asyncio.Task[object]) -> None:
        if not task.cancelled() and (error := task.exception()):
            answers.put_nowait(error)

    tasks = [asyncio.create_task(each) for each in work]
    for task in tasks:
        task.add_done_callback(ended)
    return tasks


async def _end(tasks: Tasks) -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks)
