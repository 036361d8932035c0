"""Plots as SVG. Each column of a plot keeps its lowest and highest value, so no peak is lost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from html import escape

import numpy as np
from numpy.typing import NDArray

from lineshaft._times import SECOND
from lineshaft_cli.plots.traces import Chart, Trace

Floats = NDArray[np.float64]

#: The rows of an envelope, and of what is added to it.
VALUE, EXPECTED, LOW, HIGH = range(4)
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 14, 8, 22
#: A line breaks where samples are this many times further apart than usual.
_GAP = 8


class Envelope:
    """What a signal, its forecast and its band did within each column of a plot."""

    def __init__(self, start: int, end: int, columns: int, zone: tzinfo) -> None:
        room = SECOND * (start == end)
        self.chart = Chart((), start - room, end + room, zone, "", raw=True)
        self.lowest, self.highest = np.full((2, 4, columns), np.nan)
        self.bad = np.zeros(columns, bool)

    def add(self, times: NDArray[np.int64], lines: Floats) -> None:
        """`lines` is (4, samples), or fewer of its first rows."""
        inside = (times >= self.chart.start) & (times <= self.chart.end)
        columns = np.rint(self.chart.places(times[inside]) * (len(self.bad) - 1)).astype(np.intp)
        for low, high, line in zip(self.lowest, self.highest, lines[:, inside], strict=False):
            np.fmin.at(low, columns, line)
            np.fmax.at(high, columns, line)
        self.bad[columns[np.isnan(lines[VALUE, inside])]] = True


@dataclass(frozen=True)
class Stretch:
    start: int
    end: int
    #: "alarm" or "learning".
    kind: str
    title: str
    link: str = ""


def svg(
    envelope: Envelope,
    stretches: Sequence[Stretch],
    label: str,
    size: tuple[int, int],
    limits: tuple[float, float] | None = None,
) -> str:
    width, height = size[0] - _LEFT - _RIGHT, size[1] - _TOP - _BOTTOM
    if np.isnan(envelope.lowest[VALUE]).all():
        return '<p class="quiet">No values.</p>'
    low, high = limits or _limits(envelope)
    nothing = np.zeros(0, np.int64), np.array([low, high]), np.zeros(0, np.uint32)
    _, ticks = Trace("", *nothing, (), False).scale(max(height // 26, 3))
    x = np.linspace(0, width, len(envelope.bad))
    # Halves, since the distance between two floats may be none.
    half = high / 2 - low / 2 or 1.0
    with np.errstate(all="ignore"):
        bottoms, tops = (
            (height * (1 - (each / 2 - low / 2) / half)).clip(-5, height + 5)
            for each in (envelope.lowest, envelope.highest)
        )
    grid, texts = [], []
    for place, text in ticks:
        y = height * (1 - place)
        grid.append(f"M0 {y:.1f}H{width}")
        texts.append(f'<text x="{_LEFT - 6}" y="{_TOP + y + 4:.0f}" class="y">{text}</text>')
    for place, text in envelope.chart.ticks(max(width // 60, 2)):
        grid.append(f"M{place * width:.1f} 0V{height}")
        at = min(_LEFT + place * width, size[0] - 3.2 * len(text))
        texts.append(f'<text x="{at:.0f}" y="{size[1] - 6}" class="x">{text}</text>')
    band = "".join(
        f"M{_points(x[run], tops[HIGH, run])} {_points(x[run][::-1], bottoms[LOW, run][::-1])}Z"
        for run in _runs(tops[HIGH] + bottoms[LOW], envelope.bad)
    )
    paths = {
        "band": band,
        "grid": "".join(grid),
        "expected": _line(x, bottoms[EXPECTED], tops[EXPECTED], envelope.bad),
        "value": _line(x, bottoms[VALUE], tops[VALUE], envelope.bad),
        "bad": "".join(f"M{at:.0f} {height}v-5" for at in x[envelope.bad]),
    }
    drawn = [f'<path class="{name}" d="{path}"/>' for name, path in paths.items() if path]
    beneath = 1 + bool(band)
    drawn[beneath:beneath] = _shades(envelope.chart, stretches, width, height)
    return (
        f'<svg viewBox="0 0 {size[0]} {size[1]}" role="img" aria-label="{escape(label)}">'
        f'<svg x="{_LEFT}" y="{_TOP}" width="{width}" height="{height}">{"".join(drawn)}</svg>'
        f"{''.join(texts)}</svg>"
    )


def _limits(envelope: Envelope) -> tuple[float, float]:
    """All values, and as much of the band as does not dwarf them."""
    low, high = float(np.nanmin(envelope.lowest[VALUE])), float(np.nanmax(envelope.highest[VALUE]))
    if not (half := high / 2 - low / 2) > 1e-300:
        half = max(abs(low) / 100, 1e-300) if low else 1.0
        return max(low - half, -1.7e308), min(high + half, 1.7e308)
    low = max(float(np.nanmin(envelope.lowest)), low - half) - half * 0.08
    high = min(float(np.nanmax(envelope.highest)), high + half) + half * 0.08
    return max(low, -1.7e308), min(high, 1.7e308)


def _runs(y: Floats, bad: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """The columns that have a value, parted at bad samples and at gaps."""
    if not len(columns := np.flatnonzero(~np.isnan(y))):
        return []
    steps = np.diff(columns)
    broken = np.diff((bad & np.isnan(y)).cumsum()[columns]) > 0
    usual = np.quantile(steps, 0.9) if len(steps) else 1
    return np.split(columns, np.flatnonzero(broken | (steps > _GAP * usual)) + 1)


def _line(x: Floats, bottoms: Floats, tops: Floats, bad: NDArray[np.bool_]) -> str:
    parts = []
    for run in _runs(tops, bad):
        ends = np.column_stack([bottoms[run], tops[run]])
        rising = np.diff(ends.sum(axis=1), prepend=np.inf) < 0
        ends = np.where(rising[:, None], ends, ends[:, ::-1])
        kept = np.column_stack([np.ones(len(run), bool), ends[:, 0] != ends[:, 1]]).ravel()
        parts.append(f"M{_points(x[run].repeat(2)[kept], ends.ravel()[kept])}h0")
    return "".join(parts)


def _points(x: Floats, y: Floats) -> str:
    return " ".join(map("{:g},{:g}".format, x.round(1).tolist(), y.round(1).tolist()))


def _shades(chart: Chart, stretches: Sequence[Stretch], width: int, height: int) -> Iterator[str]:
    covered = {"alarm": -1.0, "learning": -1.0}
    for each in sorted(stretches, key=lambda each: (each.kind == "alarm", each.start)):
        if each.end < chart.start or each.start > chart.end:
            continue
        left, right = (chart.places(np.array([each.start, each.end])).clip(0, 1) * width).tolist()
        # However short an alarm is, it shows. What another has shaded is not shaded again.
        left = min(left, width - 3)
        left, right = max(left, covered[each.kind]), max(right, left + 3)
        if right - left < 2:
            continue
        covered[each.kind] = right
        shade = (
            f'<rect class="{each.kind}" x="{left:.1f}" width="{right - left:.1f}" '
            f'height="{height}"><title>{escape(each.title)}</title></rect>'
        )
        yield f'<a href="#{each.link}">{shade}</a>' if each.link else shade
