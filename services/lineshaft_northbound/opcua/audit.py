"""What sessions do, as events under the names of their tokens."""

from collections import deque
from typing import Any, NoReturn

from lineshaft import _retry
from lineshaft import v1 as pb
from lineshaft._link import AsyncLink
from lineshaft._model import new_event
from lineshaft._publisher import Publisher
from lineshaft_northbound.opcua.sessions import Session

SOURCE = "lineshaft/opcua"
#: That wait for the broker. Refusals get few places, so that they cannot crowd out the rest.
_MAX_EVENTS, _MAX_REFUSALS = 10_000, 20
_PAUSE = 0.5


class Audit:
    """The only use of the service's own token, since a viewer's may not publish."""

    def __init__(self, link: AsyncLink) -> None:
        self._publisher = Publisher(link)
        self._events: deque[pb.Event] = deque(maxlen=_MAX_EVENTS)

    def signed_in(self, session: Session) -> None:
        security = session.channel.policy.URI.rpartition("#")[2]
        self._note("opcua.signed_in", session, {"security": security})

    def used(self, session: Session) -> None:
        if session.requests:
            data = {"requests": dict(session.requests), "paths": sorted(session.paths)}
            self._note("opcua.used", session, data)
            session.requests.clear()
            session.paths.clear()

    def signed_out(self, session: Session, reason: str) -> None:
        self.used(session)
        self._note("opcua.signed_out", session, {"reason": reason})

    def refused(self, peer: str, method: str, reason: str) -> None:
        if len(self._events) < _MAX_REFUSALS:
            data = {"method": method, "peer": peer, "reason": reason}
            self._events.append(new_event("access.denied", SOURCE, data, "anonymous"))

    async def run(self) -> NoReturn:
        await _retry.repeat("The audit trail", self.flush, _PAUSE)

    async def flush(self) -> None:
        if events := list(self._events):
            await self._publisher.publish(events=events)
            sent = {event.id for event in events}
            while self._events and self._events[0].id in sent:
                self._events.popleft()

    def _note(self, type_: str, session: Session, data: dict[str, Any]) -> None:
        facts = {"session": session.id.Identifier, "client": session.client}
        facts |= {"peer": session.channel.peer} | data
        self._events.append(new_event(type_, SOURCE, facts, session.view.identity.name))
