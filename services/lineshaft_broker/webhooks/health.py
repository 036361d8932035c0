"""How a receiver has been answering, and when it is tried next."""

from dataclasses import dataclass, replace
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Self

from lineshaft._times import HOUR, MINUTE, SECOND
from lineshaft_chassis.outbound import UnsentError

FIRST_PAUSE = SECOND // 4
LONGEST_PAUSE = MINUTE
LONGEST_RETRY_AFTER = HOUR
#: The sender should refrain from any further request (CloudEvents' HTTP webhooks 1.0, 2.2).
_GONE = 410


@dataclass(frozen=True)
class Health:
    #: The first of the failures in a row, or else when they ended.
    since: int
    #: Empty while all is well.
    error: str = ""
    failures: int = 0
    next_attempt: int = 0
    dead: bool = False
    gone: bool = False

    def failed(self, error: UnsentError, now: int, jitter: float) -> Self:
        """`jitter` is at most 1, and keeps many webhooks from returning at once."""
        pause = int(min(FIRST_PAUSE << min(self.failures, 20), LONGEST_PAUSE) * jitter)
        gone = error.status == _GONE
        return replace(
            self,
            since=self.since if self.error else now,
            error=str(error) + " Nothing is sent until the webhook is resumed." * gone,
            failures=self.failures + 1,
            next_attempt=0 if gone else now + max(pause, asked_pause(error.retry_after, now)),
            gone=gone,
        )

    def hastened(self, now: int) -> Self:
        """After a person has done something about it."""
        return replace(self, failures=0, next_attempt=now, gone=False) if self.error else self

    def wait(self, now: int) -> int:
        """Until the next attempt. One further off than any pause means that the clock was reset."""
        left = self.next_attempt - now
        return left if 0 < left <= LONGEST_RETRY_AFTER else 0

    def life(self, dead_after: int, now: int) -> int | None:
        """The time until it counts as dead, if it is on its way there."""
        if self.dead or not self.error:
            return None
        return 0 if self.gone else max(self.since + dead_after - now, 0)


def asked_pause(retry_after: str, now: int) -> int:
    """Retry-After is seconds or a date (RFC 9110, 10.2.3). Anything else asks for nothing."""
    text = retry_after.strip()
    try:
        if text.isascii() and text.isdecimal():
            pause = int(text.lstrip("0")[:18] or 0) * SECOND
        else:
            date = parsedate_to_datetime(text)
            pause = int(date.replace(tzinfo=date.tzinfo or UTC).timestamp()) * SECOND - now
    except (ValueError, OverflowError):
        return 0
    return min(max(pause, 0), LONGEST_RETRY_AFTER)
