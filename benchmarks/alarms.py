"""The monitor's detector on the SKAB pump recordings, each signal by itself."""

from pathlib import Path

import numpy as np

from lineshaft._files import recording
from lineshaft_definitions.plant import Monitor
from lineshaft_monitor.detector import Detector

SKAB = Path(__file__).parents[2] / "shared" / "data" / "skab"
EXAMPLE, HEALTHY = SKAB / "valve1" / "0.csv", SKAB / "anomaly-free" / "anomaly-free.csv"
SIGNALS = 8


def alarms(found, threshold):
    """The row, from 1, and the signal of each."""
    rows = np.arange(1, len(found.values) + 1)
    return sorted(
        (change.time, name)
        for name, values in zip(found.names[:SIGNALS], found.values.T, strict=False)
        for change in Detector(Monitor(signals="#", threshold=threshold)).update(
            rows, values, rows[-1]
        )
        if change.raised
    )


def fault(found):
    rows = np.flatnonzero(found.values[:, found.names.index("anomaly")]) + 1
    return range(rows[0], rows[-1] + 1)


def measure(folder):
    if not EXAMPLE.exists():
        print(f"  skipped: the recordings are not at {SKAB}")
        return
    others = {file: recording.read(file) for file in sorted(SKAB.glob("*/*.csv"))}
    example, healthy = others.pop(EXAMPLE), others.pop(HEALTHY)
    hours = healthy.offsets()[-1] / 3600
    print(f"  valve1/0.csv has its fault in rows {fault(example)[0]} to {fault(example)[-1]}")
    for threshold in (4, 3.5, 3):
        hits = sum(
            any(row in fault(each) for row, _ in alarms(each, threshold))
            for each in others.values()
        )
        print(
            f"  threshold {threshold}: an alarm in the fault of {hits} of {len(others)} others; "
            f"{len(alarms(healthy, threshold)) / hours:.1f} an hour when fault-free; "
            f"in valve1/0.csv {alarms(example, threshold)}"
        )
