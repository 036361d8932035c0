"""Which alarms belong together. It does no I/O and has no clock."""

from dataclasses import dataclass, field

from lineshaft import _times
from lineshaft_monitor.alarms.conditions import Condition

#: A flood begins with more than 10 alarms in 10 minutes, and ends with fewer than 5 (ISA-18.2).
WINDOW, BEGIN, END = 10 * _times.MINUTE, 10, 5
#: The time after a first-out alarm in which others of its cause join it.
TOGETHER = 30 * _times.SECOND
#: These count towards a flood, but are never hidden in its group.
URGENT = ("critical", "high")


@dataclass
class Floods:
    #: The latest alarms that were news to an operator: when, and the id, or 0 for an urgent one.
    recent: list[tuple[int, int]] = field(default_factory=list)
    #: By cause and priority: when its first-out alarm came, and the id of that.
    causes: dict[str, tuple[int, int]] = field(default_factory=dict)
    #: Of the flood that is going on, if one is.
    began: int = 0
    first: int = 0
    count: int = 0

    @property
    def ends(self) -> int:
        """When the flood is over unless more alarms come. 0 without a flood."""
        return self.began and self.recent[-END][0] + WINDOW

    def add(self, id: int, condition: Condition, now: int) -> int:
        """Gives the group of an alarm that is raised, or 0."""
        group = 0
        if condition.cause:
            self.causes = {k: v for k, v in self.causes.items() if now - v[0] < TOGETHER}
            cause = f"{condition.priority} {condition.cause}"
            if (group := self.causes.setdefault(cause, (now, id))[1]) != id:
                return group
        # A group with a cause of its own says more than the flood would.
        apart = bool(group) or condition.priority in URGENT
        self.recent = [*self.recent[-BEGIN:], (now, 0 if apart else id)]
        if self.began:
            self.count += 1
        elif len(self.recent) > BEGIN and now - self.recent[0][0] < WINDOW:
            self.began, self.count = now, len(self.recent)
        if self.began and not self.first:
            self.first = next(iter(self.members()), 0)
        return group if apart else self.first

    def members(self) -> list[int]:
        """Those of the latest alarms that a flood takes in."""
        return [id for _, id in self.recent if id]

    def end(self) -> None:
        self.recent, self.began, self.first, self.count = self.recent[1 - END :], 0, 0, 0
