"""Plots in characters, with no colour and no escape codes."""

from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from lineshaft_cli import output
from lineshaft_cli.plots.traces import BAD, UNCERTAIN, Chart, Tick, Trace, number

#: The bit of each of the 4 by 2 dots of a Braille character.
_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_BRAILLE = [" ", *map(chr, range(0x2801, 0x2900))]
_ASCII = str.maketrans("│┤└─┬…", "|++-+~") | dict.fromkeys(range(0x2801, 0x2900), "*")
_FLAWS = {UNCERTAIN: ("?", "uncertain"), BAD: ("x", "bad")}
_MIN_ROWS, _MAX_ROWS, _MAX_LABEL, _MIN_COLUMNS = 4, 20, 24, 20


def write(chart: Chart, out: TextIO, columns: int, lines: int) -> None:
    """A panel for each trace, so that none is dwarfed by another."""
    columns = max(columns, _MIN_COLUMNS)
    rows = min(max((lines - 5) // len(chart.traces) - 2, _MIN_ROWS), _MAX_ROWS)
    scales = [None if each.is_empty else each.scale(rows // 2 + 2) for each in chart.traces]
    labels = [text for each in scales if each for _, text in each[1]]
    margin = min(max(map(output.width, labels), default=0), _MAX_LABEL, columns // 3)
    width = columns - margin - 2
    text = []
    for trace, scale in zip(chart.traces, scales, strict=True):
        text.append(_fitted(_title(trace, chart.caption), columns))
        if scale:
            height = max(len(trace.levels), 2) if trace.levels else rows
            times, y = trace.times, scale[0]
            if not (chart.raw or trace.sloped):
                times, y = np.append(times, min(trace.end, chart.end)), np.append(y, y[-1])
            dots = _dots(chart.places(times), y, trace.sloped, 2 * width, 4 * height)
            for edge in trace.band() if trace.error is not None else ():
                # Dotted, to tell it from the line.
                edges = _dots(chart.places(trace.times), edge, True, 2 * width, 4 * height)
                dots[:, ::3] |= edges[:, ::3]
            text += _panel(dots, scale[1], margin)
        if trace.quality.any():
            text.append(" " * margin + " │" + _flaws(chart, trace, width))
    text += _axis(chart.ticks(max(width // 12, 1)), margin, width)
    text.append(_fitted(chart.footer, columns))
    seen = [q for q in _FLAWS if any(q in trace.quality for trace in chart.traces)]
    text += [", ".join(map(" ".join, map(_FLAWS.__getitem__, seen)))] * bool(seen)
    if any(trace.error is not None for trace in chart.traces):
        text.append(_fitted("Dots above and below an estimate mark its 95% error.", columns))
    whole = "".join(line.rstrip() + "\n" for line in text)
    has_braille = _BRAILLE[1].encode(out.encoding or "ascii", "ignore")
    out.write(whole if has_braille else whole.translate(_ASCII))


def _title(trace: Trace, caption: str) -> str:
    facts = [caption] * bool(caption)
    if trace.is_empty:
        facts.append("no values")
    elif not trace.levels:
        low, high = trace.extremes
        step = (high / 2 - low / 2) / 10
        facts.append(f"min {number(low, step)}, max {number(high, step)}")
    return trace.name + f"  ({'; '.join(facts)})" * bool(facts)


def _dots(
    x: NDArray[np.float64], y: NDArray[np.float64], sloped: bool, width: int, height: int
) -> NDArray[np.bool_]:
    """Each column of dots covers all that the line does within it, so no peak is lost."""
    x, y = x * (width - 1), y * (height - 1)
    # Where the line crosses from one column into the next, it belongs to both.
    borders = np.arange(width - 1) + 0.5
    before = np.searchsorted(x, borders, "right") - 1
    inside = (before >= 0) & (before < len(x) - 1)
    borders, before = borders[inside], before[inside]
    crossing = y[before]
    if sloped:
        slope = (y[before + 1] - crossing) / (x[before + 1] - x[before])
        crossing = crossing + np.nan_to_num(slope) * (borders - x[before])
    column = np.rint(np.concatenate([x, borders - 0.5, borders + 0.5])).astype(int)
    level = np.concatenate([y, crossing, crossing])
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    np.fmin.at(low, column, level)
    np.fmax.at(high, column, level)
    levels = np.arange(height)[::-1, None]
    dots: NDArray[np.bool_] = (levels >= np.rint(low)) & (levels <= np.rint(high))
    return dots


def _panel(dots: NDArray[np.bool_], ticks: Sequence[Tick], margin: int) -> Iterator[str]:
    height, width = dots.shape
    codes = (dots.reshape(height // 4, 4, width // 2, 2) * _DOTS[:, None]).sum(axis=(1, 3))
    labels = {(height - 1 - round(place * (height - 1))) // 4: text for place, text in ticks}
    for row, line in enumerate(codes.tolist()):
        label = _fitted(labels.get(row, ""), margin)
        axis = " ┤" if row in labels else " │"
        yield (
            " " * (margin - output.width(label)) + label + axis + "".join(_BRAILLE[c] for c in line)
        )


def _flaws(chart: Chart, trace: Trace, width: int) -> str:
    line = np.full(width, " ")
    for quality, (sign, _) in _FLAWS.items():
        columns = np.rint(chart.flaws(trace, quality) * (2 * width - 1)).astype(int) // 2
        for first, last in np.unique(columns, axis=0).tolist():
            line[first : last + 1] = sign
    return "".join(line)


def _axis(ticks: Sequence[Tick], margin: int, width: int) -> list[str]:
    line, texts = ["─"] * width, ""
    for place, text in ticks:
        column = round(place * (2 * width - 1)) // 2
        line[column] = "┬"
        start = min(max(margin + 2 + column - len(text) // 2, 0), margin + 2 + width - len(text))
        if start > len(texts) or not texts:
            texts = texts.ljust(start) + text
    return [" " * margin + " └" + "".join(line), texts]


def _fitted(text: str, columns: int) -> str:
    if output.width(text) <= columns:
        return text
    text = text[:columns]
    while text and output.width(text) >= columns:
        text = text[:-1]
    return text + "…"
