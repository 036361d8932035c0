"""Which call an answer belongs to."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

#: Seconds after a call has timed out for which its answer is still expected.
GRACE = 60.0


@dataclass(eq=False)
class Question:
    id: str
    #: The field of the answer that repeats the id, or empty.
    id_field: str
    #: When its answer is no longer expected.
    until: float
    answer: asyncio.Future[Any] = field(default_factory=asyncio.Future)


class Replies:
    """The open questions on one topic, oldest first. They outlast their calls, and the link."""

    def __init__(self) -> None:
        self._open: list[Question] = []
        #: The device repeats MQTT 5's correlation data, so no answer can be mistaken.
        self._correlates = False

    def ask(self, question: Question, now: float) -> None:
        self._expire(now)
        self._open.append(question)

    def withdraw(self, question: Question) -> None:
        self._open = [each for each in self._open if each is not question]

    def owed(self, now: float) -> list[Question]:
        """Those whose answer could be taken for that of a new question without an id."""
        self._expire(now)
        return [] if self._correlates else [each for each in self._open if not each.id_field]

    def take(self, document: Any, correlation: bytes | None, now: float) -> Question | None:
        self._expire(now)
        fields = document if isinstance(document, dict) else {}
        found: Iterable[Question]
        if correlation is not None:
            found = [each for each in self._open if each.id.encode() == correlation]
            self._correlates |= bool(found)
        else:
            found = [q for q in self._open if q.id_field and fields.get(q.id_field) == q.id]
            found = found or self.owed(now)
        if question := next(iter(found), None):
            self.withdraw(question)
        return question

    def _expire(self, now: float) -> None:
        self._open = [each for each in self._open if each.until > now]
