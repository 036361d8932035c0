"""The registry's end of a stream on which a service makes many calls."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from functools import partial
from typing import Any

from lineshaft import FullError, LineshaftError, _rpc, _wire
from lineshaft import v1 as pb
from lineshaft_registry.watchers import Watch, Watchers, unsettled

#: Of one stream: the calls that are on their way to the disk, and those that are waited for.
MAX_PENDING, MAX_WATCHED = 256, 1_000_000

Submit = Callable[[pb.SubmitCallRequest, Callable[[pb.Call], None]], asyncio.Future[Any]]


class Errands:
    def __init__(self, submit: Submit, watchers: Watchers) -> None:
        self._submit, self._watchers = submit, watchers
        self._watches: dict[int, Watch] = {}
        self._room = asyncio.Semaphore(MAX_PENDING)
        self._answers: asyncio.Queue[pb.ErrandAnswer | None] = asyncio.Queue()
        self._closed = False

    async def serve(
        self, requests: AsyncIterator[pb.RelayCallsRequest]
    ) -> AsyncGenerator[pb.RelayCallsResponse, None]:
        reader = asyncio.create_task(self._read(requests))
        reader.add_done_callback(lambda _: self._answers.put_nowait(None))
        try:
            while (first := await self._answers.get()) is not None:
                response = pb.RelayCallsResponse(answers=[first])
                size = first.ByteSize()
                while size < _wire.BUNDLE_BYTES and not self._answers.empty():
                    if (answer := self._answers.get_nowait()) is None:
                        self._answers.put_nowait(None)
                        break
                    response.answers.append(answer)
                    size += answer.ByteSize()
                yield response
            await reader
        finally:
            self._closed = True
            reader.cancel()
            for watch in self._watches.values():
                self._watchers.remove(watch)

    async def _read(self, requests: AsyncIterator[pb.RelayCallsRequest]) -> None:
        async for request in requests:
            for errand in request.errands:
                await self._room.acquire()
                self._drop(errand.number)
                if errand.HasField("call"):
                    self._take(errand)
                else:
                    self._room.release()

    def _take(self, errand: pb.Errand) -> None:
        states = unsettled(errand.until_known) if errand.call.wait else ()
        try:
            if len(self._watches) >= MAX_WATCHED:
                raise FullError(f"a stream waits for at most {MAX_WATCHED:,} calls.")
            write = self._submit(errand.call, partial(self._stored, errand.number, states))
        except LineshaftError as error:
            self._room.release()
            self._refuse(errand.number, error)
        else:
            write.add_done_callback(partial(self._written, errand.number))

    def _stored(self, number: int, states: tuple[int, ...], call: pb.Call) -> None:
        if call.state not in states:
            self._answer(number, call)
        elif not self._closed:
            self._drop(number)
            self._watches[number] = Watch(call.id, states, partial(self._answer, number))
            self._watchers.add(self._watches[number])

    def _written(self, number: int, write: asyncio.Future[Any]) -> None:
        self._room.release()
        if error := write.exception():
            self._refuse(number, error)

    def _answer(self, number: int, call: pb.Call) -> None:
        self._watches.pop(number, None)
        self._answers.put_nowait(pb.ErrandAnswer(number=number, call=call))

    def _refuse(self, number: int, error: BaseException) -> None:
        code, text = _rpc.refusal("SubmitCall", error)
        self._answers.put_nowait(pb.ErrandAnswer(number=number, code=code.name, error=text))

    def _drop(self, number: int) -> None:
        if watch := self._watches.pop(number, None):
            self._watchers.remove(watch)
