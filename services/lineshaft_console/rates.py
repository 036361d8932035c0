"""How often each caller may ask."""

MAX_KNOWN = 10_000


class Rates:
    """A token bucket for each name, kept as the time at which it is full again."""

    def __init__(self, per_second: float, burst: int) -> None:
        self._cost, self._depth = 1 / per_second, burst / per_second
        self._full_at: dict[str, float] = {}

    def allows(self, name: str, now: float) -> bool:
        return self._full_at.get(name, now) + self._cost <= now + self._depth

    def spend(self, name: str, now: float) -> None:
        self._full_at[name] = max(self._full_at.pop(name, now), now) + self._cost
        if len(self._full_at) > MAX_KNOWN:
            del self._full_at[next(iter(self._full_at))]
