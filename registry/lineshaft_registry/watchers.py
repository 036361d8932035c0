"""Who waits for which call to end."""

from collections.abc import Callable
from dataclasses import dataclass

from lineshaft import v1 as pb
from lineshaft._calls import OPEN

_IN_DOUBT = (*OPEN, pb.CALL_STATE_UNKNOWN)


@dataclass(slots=True, eq=False)
class Watch:
    id: str
    #: It goes on while the call is in one of these.
    states: tuple[int, ...]
    ended: Callable[[pb.Call], object]
    #: As it stood after its last change, if there was one.
    latest: pb.Call | None = None


def unsettled(until_known: bool) -> tuple[int, ...]:
    return _IN_DOUBT if until_known else OPEN


class Watchers:
    def __init__(self) -> None:
        self._by_call: dict[str, list[Watch]] = {}

    def add(self, watch: Watch) -> None:
        self._by_call.setdefault(watch.id, []).append(watch)

    def remove(self, watch: Watch) -> None:
        if watch in (watches := self._by_call.get(watch.id, [])):
            watches.remove(watch)
            if not watches:
                del self._by_call[watch.id]

    def tell(self, call: pb.Call) -> None:
        for watch in tuple(self._by_call.get(call.id, ())):
            watch.latest = call
            if call.state not in watch.states:
                self.remove(watch)
                watch.ended(call)
