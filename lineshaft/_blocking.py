"""The blocking client: the asyncio client's own code, run over a link that never suspends."""

import os
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Generator
from contextlib import suppress
from datetime import tzinfo
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from lineshaft import _calls, _direct, _plant, _pull_point, _times
from lineshaft import v1 as pb
from lineshaft._errors import UnavailableError
from lineshaft._link import BlockingLink
from lineshaft._model import DeviceInfo
from lineshaft._site import Site

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")


def finish(work: Awaitable[T]) -> T:
    """The result of a coroutine that only awaits a BlockingLink."""
    try:
        work.__await__().send(None)
    except StopIteration as stop:
        result: T = stop.value
        return result
    raise RuntimeError("a blocking request tried to suspend")


def iterate(items: AsyncGenerator[T, None]) -> Generator[T, None, None]:
    try:
        while True:
            yield finish(anext(items))
    except StopAsyncIteration:
        return
    finally:
        finish(items.aclose())


def _adapted(
    method: Callable[Concatenate[Any, P], T], adapt: Callable[[T], U]
) -> Callable[Concatenate[Any, P], U]:
    @wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> U:
        return adapt(method(self._twin, *args, **kwargs))

    return call


def _blocking(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Any, P], T]:
    return _adapted(method, finish)


class Call(_calls.CallView):
    """A call that has been stored. Reading `state` asks the registry until the outcome is known."""

    def __init__(self, twin: _calls.Call) -> None:
        self._twin = twin

    @property
    def _call(self) -> pb.Call:  # type: ignore[override]
        return self._twin._call

    @property
    def state(self) -> str:
        """One of queued, sent, succeeded, failed, expired, cancelled and unknown."""
        if self._call.state in (*_calls.OPEN, pb.CALL_STATE_UNKNOWN):
            with suppress(UnavailableError):
                finish(self._twin._get(0, patience=0))
        return self._twin.state

    refresh = _blocking(_calls.Call.refresh)
    wait = _blocking(_calls.Call.wait)
    cancel = _blocking(_calls.Call.cancel)
    resolve = _blocking(_calls.Call.resolve)


class PullPoint:
    """Events wait here, in order, until they are acknowledged."""

    def __init__(self, twin: _pull_point.PullPoint) -> None:
        self._twin, self.name = twin, twin.name

    pull = _blocking(_pull_point.PullPoint.pull)
    ack = _blocking(_pull_point.PullPoint.ack)
    delete = _blocking(_pull_point.PullPoint.delete)


class Direct:
    """A device that serves gRPC itself. It is looked up again when it has moved."""

    def __init__(self, twin: _direct.Direct) -> None:
        self._twin, self.path = twin, twin.path

    @property
    def info(self) -> DeviceInfo:
        """As the registry last told of it."""
        return self._twin.info

    call = _blocking(_direct.Direct.call)
    write = _blocking(_direct.Direct.write)
    read = _blocking(_direct.Direct.read)


class Plant:
    """A connection to a site. Threads may share it, and it reconnects by itself."""

    def __init__(self, twin: _plant.Plant) -> None:
        self._twin = twin

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def timezone(self) -> tzinfo:
        """The plant's zone, in which times without an offset are read."""
        return self._twin.timezone

    close = _blocking(_plant.Plant.close)
    devices = _blocking(_plant.Plant.devices)
    rename_device = _blocking(_plant.Plant.rename_device)
    retire_device = _blocking(_plant.Plant.retire_device)
    restore_device = _blocking(_plant.Plant.restore_device)
    publish = _blocking(_plant.Plant.publish)
    publish_table = _blocking(_plant.Plant.publish_table)
    emit = _blocking(_plant.Plant.emit)
    call = _blocking(_plant.Plant.call)
    write = _blocking(_plant.Plant.write)
    read = _blocking(_plant.Plant.read)
    latest = _blocking(_plant.Plant.latest)
    history = _blocking(_plant.Plant.history)
    histories = _blocking(_plant.Plant.histories)
    event_page = _blocking(_plant.Plant.event_page)
    spans = _blocking(_plant.Plant.spans)
    submit = _adapted(_plant.Plant.submit, lambda work: Call(finish(work)))
    direct = _adapted(_plant.Plant.direct, lambda work: Direct(finish(work)))
    get_call = _adapted(_plant.Plant.get_call, lambda work: Call(finish(work)))
    calls = _adapted(_plant.Plant.calls, lambda work: [Call(call) for call in finish(work)])
    alarms = _blocking(_plant.Plant.alarms)
    acknowledge = _blocking(_plant.Plant.acknowledge)
    shelve = _blocking(_plant.Plant.shelve)
    unshelve = _blocking(_plant.Plant.unshelve)
    pull_point = _adapted(_plant.Plant.pull_point, lambda work: PullPoint(finish(work)))
    stream_history = _adapted(_plant.Plant.stream_history, lambda items: iterate(items))
    events = _adapted(_plant.Plant.events, lambda items: iterate(items))
    watch = _adapted(_plant.Plant.watch, lambda work: iterate(finish(work)))


def connect(
    url: str | None = None,
    token: str | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    timeout: _times.Duration = 30,
) -> Plant:
    """Connects to the registry at `url` (host:port).

    What is not given comes from LINESHAFT_URL and LINESHAFT_TOKEN, and then from the server that
    runs on the data folder. Once connected, a request is tried for `timeout` while the server is
    away, and then raises UnavailableError.
    """
    link = BlockingLink(Site.find(url, token, data), _times.duration(timeout) / 1e9)
    return Plant(finish(_plant.Plant(link)._open()))
