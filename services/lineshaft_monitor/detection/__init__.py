"""The detector that the monitor service and `lineshaft analyze` both run. It does no I/O.

    detector = Detector(Settings())
    flow, power = detector.add(group="pump"), detector.add(group="pump")
    found = detector.update(signals, times, values)   # parallel arrays; NaN is a bad sample
    found.score, found.expected, found.low, found.high, found.alarm   # one entry a sample
    for change in found.changes: ...                  # conditions that are raised or clear

    table = score_table(times, values, Settings(train=400))   # values is (rows, signals)
    table.score, table.alarm                          # one entry a row

`score` is the evidence of something *new*, from 0 to 1: it is high where a trouble starts, and
falls while it lasts. `alarm` is the latched state: a condition stands.

Samples are taken in the order given, and how they are cut into batches makes no difference. Give
a group's samples in the order of their times. Nothing is dropped for its time, so a caller that
may see a sample twice filters with `Detector.latest`. `event`, `pause` and `resume` act between
two batches. An object is for one thread at a time.

To save, keep `dump(signal)` and `dump_group(name)`. To load, `add(group, state=...)` each signal,
and then `load_group`. A state that does not fit (another version, period or model) is passed
over, and that signal learns anew. `standing()` gives the conditions that came back.

Importing this package does not load numba. The first `update` compiles, or reads the cache,
so call it off the event loop; `prepare()` does that ahead of time.

docs/detection.md says how it decides.
"""

from lineshaft_monitor.detection.detector import Detector, prepare
from lineshaft_monitor.detection.findings import Change, Findings, Kind
from lineshaft_monitor.detection.settings import (
    MAX_EVENTS,
    MAX_GROUP,
    MAX_ORDER,
    MAX_PERIOD,
    WARM_UP,
    Model,
    Settings,
)
from lineshaft_monitor.detection.table import Table, score_table

__all__ = [
    "MAX_EVENTS",
    "MAX_GROUP",
    "MAX_ORDER",
    "MAX_PERIOD",
    "WARM_UP",
    "Change",
    "Detector",
    "Findings",
    "Kind",
    "Model",
    "Settings",
    "Table",
    "prepare",
    "score_table",
]
