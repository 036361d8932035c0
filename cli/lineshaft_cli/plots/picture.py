"""Plots as PNG."""

import itertools
import logging
import warnings
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from matplotlib import color_sequences, font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lineshaft_chassis.tables import layouts
from lineshaft_cli import output
from lineshaft_cli.plots.traces import BAD, UNCERTAIN, Chart, Trace

_INCHES, _DPI = 12, 125
#: The characters of a path that fit above a panel.
_TITLE = 80
#: With more rows than this, a mark on each would hide the line.
_MARKS = 150
_FLAWS = {UNCERTAIN: ("uncertain", "#ffd98a"), BAD: ("bad", "#f4b0b0")}
_BAND = "#9ec5e8"
#: A colour for each state that a plot may hold: the strong ones first.
_COLOURS = [
    *color_sequences["tab10"],
    *color_sequences["Set3"][:8],
    *color_sequences["tab20b"],
    "k",
    "m",
]
#: The first is matplotlib's own. The others, where they are installed, have what it lacks.
_FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans")


def write(chart: Chart, out: BinaryIO) -> None:
    """A panel for each signal, so that none is dwarfed by another."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    installed = font_manager.get_font_names()
    # Without this, text between two "$" would be read as a formula.
    settings = {"text.parse_math": False, "font.family": [f for f in _FONTS if f in installed]}
    by_path = itertools.groupby(chart.traces, _path)
    panels = [list(traces) for _, traces in by_path]
    with style.context(["default", settings]), warnings.catch_warnings(record=True) as caught:
        height = max(1.9 * len(panels) + 0.8, 4.5)
        figure = Figure((_INCHES, height), _DPI, layout="constrained")
        axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for panel, traces in zip(axes, panels, strict=True):
            (_line if isinstance(traces[0].key, str) else _states)(panel, traces, chart)
            title = _path(traces[0])
            title = title if len(title) <= _TITLE else "…" + title[-_TITLE:]
            panel.set_title(
                title + f"  ({chart.caption})" * bool(chart.caption), loc="left", size=11
            )
            panel.grid(alpha=0.3)
            panel.set_axisbelow(True)
            panel.spines[["top", "right"]].set_visible(False)
        ticks = chart.ticks(10)
        axes[-1].set_xticks([place for place, _ in ticks], [text for _, text in ticks])
        axes[-1].set_xlabel(chart.footer)
        figure.savefig(out, format="png")
    if any("Glyph" in str(each.message) for each in caught):
        output.tell('warning: some letters show as boxes. Install the font "Noto Sans CJK".')


def _path(trace: Trace) -> str:
    return output.printable(trace.key if isinstance(trace.key, str) else trace.key[0])


def _line(panel: Axes, traces: Sequence[Trace], chart: Chart) -> None:
    [trace] = traces
    panel.set(xlim=(-0.01, 1.01), ylim=(-0.06, 1.06))
    if trace.error is not None:
        places = chart.places(trace.times)
        panel.fill_between(places, *trace.band(), color=_BAND, linewidth=0, label="95% error")
    _shade(panel, trace, chart)
    if trace.is_empty:
        panel.set_yticks([])
        panel.text(0.5, 0.5, "no values", ha="center", color="grey")
        return
    x, (y, ticks) = chart.places(trace.times), trace.scale(7)
    panel.set_yticks([place for place, _ in ticks], [_short(text) for _, text in ticks])
    if chart.raw:
        # A value holds up to a bad sample, also where a slope leads to a good one.
        gaps = np.flatnonzero(np.isnan(y[1:])) + 1
        x, y = np.insert(x, gaps, x[gaps]), np.insert(y, gaps, y[gaps - 1])
    steps = "default" if trace.sloped or not chart.raw else "steps-post"
    panel.plot(x, y, drawstyle=steps, linewidth=1, color="C0")
    # A line without length does not show.
    padded = np.concatenate([[np.nan], y, [np.nan]])
    firsts, lasts = (np.isnan(each) & ~np.isnan(y) for each in (padded[:-2], padded[2:]))
    marked = np.flatnonzero(firsts)[x[lasts] - x[firsts] < 2 / (_INCHES * _DPI)]
    if not chart.raw and len(x) <= _MARKS:
        marked = np.arange(len(x))
    panel.plot(x[marked], y[marked], ".", color="C0", markersize=3 if chart.raw else 6)


def _shade(panel: Axes, trace: Trace, chart: Chart) -> None:
    for quality, (name, colour) in _FLAWS.items():
        if len(flaws := chart.flaws(trace, quality)):
            # The edge keeps a stretch in sight, however short it is.
            pixels = np.unique(flaws.round(4), axis=0).tolist()
            bars = [(first, last - first) for first, last in pixels]
            edge = 1 if chart.raw or len(trace.times) > _MARKS else 6
            panel.broken_barh(bars, (-1, 3), color=colour, linewidth=edge, label=name, zorder=0)
    if trace.quality.any():
        panel.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0
        )


def _states(panel: Axes, traces: Sequence[Trace], chart: Chart) -> None:
    """The times in the states of one signal, stacked."""
    times = np.unique(np.concatenate([trace.times for trace in traces]))
    x = chart.places(times)
    width = np.median(np.diff(x)) if len(x) > 1 else 1 - x[0] or 1
    widths = np.minimum(np.diff(x, append=np.inf), width) * (0.9 if len(x) <= _MARKS else 1)
    edges = np.column_stack([x, x + widths]).ravel()
    bottom, bars, names = np.zeros(len(x)), [], []
    for number, trace in enumerate(traces):
        top = bottom.copy()
        top[np.searchsorted(times, trace.times)] += np.nan_to_num(trace.values)
        low, high = (np.column_stack([each, 0 * each]).ravel() for each in (bottom, top))
        colour = "lightgrey" if trace.key[1] is None else _COLOURS[number]
        bars.append(panel.fill_between(edges, low, high, step="post", linewidth=0, color=colour))
        names.append(_short(output.printable(layouts.state(trace.key[1]))))
        bottom = top
    panel.set_ylim(bottom=0)
    panel.set_ylabel("seconds")
    panel.ticklabel_format(axis="y", style="plain")
    columns = 1 + len(bars) // 8
    panel.legend(
        bars[::-1],
        names[::-1],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
    )


def _short(text: str) -> str:
    return text if len(text) <= 24 else text[:23] + "…"
