"""Whether the monitor would have heard a sample, had one been sent. Times are the broker's."""

from lineshaft import _times
from lineshaft import v1 as pb

#: The broker answers twice a second, and a gateway that is well holds nothing for this long.
_LATE = 2 * _times.SECOND


class Hearing:
    def __init__(self) -> None:
        #: When it was first at the end of the log, and last; and when something was last amiss.
        self._first = self._last = self._troubled = 0

    def note(self, entry: pb.Entry) -> None:
        """The log does not say whose outbox is draining, so any signal may be waiting in it."""
        if entry.held > _LATE:
            self._troubled = max(self._troubled, entry.received)

    def caught_up(self, now: int, least: int) -> tuple[int, int | None]:
        """For how long it has just been deaf, and since when a silence counts.

        That is None until all has been well for `least`, in which senders can reconnect.
        """
        self._first = self._first or now
        deaf = now - self._last if self._last and now - self._last > _LATE else 0
        self._last, self._troubled = now, now if deaf else self._troubled
        return deaf, self._first if now - self._troubled > least else None
