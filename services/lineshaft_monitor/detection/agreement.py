"""Whether the signals of a group still agree.

Samples gather in a row until one signal comes again. The group's covariance picks for each
signal the one or two others that explain it best, and a gauge watches what they leave over.
"""

import math

from lineshaft.estimation._kernels.compiler import Array, step
from lineshaft_monitor.detection import gauge
from lineshaft_monitor.detection.layout import AGREEMENT, BLOCK, DISAGREEMENT, LEVEL, Record
from lineshaft_monitor.detection.settings import MAX_GROUP, WARM_UP

_MEMORY = 4000
#: A partner must leave at most this share of the variance unexplained.
_LEFT = 0.25
#: A second partner, or another choice, must leave at most this share of that.
_BETTER = 0.5
#: Partners that turn out to leave more than this share are dropped.
_LOST = 0.5


@step
def close_row(g: Record, signals: Array, work: Array) -> None:
    """Leaves each member's `strength`, where 1 is its limit, and the seat of the `worst`."""
    disputes = 0
    for i in range(MAX_GROUP):
        work[MAX_GROUP + i] = 0.0
        if g.members[i] < 0:
            continue
        s = signals[g.members[i]]
        disputes += s.conditions[DISAGREEMENT].raised
        if s.relation.fresh and s.relation.sound:
            if not g.count[i]:
                # It starts anew, perhaps in another unit, and some others may miss this row.
                for j in range(MAX_GROUP):
                    g.moments[_at(i, j)] = 0.0
            g.count[i] += 1
            g.means[i] += (s.relation.value - g.means[i]) / min(g.count[i], _MEMORY)
            work[i], work[MAX_GROUP + i] = s.relation.value - g.means[i], 1.0
            for j in range(i + 1):
                if work[MAX_GROUP + j]:
                    at, count = _at(i, j), min(g.count[i], g.count[j], _MEMORY)
                    g.moments[at] += (work[i] * work[j] - g.moments[at]) / count
    g.worst, worst, disputed = -1, 0.0, disputes > 0
    for i in range(MAX_GROUP):
        if g.members[i] >= 0:
            s = signals[g.members[i]]
            if work[MAX_GROUP + i] and g.count[i] % (2 * BLOCK) == 0 and not disputed:
                _pick(g, s, i)
            if s.relation.fresh and s.relation.partner >= 0:
                _compare(g, signals, s, disputed)
            if s.relation.strength > worst and not disputed:
                g.worst, worst = i, s.relation.strength
    for i in range(MAX_GROUP):
        if g.members[i] >= 0:
            signals[g.members[i]].relation.fresh = 0


@step
def restart(s: Record) -> None:
    s.relation.count, s.relation.strength = 0, 0.0
    gauge.restart(s.gauges[AGREEMENT], 0.0)


@step
def _at(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@step
def _left(g: Record, i: int, j: int, k: int) -> float:
    """The share of i's variance that j and k leave, where k may be j or -1."""
    m = g.moments
    if j < 0 or i in (j, k) or g.count[j] < BLOCK or (k >= 0 and g.count[k] < BLOCK):
        return 1.0
    ii, ij, jj = m[_at(i, i)], m[_at(i, j)], m[_at(j, j)]
    if ii <= 0 or jj <= 0:
        return 1.0
    left = ii - ij * ij / jj
    if k >= 0:
        jk, kk = m[_at(j, k)], m[_at(k, k)]
        own = kk - jk * jk / jj
        if own > 1e-3 * kk:
            left -= (m[_at(i, k)] - ij * jk / jj) ** 2 / own
    # Signals of different rates are not averaged over the same rows, so it may be negative.
    # Far below zero, the moments do not belong together and show nothing.
    return float(max(left / ii, 1e-4)) if left > -ii else 1.0


@step
def _pick(g: Record, s: Record, i: int) -> None:
    r, first, second, best = s.relation, i, -1, 0.9
    for j in range(MAX_GROUP):
        left = _left(g, i, j, j)
        if left < best:
            first, best = j, left
    alone = best
    for k in range(MAX_GROUP):
        left = _left(g, i, first, k)
        if left < min(best, _BETTER * alone):
            second, best = k, left
    if best < min(_LEFT, _BETTER * _left(g, i, r.partner, r.second)):
        r.partner, r.second = first, second
        restart(s)


@step
def _compare(g: Record, signals: Array, s: Record, disputed: bool) -> None:
    r, meter = s.relation, s.gauges[AGREEMENT]
    one, two = g.members[r.partner], g.members[r.second if r.second >= 0 else r.partner]
    if min(one, two) < 0:
        r.partner, r.second, r.strength = -1, -1, 0.0
        return
    a, b = signals[one], signals[two]
    for other in (a, b):
        late = abs(float(other.relation.time) - float(r.time))
        if not other.relation.fresh or late > 1.5 * min(s.clock.step, other.clock.step):
            return
    if not (r.sound and a.relation.sound and b.relation.sound):
        r.strength = r.strength if s.conditions[DISAGREEMENT].raised else 0.0
        return
    m = r.moments
    off = r.value - r.means[0], a.relation.value - r.means[1], b.relation.value - r.means[2]
    explained = 0.0
    if r.count > BLOCK and m[1, 1] > 0:
        explained, shared = m[0, 1] / m[1, 1] * off[1], m[1, 2] / m[1, 1]
        own, left = m[2, 2] - shared * m[1, 2], m[0, 0] - m[0, 1] ** 2 / m[1, 1]
        if own > 1e-3 * m[2, 2]:
            explained += (m[0, 2] - shared * m[0, 1]) / own * (off[2] - shared * off[1])
            left -= (m[0, 2] - shared * m[0, 1]) ** 2 / own
        # Unlike the group's moments, these come from the same rows.
        if r.count >= WARM_UP and left > _LOST * m[0, 0] and not disputed:
            r.partner, r.second, r.strength = -1, -1, 0.0
            return
        apart = gauge.read(meter, off[0] - explained, not disputed)
        r.expected, r.seen = r.means[0] + explained, r.value
        limit = max(meter.limit, s.gauges[LEVEL].least, 1e-3 * math.sqrt(m[0, 0]))
        known = meter.live.count >= WARM_UP or (disputed and meter.trusted.count > 0)
        r.strength = abs(apart) / limit if known else 0.0
    if not disputed:
        r.count += 1
        rate = 1 / min(r.count, _MEMORY)
        for i in range(3):
            r.means[i] += rate * off[i]
            for j in range(3):
                m[i, j] = (1 - rate) * (m[i, j] + rate * off[i] * off[j])
