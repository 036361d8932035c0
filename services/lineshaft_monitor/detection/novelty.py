"""How new a sample is, against all that came before it, healthy or not.

Several views of the signal each keep their range. A sample is new by how far a view leaves its
range, as a share of that range. That assumes no distribution, so it suits spiky signals too.
"""

from lineshaft.estimation._kernels.compiler import step
from lineshaft_monitor.detection.layout import BLOCK, VIEWS, Record

#: The smoothing of the views: the value, the innovation's size, and the level less its slow mean.
_SPANS = 1.0, 32.0, 1.0, 4.0, 16.0, 64.0
#: For so many samples after a score, only one that is twice as high is news.
_REFRACTORY = 2 * BLOCK
#: No view leaves its range by more than this many times its width, so a glitch fades.
_WIDEST = 30.0
#: In samples: how long a range takes to shrink to a third.
_MEMORY = 20_000


@step
def observe(n: Record, value: float, level: float, innovation: float, period: int) -> float:
    n.count += 1
    n.age += 1
    n.base = level if n.age == 1 else n.base + n.views[2] / min(n.age, 1000)
    beyond = 0.0
    for i in range(VIEWS):
        age = n.age if i else n.count
        seen = value if i == 0 else abs(innovation) if i == 1 else level - n.base
        n.views[i] += (seen - n.views[i]) / min(_SPANS[i], age)
        x, r = n.views[i], n.ranges[i]
        if age <= max(3 * BLOCK, period):
            for j in range(3):
                r[j, 0], r[j, 1] = (min(r[j, 0], x), max(r[j, 1], x)) if age > 4 else (x, x)
        width = r[2, 1] - r[2, 0]
        if width > 1e-12:
            x = n.views[i] = min(max(x, r[2, 0] - _WIDEST * width), r[2, 1] + _WIDEST * width)
            beyond = max(beyond, (x - r[2, 1]) / width, (r[2, 0] - x) / width)
        r[0, 0], r[0, 1] = min(r[0, 0], x), max(r[0, 1], x)
        if n.count % BLOCK == 0:
            fade = BLOCK / _MEMORY * width / 2
            r[2, 0], r[2, 1] = min(r[2, 0] + fade, r[1, 0]), max(r[2, 1] - fade, r[1, 1])
            r[1, 0], r[1, 1], r[0, 0], r[0, 1] = r[0, 0], r[0, 1], x, x
    return beyond


@step
def news(n: Record, amount: float) -> float:
    """Passes on an amount only where it does not repeat the last one."""
    n.since += 1
    if amount <= 0 or (n.since <= _REFRACTORY and amount < 2 * n.last):
        return 0.0
    n.since, n.last = 0, amount
    return amount
