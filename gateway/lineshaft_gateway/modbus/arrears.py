"""The replies that an RTU unit may still send. No I/O.

RTU has no transaction ids, so a late reply would pass for that of a later request of the same
size. But a unit answers in order: once it has answered a request, it owes nothing from before.
"""

from lineshaft_gateway.modbus import frames
from lineshaft_gateway.modbus.frames import Request


class Arrears:
    def __init__(self) -> None:
        #: The requests without a reply, oldest first, each with the time until which one may come.
        self._owed: list[tuple[Request, float]] = []
        #: By the start of its reply: the last read that has brought data.
        self._proven: dict[bytes, Request] = {}

    def sent(self, request: Request, until: float) -> None:
        self._owed.append((request, until))

    def answered(self, request: Request, reply: bytes) -> None:
        """The reply counts for the oldest request that it fits, so the later ones stay owed."""
        for index, (owed, _) in enumerate(self._owed):
            if owed.fits(reply):
                del self._owed[: index + 1]
                break
        if not self._owed and not request.writes and reply.startswith(request.head):
            self._proven[request.head] = request

    def outstanding(self, now: float) -> bool:
        self._owed = [each for each in self._owed if each[1] > now]
        return bool(self._owed)

    def could_mislead(self, request: Request) -> bool:
        """A late exception could spoil a read too, but never with a wrong value."""
        length = 1 if request.writes else len(request.head)
        return any(owed.head[:length] == request.head[:length] for owed, _ in self._owed)

    def fence(self, before: Request) -> Request:
        """A read whose reply cannot pass for that of `before`; if possible one that has worked."""
        owed = {request.head for request, _ in self._owed}
        reads = sorted(self._proven.values(), key=lambda read: (read.head in owed, read.size))
        model = frames.read(3, 0, 1) if before.writes else before
        reads += [model.resized(size) for size in (2, 4)]
        return next(read for read in reads if read.head != before.head)
