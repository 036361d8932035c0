"""The detector on NAB and SKAB, and on long healthy signals, as `lineshaft analyze` runs it."""

import json
import time
from datetime import UTC
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from lineshaft._files import recording
from lineshaft._files.options import Options
from lineshaft_cli.analysis.scoring import analysed
from lineshaft_monitor.detection import Detector, Settings, prepare, score_table

DATA = Path(__file__).parents[2] / "shared" / "data"
SKAB, SIGNALS = DATA / "skab", 8
LABELS, TRAIN = ("anomaly", "changepoint"), 400
MOST_FALSE = 0.1355
SENSITIVITIES = 0.8, 0.9, 1.0, 1.1, 1.2


def analyze(found, **settings):
    """The command's score and alarm for each row, and the rows that raise an alarm."""
    options = Options(UTC, ignore=[name for name in found.names if name in LABELS])
    with analysed(found.file, options, Settings(**settings)) as result:
        rows = np.array(result.rows)
    return rows["score"], rows["alarm"], [alarm.row - 1 for alarm in result.alarms]


def sigmoid(x):
    return np.where(x > 3, -1.0, 2 / (1 + np.exp(5 * np.minimum(x, 3))) - 1)


def nab_gains(scores, windows):
    """Scores, and what the sum gains as the threshold falls to each. A miss counts as 0."""
    rows = np.arange(len(scores))
    scores = np.where(rows < min(int(0.15 * len(rows)), 750), 0.0, scores)
    gains = np.full(len(rows), -0.11)
    for left, right in windows:
        width, inside = right - left + 1, scores[left : right + 1]
        gains[right + 1 :] = 0.11 * sigmoid((rows[right + 1 :] - right) / (width - 1))
        # Only a row that scores above all before it can be the window's earliest detection.
        firsts = left + np.flatnonzero(inside > np.maximum.accumulate(np.append(0, inside))[:-1])
        worth = 1 + sigmoid(-(right - firsts + 1) / width) / sigmoid(-1.0)
        gains[left : right + 1] = 0.0
        gains[firsts] = worth - np.append(worth[1:], 0.0)
    return np.array([scores, gains])[:, scores > 0]


def best_threshold(files):
    scores, gains = np.concatenate(list(files), axis=1)
    levels, which = np.unique(-scores, return_inverse=True)
    return -levels[np.bincount(which, gains).cumsum().argmax()]


def earned(files, threshold):
    return sum(gains[scores >= threshold].sum() for scores, gains in files)


def nab():
    folders, counts, raised, hits = {}, {}, 0, 0
    for name, spans in json.loads((DATA / "nab" / "windows.json").read_text()).items():
        found, folder = recording.read(DATA / "nab" / name), name.partition("/")[0]
        edges = np.array(spans, "datetime64[ns]").astype(np.int64)
        inside = [np.flatnonzero((found.times >= a) & (found.times <= b)) for a, b in edges]
        windows = [(rows[0], rows[-1]) for rows in inside]
        scores, _, rows = analyze(found)
        folders.setdefault(folder, []).append(nab_gains(scores, windows))
        counts[folder] = counts.get(folder, 0) + len(windows)
        raised, hits = raised + len(rows), hits + sum(np.isin(rows, r).sum() for r in inside)
    files, total = [file for each in folders.values() for file in each], sum(counts.values())
    threshold, crossed = best_threshold(files), 0.0
    print(
        f"  NAB, {len(files)} files: {50 * earned(files, threshold) / total:.1f} at the best "
        f"threshold, {threshold:.2f}; {50 * earned(files, 0.5) / total:.1f} at 0.5"
    )
    for folder, own in folders.items():
        others = (file for name, each in folders.items() if name != folder for file in each)
        crossed += (gain := earned(own, best_threshold(others)))
        if counts[folder]:
            print(f"    {folder}: {50 * gain / counts[folder]:.0f} on {counts[folder]} windows")
    print(f"    each folder at the others' threshold: {50 * crossed / total:.1f}")
    print(f"    {raised} alarms were raised, {hits} of them inside one of the {total} windows")


def rates(counts):
    """F1 and the false-alarm rate, of rows (TN, FP, FN, TP) that are pooled."""
    tn, fp, fn, tp = np.sum(list(counts), axis=0)
    return 2 * tp / (2 * tp + fp + fn), fp / (fp + tn)


