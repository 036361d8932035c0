"""Keeps a mirror up to date, through the API and with the publisher's own token."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Collection, Iterable
from contextlib import aclosing, suppress
from typing import NoReturn, TypeVar

from google.protobuf.message import Message

from lineshaft import DeniedError, LineshaftError, UnauthenticatedError, UnavailableError, _retry
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._samples import Block
from lineshaft_chassis import moves
from lineshaft_chassis.changes import Changes
from lineshaft_northbound.mqtt.mirror import Mirror
from lineshaft_northbound.mqtt.settings import Publisher
from lineshaft_northbound.mqtt.turns import race, sliced

M = TypeVar("M", bound=Message)

#: Seconds. A stream's token is checked only as it starts, so it is asked after this often.
_CHECK_TOKEN = 1.0
#: Each refusal is an event in the audit trail, so attempts with a refused token are rare.
_AFTER_REFUSAL = 60.0
#: Backfill and a new description come with no event. They are looked for this often, or sooner
#: after an unknown signal, but in no more than this share of the time.
_SURVEY, _SURVEY_SOON, _SURVEY_SHARE = 60.0, 2.0, 0.05
#: With more devices than this in doubt, it is cheaper to read all.
_MAX_DOUBTS = 50
#: After these, what the log has streamed may no longer be the latest.
_DOUBTS = [
    *("device.online", "device.offline", "device.restored", *moves.BINDING),
    *("history.imported", "history.deleted"),
]


class Source:
    def __init__(self, name: str, link: AsyncLink, settings: Publisher, mirror: Mirror) -> None:
        self._name, self._link, self._settings, self._mirror = name, link, settings, mirror
        #: Why the mirror is not current, in words for the broker's subscribers; or empty.
        self.problem = "it is starting"
        self.changes = Changes()
        self._trouble = _retry.Trouble(f"{name}, reading the plant", longest=2.0)
        self._refused = False
        self._surveyed = self._rest = 0.0

    async def ask(self, request: Message, response: type[M], wait: float = 0.0) -> M:
        token = self._settings.token
        return await self._link.ask(request, response, wait=wait, patience=0, token=token)

    async def run(self, prepare: Callable[[], Awaitable[None]]) -> NoReturn:
        while True:
            try:
                await self.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)
                await prepare()
                await race(self._follow(), self._check_token())
            except (UnauthenticatedError, DeniedError) as error:
                if not self._refused:
                    _retry.log.warning(
                        "%s has stopped, as its token is refused: %s", self._name, error
                    )
                self._refused = True
                self._tell("its token is refused")
                await asyncio.sleep(_AFTER_REFUSAL)
            except LineshaftError as error:
                self._tell("it cannot read the plant")
                await self._trouble.pause(error)

    def _tell(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            self.changes.notify()

    async def _check_token(self) -> NoReturn:
        while True:
            await asyncio.sleep(_CHECK_TOKEN)
            await self.ask(pb.WhoAmIRequest(), pb.WhoAmIResponse)

    async def _follow(self) -> NoReturn:
        request = pb.SubscribeRequest(
            signals=self._settings.paths,
            events=pb.EventFilter(types=_DOUBTS),
            linger=self._settings.every // 2,
            latest=True,
        )
        async with aclosing(self._stream(request, pb.SubscribeResponse)) as answers:
            # The stream stands before the plant is read, so nothing falls between the two.
            await anext(answers, None)
            await self._survey(exact=True)
            self._trouble.over()
            if self._refused:
                self._refused = False
                _retry.log.info("%s: its token is accepted again.", self._name)
            self._tell("")
            async for answer in answers:
                await self._digest(answer)
        raise UnavailableError("the broker has ended the stream.")

    async def _digest(self, answer: pb.SubscribeResponse) -> None:
        mirror, doubts = self._mirror, set[str]()
        for entry in answer.entries:
            for samples in entry.samples:
                async for some in sliced(Block.unpack(samples).samples()):
                    for sample in some:
                        mirror.take(sample)
            if entry.event.type in moves.BINDING:
                doubts.add(moves.Move.of(entry.event).old)
            doubts.add("#" if entry.event.type == "history.deleted" else entry.event.source)
        doubts.discard("")
        if answer.gap or "#" in doubts or len(doubts) > _MAX_DOUBTS:
            await self._survey(exact=True)
        elif doubts:
            await self._read(doubts, exact=True)
        if time.monotonic() - self._surveyed > max(
            self._rest, _SURVEY_SOON if mirror.strangers else _SURVEY
        ):
            with suppress(UnavailableError):  # live values need no historian
                await self._survey(exact=False)

    async def _survey(self, exact: bool) -> None:
        began = time.monotonic()
        try:
            await self._read((), exact)
        finally:
            self._surveyed, self._mirror.strangers = time.monotonic(), False
            self._rest = min((self._surveyed - began) / _SURVEY_SHARE, 10 * _SURVEY)

    async def _read(self, roots: Collection[str], exact: bool) -> None:
        """All at and below these paths, or with none all there is.

        If `exact`, the historian catches up first, and its word replaces what is held.
        """
        mirror, subtrees = self._mirror, [f"{root}/#" for root in roots]
        gone = await _below(roots, mirror.devices)
        for pattern in subtrees or [""]:
            for state in (pb.DEVICE_STATE_UNSPECIFIED, pb.DEVICE_STATE_RETIRED):
                async for device in self._devices(pb.ListDevicesRequest(path=pattern, state=state)):
                    gone.discard(device.path)
                    mirror.describe(device)
        for path in gone:
            mirror.drop_device(path)

        gone = await _below(roots, mirror.signals) if exact else set()
        for pattern in subtrees or self._settings.paths:
            request = pb.ReadLatestRequest(path=pattern, allow_stale=not exact)
            async with aclosing(self._stream(request, pb.ReadLatestResponse)) as answers:
                async for answer in answers:
                    rows = (row for each in answer.samples for row in Block.unpack(each).samples())
                    async for some in sliced(rows):
                        for sample in some:
                            if not mirror.is_retired(sample.path):
                                gone.discard(sample.path)
                                mirror.take(sample, overrule=exact, tie=False)
        async for paths in sliced(gone):
            for path in paths:
                mirror.drop_signal(path)

    async def _devices(self, request: pb.ListDevicesRequest) -> AsyncIterator[pb.Device]:
        while True:
            page = await self.ask(request, pb.ListDevicesResponse)
            async for devices in sliced(page.devices, 10):
                for device in devices:
                    # A part of a message would keep the whole page in memory.
                    yield pb.Device.FromString(device.SerializeToString())
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def _stream(self, request: Message, response: type[M]) -> AsyncGenerator[M, None]:
        return self._link.stream(request, response, patience=0, token=self._settings.token)


async def _below(roots: Collection[str], paths: Iterable[str]) -> set[str]:
    starts, found = tuple(f"{root}/" for root in roots) or "", set[str]()
    async for some in sliced(list(paths), 2000):
        found.update(path for path in some if path.startswith(starts) or path in roots)
    return found
