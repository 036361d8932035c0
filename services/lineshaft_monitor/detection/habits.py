"""What sort of signal it is, and the pace of its samples."""

import numpy as np

from lineshaft.estimation._kernels.compiler import step
from lineshaft_monitor.detection.layout import MEMORY, REPEATS, Record

#: A change within so many samples of the last is the signal's own movement, not a new setting.
_SOON = 8


@step
def note(h: Record, value: float, frozen: bool) -> None:
    if value != 0.0 and value != 1.0:
        h.analogue = 1
    h.fractional |= value != np.floor(value)
    change = value - h.last
    if change == 0.0:
        h.run += 1
        return
    soon, turned = h.run < _SOON, change * h.direction < 0
    keep = 1 - 1 / 500
    h.changes, h.lively = keep * h.changes + 1, keep * h.lively + soon
    h.turns += soon and turned
    h.rises, h.falls = keep * h.rises + (change > 0), keep * h.falls + (change < 0)
    # A counter falls only to start again.
    h.slips = keep * h.slips + (change < 0 and value > 0.5 * h.last)
    h.quantum = min(h.quantum, abs(change)) if h.quantum else abs(change)
    h.freezes += frozen
    if not frozen:
        h.jitter = h.jitter * (1 - min(h.run, 100) / 101) * 0.99 + 0.01 * turned
    if not frozen or h.freezes >= REPEATS:
        h.longest = max(h.longest, float(h.run))
    h.longest *= 1 - 1 / MEMORY
    h.last, h.direction, h.run = value, 1.0 if change > 0 else -1.0, 0


@step
def measures(h: Record) -> bool:
    """False for constants, booleans, setpoints and counters, whose changes are no faults."""
    # A sawtooth, as of a tank that fills and empties, starts again more often than a meter does.
    counts = h.rises > (50 if h.fractional else 3) * h.falls and h.slips < 0.02 * h.rises
    return bool(h.analogue and h.turns >= 4 and h.lively > 0.3 * h.changes and not counts)


@step
def stillness(h: Record) -> float:
    """How long one value has lasted, where 1 is too long for so noisy a signal."""
    # One that has never repeated a value is noisy, however smooth it looks.
    jitter = h.jitter if h.longest else max(h.jitter, 0.2)
    if jitter < 0.15 or h.run <= h.longest:
        return 0.0
    return float(h.run / max(4.0 * h.longest, 20 / jitter))


@step
def tick(c: Record, time: int) -> int:
    """The steps since the last sample: more than 1 only where a steady pace has a gap."""
    elapsed, c.last = float(time) - float(c.last), time
    steps = elapsed / c.step if c.step else 0.0
    on_time = 0.7 < steps < 1.3
    steady = c.regular > 0.6
    c.regular += 0.05 * (on_time - c.regular)
    if on_time:
        c.step += 0.02 * (elapsed - c.step)
    elif c.regular < 0.2 and elapsed > 0:
        c.step = elapsed
    if steady and steps < 0.5 and c.credit:
        # The gap was a delay, and its samples come in a rush.
        c.credit -= 1
        return 0
    taken = int(min(steps, 1e9) + 0.5) if steady and steps > 1.5 else 1
    c.credit = taken - 1
    return taken
