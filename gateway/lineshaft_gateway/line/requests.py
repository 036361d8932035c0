"""Which request a line answers. Lines carry no number, so their order and shape must tell."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

#: A request without an answer keeps its claim to one for this many timeouts, and seconds at least.
MEMORY = 10

Search = Callable[[re.Pattern[str] | None, str], re.Match[str] | None]


@dataclass(frozen=True)
class Answer:
    found: re.Match[str]
    refusal: bool
    #: Another request may have been meant.
    shared: bool = False


@dataclass(eq=False)
class Request:
    replies: list[re.Pattern[str]]
    refused: re.Pattern[str] | None
    seconds: float
    #: Its text, where it is a poll.
    poll: str = ""
    #: Among those sent on its link, from 1.
    number: int = 0
    sent: float = 0.0
    answer: Answer | None = None
    #: When its claim lapses, once nobody waits for it.
    lapses: float | None = None
    #: A line that went to an earlier request and may have been this one's, and how late it was.
    missed: str = ""
    doubt: float = 0.0

    @property
    def memory(self) -> float:
        return MEMORY * max(self.seconds, 1)


@dataclass
class Requests:
    """Those that are not answered, oldest first."""

    search: Search
    open: list[Request] = field(default_factory=list)

    def take(self, line: str, after: int, now: float, routine: bool = False) -> Request | None:
        """Gives the request that it answers. The line began when `after` requests had been sent.

        A `routine` line is of a kind that the device prints unasked, and so refuses no command.
        """
        self._forget(now)
        sent = (each for each in self.open if each.number <= after)
        fits = [(each, answer) for each in sent if (answer := self._fit(each, line, routine))]
        if not fits:
            return None
        # The late answer to the same poll will do. Its claim stands, for the line that is due.
        newest = fits[-1][0]
        repeated = newest.poll and all(each.poll == newest.poll for each, _ in fits)
        request, answer = fits[-1 if repeated and newest.lapses is None else 0]
        others = [each for each, _ in fits if each is not request and each.lapses is None]
        if request.lapses is not None:
            for other in others:
                other.missed, other.doubt = line, max(other.doubt, now - request.sent)
        self.open.remove(request)
        request.answer = Answer(answer.found, answer.refusal, shared=bool(others))
        return request

    def give_up(self, request: Request) -> None:
        # If it was the earlier answer that was lost, a lasting claim would take the next
        # request's, and so on for ever. A device that is merely slow is as slow again.
        request.lapses = request.sent + min(2 * request.doubt or request.memory, request.memory)

    def in_doubt(self, request: Request, now: float) -> bool:
        """Whether a request like this one may or may not have had its answer."""
        self._forget(now)
        return any(
            each.replies == request.replies or self._fit(request, each.missed)
            for each in self.open
            if each.doubt and not (each.poll and each.poll == request.poll)
        )

    def _forget(self, now: float) -> None:
        self.open = [each for each in self.open if each.lapses is None or each.lapses > now]

    def _fit(self, request: Request, line: str, routine: bool = False) -> Answer | None:
        if (request.poll or not routine) and (found := self.search(request.refused, line)):
            return Answer(found, refusal=True)
        matches = (self.search(pattern, line) for pattern in request.replies)
        return next((Answer(found, refusal=False) for found in matches if found), None)