def skab():
    files = {file: recording.read(file) for file in sorted(SKAB.glob("*/*.csv"))}
    healthy = files.pop(SKAB / "anomaly-free" / "anomaly-free.csv")
    counts, delays = {each: {} for each in SENSITIVITIES}, []
    for file, found in files.items():
        faulty = found.values[:, found.names.index("anomaly")] > 0
        for sensitivity, folders in counts.items():
            _, alarm, rows = analyze(found, train=TRAIN, sensitivity=sensitivity)
            cells = np.bincount((2 * faulty + alarm)[TRAIN:], minlength=4)
            folders[file.parent.name] = folders.get(file.parent.name, 0) + cells
            rows = [row for row in rows if faulty[row]]
            if sensitivity == 1 and rows:
                delays.append((found.times[rows[0]] - found.times[faulty.argmax()]) / 1e9)
    for sensitivity, folders in counts.items():
        f1, false = rates(folders.values())
        print(f"  SKAB, sensitivity {sensitivity}: F1 {f1:.3f} at {false:.1%} false alarms")
    crossed = []
    for folder, own in counts[1].items():
        print("    {}: F1 {:.3f} at {:.1%}".format(folder, *rates([own])))
        tried = {s: rates(c for name, c in counts[s].items() if name != folder) for s in counts}
        chosen = max(
            tried, key=lambda s: tried[s][0] if tried[s][1] <= MOST_FALSE else -tried[s][1]
        )
        crossed.append(counts[chosen][folder])
    print("    each folder at the others' sensitivity: F1 {:.3f} at {:.1%}".format(*rates(crossed)))
    print(
        f"    an alarm is raised in {len(delays)} of {len(files)} faults, after a median of "
        f"{np.median(delays):.0f} s and at most {max(delays):.0f} s"
    )
    for train in (TRAIN, 0):
        _, alarm, rows = analyze(healthy, train=train)
        days = (healthy.times[-1] - healthy.times[train]) / 86400e9
        print(
            f"    fault-free, train {train}: {len(rows)} alarms, {len(rows) / days:.0f} a day, "
            f"standing in {alarm[train:].mean():.1%} of the rows; raised in rows {rows}"
        )


def healthy(runs=10, samples=86_400):
    t = np.arange(samples)

    def wander(noise):
        return lfilter([0.1], [1, -0.995], noise())

    kinds = {
        "white noise": lambda noise, _: [noise()],
        "a wandering level": lambda noise, _: [wander(noise) + 0.3 * noise()],
        "a daily swing": lambda noise, r: [10 * np.sin(t / 13_751 + 7 * r.random()) + noise()],
        "a cycle of 37.3 samples": lambda noise, _: [10 * np.sin(t / 37.3 * 2 * np.pi) + noise()],
        "a coarse sensor": lambda noise, _: [np.round(3 * np.sin(t / 2000) + 0.2 * noise())],
        "two signals that agree": lambda noise, _: (
            wander(noise) + 0.1 * np.array([noise(), noise()])
        ),
        "heavy tails (t, 3 degrees)": lambda _, r: [r.standard_t(3, samples)],
    }
    for name, make in kinds.items():
        raised = 0
        for seed in range(runs):
            rng = np.random.default_rng([1, seed])
            values = np.transpose(make(lambda rng=rng: rng.normal(size=samples), rng))
            raised += sum(change.raised for change in score_table(None, values).changes)
        print(f"  {name}: {raised} false alarms in {runs} runs of {samples:,} samples")


def speed(signals=10_000, seconds=60, learnt=5000):
    """Copies of ten signals that are warm, half of them with a cycle."""
    rng, first = np.random.default_rng(0), Detector()

    def feed(detector, count, start, rows):
        t, index = np.arange(start, start + rows).repeat(count), np.tile(np.arange(count), rows)
        values = np.sin(t / 20) * (index % 10 < 5) + 0.2 * rng.normal(size=len(t))
        began = time.process_time()
        detector.update(index, t * 10**9, values)
        return time.process_time() - began

    ten = [first.add("pump") for _ in range(10)]
    feed(first, 10, 0, learnt)
    states, detector = [first.dump(each) for each in ten], Detector()
    for group in map(str, range(signals // 10)):
        for state in states:
            detector.add(group, state=state)
        detector.load_group(group, first.dump_group("pump"))
    spent = sum(feed(detector, signals, learnt + second, 1) for second in range(seconds))
    print(
        f"  {signals:,} signals in groups of ten: {spent / seconds / signals * 1e6:.1f} µs a "
        f"sample; a saved signal has {np.mean([len(each) for each in states]) / 1000:.1f} kB"
    )


def measure(folder):
    prepare()
    for name, run in (("nab", nab), ("skab", skab)):
        if (DATA / name).exists():
            run()
        else:
            print(f"  skipped: the recordings are not at {DATA / name}")
    healthy()
    speed()
