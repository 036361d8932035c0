"""What the gateways have in sight. It is kept in memory, since they repeat it."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass

from lineshaft import FullError, InvalidError
from lineshaft import v1 as pb
from lineshaft._errors import MAX_ERROR
from lineshaft._tokens import sighting_id

MAX_PER_GATEWAY = 1000
MAX_GATEWAYS = 1000
#: Seconds for which a gateway's report stands.
_STANDS = 10.0
_MAX_TEXT = 600
_REPORTED = (pb.SIGHTING_STATE_WAITING, pb.SIGHTING_STATE_KNOWN, pb.SIGHTING_STATE_SEEN)


@dataclass(frozen=True)
class _Report:
    until: float
    #: As it came, to tell at little cost that nothing has changed.
    request: pb.ReportSightingsRequest
    sightings: dict[str, pb.Sighting]


class Reports:
    def __init__(self) -> None:
        self._reports: dict[str, _Report] = {}

    def take(self, request: pb.ReportSightingsRequest, now: float) -> dict[str, pb.Sighting]:
        """Gives its sightings by id."""
        last = self._reports.get(request.host_id)
        if not last and len(self._standing(now)) >= MAX_GATEWAYS:
            raise FullError(f"at most {MAX_GATEWAYS:,} gateways report what they find.")
        if last and last.request == request:
            seen = last.sightings
        else:
            seen = {each.id: each for each in checked(request)}
        self._reports[request.host_id] = _Report(now + _STANDS, request, seen)
        return seen

    def in_sight(self, now: float) -> dict[str, pb.Sighting]:
        """By id. Of two gateways that see one device, the first to have reported counts."""
        found: dict[str, pb.Sighting] = {}
        for report in reversed(self._standing(now).values()):
            found |= report.sightings
        return found

    def _standing(self, now: float) -> dict[str, _Report]:
        self._reports = {host: each for host, each in self._reports.items() if each.until >= now}
        return self._reports


def checked(request: pb.ReportSightingsRequest) -> Iterator[pb.Sighting]:
    """Copies, with what the registry adds."""
    own = (request.host_id, request.name, request.site)
    if not request.host_id or len(request.sightings) > MAX_PER_GATEWAY or _too_long(*own):
        raise InvalidError(f"a report has an id, and at most {MAX_PER_GATEWAY:,} sightings.")
    for given in request.sightings:
        if (
            given.state not in _REPORTED
            or given.kind not in pb.SightingKind.values()[1:]
            or _too_long(given.name, given.url, given.path, given.type)
            or (given.token_hash and not re.fullmatch("[0-9a-f]{64}", given.token_hash))
            or (given.token_hash and given.kind != pb.SIGHTING_KIND_DEVICE)
        ):
            raise InvalidError(f'the sighting of "{given.name[:100]}" is malformed.')
        sighting = pb.Sighting()
        sighting.CopyFrom(given)
        # A server's approval holds for one address, reached from one gateway.
        place = f"{request.host_id} {given.kind} {given.url}"
        sighting.id = sighting_id(given.token_hash or hashlib.sha256(place.encode()).hexdigest())
        sighting.site, sighting.gateway, sighting.decided_by = request.site, request.name, ""
        sighting.present, sighting.problem = True, given.problem[:MAX_ERROR]
        yield sighting


def _too_long(*texts: str) -> bool:
    return any(len(text) > _MAX_TEXT for text in texts)
