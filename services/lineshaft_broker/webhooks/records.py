"""What is on disk of a webhook, beside its cursor."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from pydantic import ValidationError

from lineshaft import InvalidError
from lineshaft import v1 as pb
from lineshaft._times import DAY, MINUTE, SECOND
from lineshaft_broker.webhooks.health import Health
from lineshaft_broker.webhooks.signing import Secret
from lineshaft_chassis.outbound import Trust
from lineshaft_definitions import notify

MAX_BATCH = 100
MAX_HEADER_BYTES = 16_000
MAX_CA_BYTES = 64_000
_OWN_HEADERS = ("content-type", "webhook-id", "webhook-timestamp", "webhook-signature")


@dataclass(frozen=True)
class Target:
    url: str = field(repr=False)
    headers: dict[str, str] = field(repr=False)
    ca: str
    batch: int
    timeout: int
    dead_after: int

    @classmethod
    def of(cls, request: pb.SetWebhookRequest) -> Self:
        """No error quotes the URL or a header's value."""
        if sum(len(name) + len(text) for name, text in request.headers.items()) > MAX_HEADER_BYTES:
            raise InvalidError(f"a webhook's headers have at most {MAX_HEADER_BYTES:,} characters.")
        try:
            checked = notify.Webhook(url=request.url, headers=dict(request.headers))
        except ValidationError as error:
            raise InvalidError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        if own := [name for name in checked.headers if name.lower() in _OWN_HEADERS]:
            raise InvalidError(f'Lineshaft sets the header "{own[0]}" itself. Remove it.')
        if not 0 <= request.batch <= MAX_BATCH:
            raise InvalidError(f"a batch has 1 to {MAX_BATCH} events.")
        if not 0 <= request.timeout <= 2 * MINUTE:
            raise InvalidError("a webhook's timeout is above zero, and at most two minutes.")
        if not 0 <= request.dead_after <= 7 * DAY:
            raise InvalidError("a webhook's dead_after is above zero, and at most a week.")
        if len(request.ca) > MAX_CA_BYTES:
            raise InvalidError(f"a webhook's ca has at most {MAX_CA_BYTES:,} characters.")
        timeout, dead_after = request.timeout or 15 * SECOND, request.dead_after or 5 * MINUTE
        target = cls(checked.url, checked.headers, request.ca, request.batch, timeout, dead_after)
        target.trust()
        return target

    @property
    def origin(self) -> str:
        """All of the URL that is ever shown. Many services have their key in the path."""
        return notify.origin(self.url)

    def trust(self) -> Trust:
        try:
            return Trust(self.ca.encode() or None)
        except (OSError, ValueError):
            raise InvalidError("the ca holds no certificate in the format PEM.") from None


@dataclass(frozen=True)
class Replay:
    start: int
    end: int
    #: The historian's token for the page that is being sent.
    page: str = ""
    #: The mark of the last event of that page that is done.
    after: str = ""
    sent: int = 0


@dataclass(frozen=True)
class Record:
    target: Target
    secrets: list[Secret]
    owner: str
    owned_since: int
    health: Health
    #: Why, or empty.
    paused: str = ""
    paused_since: int = 0
    #: The id, type, source and time of the first event of the attempt that failed.
    stuck_at: dict[str, Any] | None = None
    #: The id of the event that was skipped last.
    skipped: str = ""
    replay: Replay | None = None
    delivered: int = 0
    last_delivery: int = 0

    @classmethod
    def load(cls, text: str) -> Self:
        fields = json.loads(text)
        fields["target"], fields["health"] = Target(**fields["target"]), Health(**fields["health"])
        fields["secrets"] = [Secret(**each) for each in fields["secrets"]]
        return cls(**fields | {"replay": fields["replay"] and Replay(**fields["replay"])})

    def dump(self) -> str:
        return json.dumps(asdict(self))

    @property
    def state(self) -> pb.WebhookState:
        if self.paused:
            return pb.WEBHOOK_STATE_PAUSED
        if self.health.dead:
            return pb.WEBHOOK_STATE_DEAD
        return pb.WEBHOOK_STATE_RETRYING if self.health.error else pb.WEBHOOK_STATE_ACTIVE

    def pausing(self, reason: str, now: int) -> Self:
        return replace(self, paused=reason, paused_since=self.paused_since or now)

    def resuming(self, now: int) -> Self:
        health = self.health.hastened(now)
        # The time of a pause does not count towards dead_after.
        health = replace(health, since=now) if self.paused and not health.dead else health
        return replace(self, paused="", paused_since=0, health=health)

    def describe(self) -> pb.Webhook:
        target, health, replay = self.target, self.health, self.replay
        webhook = pb.Webhook(
            target=target.origin,
            state=self.state,
            since=self.paused_since or health.since,
            reason=self.paused or health.error,
            failures=health.failures,
            next_attempt=0 if self.paused else health.next_attempt,
            stuck_at=pb.Event(**self.stuck_at) if self.stuck_at else None,
            delivered=self.delivered,
            last_delivery=self.last_delivery,
            owner=self.owner,
            header_names=sorted(target.headers),
            batch=target.batch,
            timeout=target.timeout,
            dead_after=target.dead_after,
            has_ca=bool(target.ca),
        )
        if replay:
            shown = pb.WebhookReplay(start=replay.start, end=replay.end, sent=replay.sent)
            webhook.replay.CopyFrom(shown)
        return webhook
