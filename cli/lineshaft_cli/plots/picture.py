"""Plots as PNG."""

import itertools
import logging
import textwrap
import warnings
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lineshaft_cli import output
from lineshaft_cli.export import layouts
from lineshaft_cli.plots.traces import Chart, Trace

_INCHES, _DPI = 12, 125
#: With more rows than this, a mark on each would hide the line.
_MARKS = 150
#: The first is matplotlib's own. The others, where they are installed, have what it lacks.
_FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans")


def write(chart: Chart, out: BinaryIO) -> None:
    """A panel for each signal, so that none is dwarfed by another."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    installed = font_manager.get_font_names()
    # Without this, text between two "$" would be read as a formula.
    settings = {"text.parse_math": False, "font.family": [f for f in _FONTS if f in installed]}
    by_path = itertools.groupby(chart.traces, lambda each: _path(each))
    panels = [list(traces) for _, traces in by_path]
    with style.context(["default", settings]), warnings.catch_warnings(record=True) as caught:
        height = max(1.9 * len(panels) + 0.8, 4.5)
        figure = Figure((_INCHES, height), _DPI, layout="constrained")
        axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for panel, traces in zip(axes, panels, strict=True):
            (_line if isinstance(traces[0].key, str) else _states)(panel, traces, chart)
            title = textwrap.shorten(_path(traces[0]), 1000)[-110:]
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


def _states(panel: Axes, traces: Sequence[Trace], chart: Chart) -> None:
    """The times in the states of one signal, stacked."""
    times = np.unique(np.concatenate([trace.times for trace in traces]))
    x = chart.places(times)
    width = np.median(np.diff(x)) if len(x) > 1 else 1 - x[0] or 1
    widths = np.minimum(np.diff(x, append=np.inf), width) * (0.9 if len(x) <= _MARKS else 1)
    edges = np.column_stack([x, x + widths]).ravel()
    bottom, bars, names = np.zeros(len(x)), [], []
    for trace in traces:
        top = bottom.copy()
        top[np.searchsorted(times, trace.times)] += np.nan_to_num(trace.values)
        low, high = (np.column_stack([each, 0 * each]).ravel() for each in (bottom, top))
        colour = {"color": "lightgrey"} if trace.key[1] is None else {}
        bars.append(panel.fill_between(edges, low, high, step="post", linewidth=0, **colour))
        names.append(_short(output.printable(layouts.state(trace.key[1]))))
        bottom = top
    panel.set_ylim(bottom=0)
    panel.set_ylabel("seconds")
    panel.ticklabel_format(axis="y", style="plain")
    legend = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(bars) // 8}
    panel.legend(bars[::-1], names[::-1], frameon=False, **legend)


def _short(text: str) -> str:
    return text if len(text) <= 24 else text[:23] + "…"
