"""The life of one alarm, after the state diagram of ISA-18.2. It does no I/O and has no clock."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

from lineshaft import _times
from lineshaft_monitor.alarms.conditions import Condition

#: An alarm that has returned and that nobody acknowledges leaves the list after this time.
KEEP_RETURNED = 7 * _times.DAY


class State(StrEnum):
    NORMAL = "normal"
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    #: Back to normal, but not acknowledged.
    RETURNED = "returned"
    SHELVED = "shelved"
    SUPPRESSED = "suppressed"


class Action(StrEnum):
    """Each is named for the event that tells of it."""

    RAISE = "raised"
    CLEAR = "cleared"
    ACKNOWLEDGE = "acknowledged"
    SHELVE = "shelved"
    UNSHELVE = "unshelved"
    SUPPRESS = "suppressed"
    UNSUPPRESS = "unsuppressed"


#: Any other pair changes nothing.
NEXT: dict[tuple[State, Action], State] = {
    (State.NORMAL, Action.RAISE): State.UNACKNOWLEDGED,
    (State.NORMAL, Action.SUPPRESS): State.SUPPRESSED,
    (State.UNACKNOWLEDGED, Action.ACKNOWLEDGE): State.ACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Action.CLEAR): State.RETURNED,
    (State.UNACKNOWLEDGED, Action.SHELVE): State.SHELVED,
    (State.UNACKNOWLEDGED, Action.SUPPRESS): State.SUPPRESSED,
    (State.ACKNOWLEDGED, Action.CLEAR): State.NORMAL,
    (State.ACKNOWLEDGED, Action.SHELVE): State.SHELVED,
    (State.ACKNOWLEDGED, Action.SUPPRESS): State.SUPPRESSED,
    (State.RETURNED, Action.RAISE): State.UNACKNOWLEDGED,
    (State.RETURNED, Action.ACKNOWLEDGE): State.NORMAL,
    (State.RETURNED, Action.SHELVE): State.SHELVED,
    (State.SHELVED, Action.SHELVE): State.SHELVED,
    (State.SHELVED, Action.UNSHELVE): State.NORMAL,
    (State.SUPPRESSED, Action.SHELVE): State.SHELVED,
    (State.SUPPRESSED, Action.UNSUPPRESS): State.NORMAL,
}


@dataclass(frozen=True)
class Pending:
    """A change of the condition that waits for its delay."""

    condition: Condition
    #: When the delay is over by the samples' clock, and by ours in case that no more samples come.
    due: int
    wake: int


class Step(NamedTuple):
    """What is to be told, with the condition that it is about."""

    action: Action
    time: int
    condition: Condition
    actor: str = ""
    note: str = ""


@dataclass
class Alarm:
    """The methods change it, and note in `steps` what has happened."""

    #: As it was when it last came to stand.
    condition: Condition
    id: int = 0
    state: State = State.NORMAL
    #: Whether the condition holds, once the delays are applied.
    active: bool = False
    pending: Pending | None = None
    #: Whether its rule is suppressed. That shows once it is active and not shelved.
    suppressed: bool = False
    #: Whether an `alarm.raised` still lacks its `alarm.cleared`.
    announced: bool = False
    raised: int = 0
    cleared: int = 0
    #: How often it has come to stand while it has been in the list.
    count: int = 0
    #: Who has acknowledged or shelved it, when, and what they said.
    actor: str = ""
    handled: int = 0
    note: str = ""
    #: The end of its shelf, or of its time in the list as returned.
    until: int = 0
    #: The id of the first-out alarm of its group.
    group: int = 0
    steps: list[Step] = field(default_factory=list)

    @property
    def reported(self) -> bool:
        """Whether the condition holds, delays aside."""
        return self.active != bool(self.pending)

    @property
    def is_over(self) -> bool:
        return self.state is State.NORMAL and not self.pending

    def report(self, condition: Condition, active: bool | None, now: int) -> None:
        """None says that nobody knows, so that a delay has to start again."""
        if self.pending and self.pending.due <= condition.time:
            self.end_delay(now)
        if active is None or active == self.active:
            self.pending = None
            return
        delay = condition.delay if active else condition.off_delay
        if not self.pending or not delay:
            # The broker would refuse an event with a later time.
            due = min(condition.time + delay, _times.LATEST)
            self.pending = Pending(condition, due, now + delay)
        if not delay:
            self.end_delay(now)

    def end_delay(self, now: int) -> None:
        if not (pending := self.pending):
            return
        self.pending, self.active = None, not self.active
        if self.active:
            self.condition, self.raised, self.cleared = pending.condition, pending.due, 0
            self.count += 1
        else:
            self.cleared = pending.due
        self._settle(pending.due, now, pending.condition)

    def acknowledge(self, actor: str, note: str, now: int) -> None:
        if self._take(Action.ACKNOWLEDGE, now, actor, note):
            self.actor, self.handled, self.note, self.until = actor, now, note, 0

    def shelve(self, until: int, actor: str, reason: str, now: int) -> None:
        if self._take(Action.SHELVE, now, actor, reason):
            self.actor, self.handled, self.note, self.until = actor, now, reason, until
            self.group = 0

    def unshelve(self, actor: str, now: int) -> None:
        if self._take(Action.UNSHELVE, now, actor):
            self.actor, self.handled, self.note, self.until = "", 0, "", 0
            self._settle(now, now, self.condition)

    def expire(self, now: int) -> None:
        if self.state is State.RETURNED:
            self.state, self.until = State.NORMAL, 0
        self.unshelve("", now)

    def suppress(self, suppressed: bool, time: int, now: int) -> None:
        """A condition that outlasts its suppression has its whole delay again."""
        if self.pending and self.pending.due <= time:
            self.end_delay(now)
        self.suppressed = suppressed
        if not suppressed and self.state in (State.SUPPRESSED, State.NORMAL, State.RETURNED):
            self._take(Action.UNSUPPRESS, time, told=self.announced)
            if self.pending or self.condition.delay:
                latest = self.pending.condition if self.pending else self.condition
                holds, self.active, self.pending = self.reported, False, None
                self.report(replace(latest, time=time), holds, now)
        self._settle(time, now, self.condition)

    def withdraw(self, reason: str, now: int) -> None:
        """Its source no longer watches it."""
        if self.announced:
            self.steps.append(Step(Action.CLEAR, now, self.condition, note=reason))
        self.state, self.pending, self.active, self.announced = State.NORMAL, None, False, False

    def _settle(self, time: int, now: int, condition: Condition) -> None:
        """Brings the state into line with `active`."""
        if self.state is State.SHELVED:
            return
        if self.active and self.suppressed:
            if self.state is State.RETURNED:
                self.state = State.NORMAL
            self._take(Action.SUPPRESS, time, told=self.announced)
            self.until = self.group = 0
        elif self.active:
            if self._take(Action.RAISE, time):
                self.announced, self.until = True, 0
                self.actor, self.handled, self.note = "", 0, ""
        else:
            self._take(Action.UNSUPPRESS, time, told=False)
            if self._take(Action.CLEAR, time, told=False) and self.state is State.RETURNED:
                self.until = now + KEEP_RETURNED
            if self.announced:
                self.announced = False
                self.steps.append(Step(Action.CLEAR, time, condition))

    def _take(
        self, action: Action, time: int, actor: str = "", note: str = "", told: bool = True
    ) -> bool:
        if not (state := NEXT.get((self.state, action))):
            return False
        self.state = state
        if told:
            self.steps.append(Step(action, time, self.condition, actor, note))
        return True

    def data(self, step: Step) -> dict[str, Any]:
        """For the event that tells of a step."""
        member = self.group not in (0, self.id)
        data = step.condition.data() | {"id": self.id, "group": self.group if member else None}
        if step.action is Action.SHELVE:
            data["until"] = _times.iso(self.until)
        if step.note:
            data["note" if step.action is Action.ACKNOWLEDGE else "reason"] = step.note
        return data
