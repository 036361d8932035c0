"""A service's calls on one stream to the registry, so that many share a message."""

import asyncio
import itertools
from collections.abc import AsyncIterator
from contextlib import aclosing
from dataclasses import dataclass
from typing import NoReturn

import grpc

from lineshaft import LineshaftError, UnavailableError, _times, _wire
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._retry import Trouble

_ERRORS = {code.name: error for error, code in _wire.CODES.items()}


@dataclass(slots=True)
class _Errand:
    #: Serialized, since a message takes several times the memory, and many may wait for days.
    request: bytes
    #: On the monotonic clock.
    made: int
    due: int
    until_known: bool
    answer: asyncio.Future[pb.Call]


class Relay:
    def __init__(self, link: AsyncLink, name: str) -> None:
        self._link, self._name = link, name
        self._numbers = itertools.count(1)
        self._open: dict[int, _Errand] = {}
        #: The numbers of which the registry has yet to hear. 0 only wakes the sender.
        self._unsent: asyncio.Queue[int] = asyncio.Queue()

    async def submit(
        self, request: pb.SubmitCallRequest, due: int, until_known: bool = False
    ) -> pb.Call:
        """As `_calls.submit`, but it outlasts the registry's absence, and any `wait` has no end.

        The request needs an idempotency key, since it is sent again on each new stream.
        """
        number, answer = next(self._numbers), asyncio.get_running_loop().create_future()
        body, now = request.SerializeToString(), _times.monotonic()
        self._open[number] = _Errand(body, now, due, until_known, answer)
        del request
        self._unsent.put_nowait(number)
        try:
            call: pb.Call = await answer
            return call
        finally:
            if self._open.pop(number, None):
                self._unsent.put_nowait(number)

    async def run(self) -> NoReturn:
        trouble = Trouble(f"{self._name}, calling")
        while True:
            try:
                await self._session(trouble)
            except LineshaftError as error:
                await trouble.pause(error)

    async def _session(self, trouble: Trouble) -> None:
        await self._link.locate()
        self._unsent = unsent = asyncio.Queue[int]()
        for number in self._open:
            unsent.put_nowait(number)
        failures: list[LineshaftError] = []
        requests = self._requests(unsent, failures)
        try:
            async with aclosing(
                self._link.exchange(pb.RelayCallsRequest, requests, pb.RelayCallsResponse)
            ) as responses:
                async for response in responses:
                    for answer in response.answers:
                        self._receive(answer)
                    trouble.over()
            raise failures[0] if failures else UnavailableError("the registry ended the stream.")
        finally:
            self._unsent = asyncio.Queue()
            unsent.put_nowait(0)  # gRPC leaves the task that waits for the next request

    async def _requests(
        self, unsent: asyncio.Queue[int], failures: list[LineshaftError]
    ) -> AsyncIterator[pb.RelayCallsRequest]:
        while (number := await unsent.get()) and unsent is self._unsent:
            try:
                zero = await self._link.on_registry_clock(0)
            except LineshaftError as error:
                failures.append(error)
                return
            request, size, now = pb.RelayCallsRequest(), 0, _times.monotonic()
            while number:
                sent = request.errands.add(number=number)
                if errand := self._open.get(number):
                    sent.until_known, size = errand.until_known, size + len(errand.request)
                    sent.call.MergeFromString(errand.request)
                    sent.call.start_by.clock = zero.clock
                    sent.call.start_by.monotonic = zero.monotonic + errand.due
                    sent.call.start_within = max(errand.due - now, 1)
                    sent.call.age += now - errand.made
                full = size >= _wire.BUNDLE_BYTES or len(request.errands) >= 1000
                number = 0 if full or unsent.empty() else unsent.get_nowait()
            yield request

    def _receive(self, answer: pb.ErrandAnswer) -> None:
        if answer.code == grpc.StatusCode.UNAVAILABLE.name:
            raise UnavailableError(answer.error)
        if (errand := self._open.pop(answer.number, None)) and not errand.answer.done():
            if answer.code:
                errand.answer.set_exception(_ERRORS.get(answer.code, LineshaftError)(answer.error))
            else:
                errand.answer.set_result(answer.call)
