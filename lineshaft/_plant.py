"""Everything that a client asks of a plant, written once for asyncio and for blocking use."""

from collections.abc import AsyncGenerator, Iterable, Mapping
from datetime import tzinfo
from typing import Any, Self

from lineshaft import _paths, _times, _wire
from lineshaft import v1 as pb
from lineshaft._alarms import AlarmRequests
from lineshaft._calls import Call, arguments_json, submit
from lineshaft._direct import Direct
from lineshaft._errors import InvalidError, UnavailableError, suggest
from lineshaft._event_queries import EventQueries
from lineshaft._link import Link
from lineshaft._model import DeviceInfo, Event, Sample, new_event, new_id, words
from lineshaft._publisher import Publisher
from lineshaft._pull_point import PullPoint
from lineshaft._query import texts
from lineshaft._sample_queries import SampleQueries
from lineshaft._times import Duration, Instant
from lineshaft._watch import follow

#: A wrong address should show at once, so the first contact gets little time.
_FIRST_CONTACT = 1.0


class Plant(SampleQueries, EventQueries, AlarmRequests):
    """A connection to a site. It reconnects by itself, and repeats no effect in doing so."""

    def __init__(self, link: Link) -> None:
        self._link, self._publisher = link, Publisher(link)

    async def _open(self) -> Self:
        try:
            await self._link.insist(self._link.locate, min(_FIRST_CONTACT, self._link.patience))
        except BaseException:
            await self.close()
            raise
        return self

    def __await__(self) -> Any:
        return self._open().__await__()

    async def __aenter__(self) -> Self:
        return await self._open()

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._link.close()

    @property
    def timezone(self) -> tzinfo:
        """The plant's zone, in which times without an offset are read."""
        return _times.zone(self._link.timezone)

    async def devices(
        self,
        pattern: str = "#",
        *,
        type: str = "",
        tags: Iterable[str] = (),
        site: str = "",
        state: str = "",
        unit: str = "",
        operation: str = "",
    ) -> list[DeviceInfo]:
        """The devices that match a pattern, or lie at or below a path, and meet all conditions.

        `type` covers its subtypes. `state` is "online", "offline" or "retired"; without it,
        retired devices are left out.
        """
        known = words(pb.DeviceState)
        if state and state not in known:
            raise InvalidError(f'unknown state "{state}". {suggest(state, known)}')
        request = pb.ListDevicesRequest(
            path=_paths.pattern(pattern),
            type=type,
            tags=texts(tags),
            site=site,
            state=known.get(state),
            unit=unit,
            operation=operation,
        )
        found: list[DeviceInfo] = []
        while True:
            page = await self._link.ask(request, pb.ListDevicesResponse)
            found += map(DeviceInfo._unpack, page.devices)
            if not page.next_page_token:
                return found
            request.page_token = page.next_page_token

    async def rename_device(self, path: str, new_path: str) -> DeviceInfo:
        """Gives a device another path, with its history and calls. Its host may keep the old one.

        Where `new_path` is a device too, the two are joined for good.
        """
        request = pb.RenameDeviceRequest(path=_paths.path(path), new_path=_paths.path(new_path))
        return DeviceInfo._unpack((await self._link.ask(request, pb.RenameDeviceResponse)).device)

    async def retire_device(self, path: str) -> DeviceInfo:
        """Takes a device out of service and cancels its queued calls. Its history stays."""
        request = pb.RetireDeviceRequest(path=_paths.path(path))
        return DeviceInfo._unpack((await self._link.ask(request, pb.RetireDeviceResponse)).device)

    async def restore_device(self, path: str) -> DeviceInfo:
        """Puts a retired device back into service."""
        request = pb.RestoreDeviceRequest(path=_paths.path(path))
        return DeviceInfo._unpack((await self._link.ask(request, pb.RestoreDeviceResponse)).device)

    async def publish(
        self, path: str, times: Any, values: Any, *, quality: Any = None, backfill: bool = False
    ) -> None:
        """Stores samples, and returns once they are on disk.

        `times` are datetime64, datetimes with a zone, integer nanoseconds or float seconds.
        NaN and None become bad samples. `backfill` marks old data, which fires no trigger.
        """
        await self.publish_table(times, {path: values}, quality=quality, backfill=backfill)

    async def publish_table(
        self, times: Any, columns: Mapping[str, Any], *, quality: Any = None, backfill: bool = False
    ) -> None:
        """As `publish`, for several paths that share their times."""
        from lineshaft._arrays import blocks

        await self._publisher.publish(blocks(times, columns, quality), backfill=backfill)

    async def emit(self, type: str, source: str, data: Any = None, *, time: Instant = None) -> str:
        """Stores an event, and gives its id once it is on disk."""
        event = new_event(type, source, data, at=0 if time is None else _times.instant(time, None))
        await self._publisher.emit(event)
        return event.id

    async def call(
        self,
        path: str,
        arguments: Mapping[str, Any] | None = None,
        *,
        queue: Duration | None = None,
        key: str | None = None,
        timeout: Duration | None = None,
    ) -> Any:
        """Runs an operation and gives its result, or raises CallError. See `submit`.

        After `timeout` it raises TimeoutError, and the call goes on.
        """
        hold = _wire.MAX_WAIT if timeout is None else 0
        return await (await self._submit(path, arguments, queue, key, hold)).wait(timeout)

    async def submit(
        self,
        path: str,
        arguments: Mapping[str, Any] | None = None,
        *,
        queue: Duration | None = None,
        key: str | None = None,
    ) -> Call:
        """Stores a call and returns at once.

        It must start within a minute, and fails if its device is offline. With `queue` it waits
        that long for its turn, also for an offline device. A second call with the same `key`
        is the first one again.
        """
        return await self._submit(path, arguments, queue, key, 0)

    async def write(self, path: str, value: Any, *, queue: Duration | None = None) -> None:
        """Sets a writable signal. This is a call, with the same guarantees."""
        await self.call(path, {"value": value}, queue=queue)

    async def direct(self, path: str) -> Direct:
        """Finds a device that serves gRPC itself, to call and read it without the invoker."""
        return await Direct(self._link, path)._open()

    async def get_call(self, id: str) -> Call:
        answer = await self._link.ask(pb.GetCallRequest(id=id), pb.GetCallResponse)
        return Call(self._link, answer.call)

    async def calls(
        self, pattern: str = "#", *, states: Iterable[str] = (), limit: int = 100
    ) -> list[Call]:
        """The newest calls, newest first."""
        known = words(pb.CallState)
        for state in (wanted := texts(states)):
            if state not in known:
                raise InvalidError(f'unknown state "{state}". {suggest(state, known)}')
        request = pb.ListCallsRequest(path=pattern, states=[known[state] for state in wanted])
        found: list[Call] = []
        while True:
            page = await self._link.ask(request, pb.ListCallsResponse)
            found += (Call(self._link, call) for call in page.calls)
            if not page.next_page_token or len(found) >= limit:
                return found[:limit]
            request.page_token = page.next_page_token

    async def watch(
        self, pattern: str = "#", *, samples: bool = True, events: bool = True
    ) -> AsyncGenerator[Sample | Event, None]:
        """Gives an iterator over the samples and events that are stored from now on.

        It goes on where it was after a lost connection, or raises GapError if it cannot.
        """
        log = await self._link.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse)
        paths = [_paths.subtree(pattern)]
        request = pb.SubscribeRequest(
            signals=paths if samples else (),
            events=pb.EventFilter(paths=paths) if events else None,
            after=log.end,
        )
        return follow(self._link, request)

    async def pull_point(
        self,
        name: str,
        *,
        types: Iterable[str] = (),
        paths: Iterable[str] = (),
        redeliver_after: Duration = 0,
        expires_after: Duration = "7d",
    ) -> PullPoint:
        """Makes a pull point that collects events from now on, or opens it with these settings.

        Events that are not acknowledged come again with the next pull. Where several workers
        share a pull point, `redeliver_after` holds back all pulls for that long instead.
        """
        settings = pb.PullPoint(
            name=name,
            filter=pb.EventFilter(paths=map(_paths.subtree, texts(paths)), types=texts(types)),
            redeliver_after=_times.duration(redeliver_after),
            expires_after=_times.duration(expires_after),
        )
        await self._link.ask(pb.OpenPullPointRequest(pull_point=settings), pb.OpenPullPointResponse)
        return PullPoint(self._link, name)

    async def _submit(
        self,
        path: str,
        arguments: Mapping[str, Any] | None,
        queue: Duration | None,
        key: str | None,
        hold: int,
    ) -> Call:
        within = _times.MINUTE if queue is None else _times.duration(queue)
        due = _times.monotonic() + within
        request = pb.SubmitCallRequest(
            path=_paths.path(path),
            arguments_json=arguments_json(path, arguments),
            queue=queue is not None,
            idempotency_key=key or new_id(),
            wait=hold,
        )

        try:
            return Call(
                self._link, await self._link.insist(lambda: submit(self._link, request, due))
            )
        except UnavailableError as error:
            raise UnavailableError(
                f"{error} The call may have been stored: repeat it with the key "
                f'"{request.idempotency_key}", and it will not run twice.'
            ) from None
