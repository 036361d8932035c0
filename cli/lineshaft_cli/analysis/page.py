"""The report: one HTML file with no script, which asks the network for nothing."""

import html
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files

import numpy as np

from lineshaft import _times
from lineshaft._importing.account import many
from lineshaft_cli import output
from lineshaft_cli.analysis import figures, telling
from lineshaft_cli.analysis.figures import Envelope, Stretch
from lineshaft_cli.analysis.scoring import Alarm, Analysis
from lineshaft_monitor.detection import WARM_UP

#: The signals that are plotted, the alarms that are listed, and those that are shown closely.
MAX_PLOTS, MAX_LISTED, MAX_CLOSE_UPS = 200, 500, 12
#: The columns of one plot, and of all plots together.
_COLUMNS, _ALL_COLUMNS = 1000, 40_000
_WIDE, _NARROW, _FLAT = (1084, 190), (530, 190), (1084, 120)
#: The samples that a close-up shows before its alarm, and the most that it shows of the alarm.
_BEFORE, _DURING = 120, 400
_MAX_NAME = 200
_LEGEND = {"value": "value", "expected": "expected", "band": "usual range"}
_LEGEND |= {"alarm": "alarm", "learning": "learning", "bad": "bad sample"}


def render(found: Analysis) -> str:
    return "\n".join(_Page(found).lines()) + "\n"


def _text(text: str) -> str:
    return html.escape(output.printable(text))


def _name(name: str) -> str:
    return _text(name if len(name) <= _MAX_NAME else name[: _MAX_NAME - 1] + "…")


def _strongest(alarms: Sequence[Alarm], most: int) -> list[Alarm]:
    chosen = sorted(alarms, key=lambda alarm: -alarm.raised.score)[:most]
    return sorted(chosen, key=lambda alarm: alarm.number)


class _Page:
    def __init__(self, found: Analysis) -> None:
        self._found, source, signals = found, found.source, found.signals
        ranked = np.lexsort((-signals["score"], signals["alarms"] == 0))[:MAX_PLOTS].tolist()
        columns = min(_COLUMNS, _ALL_COLUMNS // len(ranked))
        self._plots = {
            signal: Envelope(source.start, source.end, columns, found.zone)
            for signal in sorted(ranked, key=lambda n: (not signals["alarms"][n], n))
        }
        self._score = Envelope(source.start, source.end, _COLUMNS, found.zone)
        self._listed = _strongest(found.alarms, MAX_LISTED)
        self._numbers = {alarm.number for alarm in self._listed}
        self._of: dict[int, list[Alarm]] = {}
        for alarm in found.alarms:
            self._of.setdefault(alarm.raised.signals[0], []).append(alarm)
        plotted = [alarm for alarm in self._listed if alarm.raised.signals[0] in self._plots]
        self._close = [(each, self._around(each)) for each in _strongest(plotted, MAX_CLOSE_UPS)]
        #: For each plotted signal, the time up to which it was only learnt.
        self._learnt: dict[int, int] = {}
        self._fill()

    def _around(self, alarm: Alarm) -> Envelope:
        found, source, raised = self._found, self._found.source, alarm.raised
        signal = raised.signals[0]
        step = (source.end - source.start) // int(found.signals["samples"][signal]) + 1
        before = step * max(_BEFORE, 2 * found.period(signal))
        lasted = min(max(self._end(alarm) - raised.time, 0), max(_DURING * step, before))
        start, end = raised.time - before, raised.time + lasted + before // 3
        return Envelope(max(start, source.start), min(end, source.end), 450, found.zone)

    def _fill(self) -> None:
        left = dict.fromkeys(self._plots, self._found.settings.train or WARM_UP)
        for batch, seen in self._found.trace():
            self._score.add(batch["time"], seen.score[None])
            order = np.argsort(batch["signal"], kind="stable")
            signals = batch["signal"][order]
            lines = np.stack([batch["value"], seen.expected, seen.low, seen.high])
            for signal, plot in self._plots.items():
                own = order[slice(*np.searchsorted(signals, [signal, signal + 1]))]
                times, part = batch["time"][own], lines[:, own]
                close = [each for alarm, each in self._close if alarm.raised.signals[0] == signal]
                for envelope in (plot, *close):
                    envelope.add(times, part)
                if len(learning := times[~np.isnan(part[0])][: left[signal]]):
                    left[signal] -= len(learning)
                    self._learnt[signal] = int(learning[-1])
        self._score.lowest = self._score.highest  # as a row has the score of its worst signal

    def lines(self) -> Iterator[str]:
        found = self._found
        style = files(__package__).joinpath("page.css").read_text("utf-8")
        yield '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">'
        policy = "default-src 'none'; style-src 'unsafe-inline'"
        yield f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
        yield f"<title>Analysis of {_name(found.file.name)}</title>\n<style>\n{style}</style>"
        yield '<main>\n<p class="quiet">Lineshaft analysis</p>'
        yield f"<h1>{_name(found.file.name)}</h1>"
        yield from self._summary()
        if found.alarms:
            yield from self._alarms()
        yield from self._signals()
        yield "</main>\n</html>"

    def _summary(self) -> Iterator[str]:
        found, source, train = self._found, self._found.source, self._found.settings.train
        share = found.rows_in_alarm / source.rows
        facts = {
            "alarm" + "s" * (found.alarm_count != 1): f"{found.alarm_count:,}",
            "signals with an alarm": f"{len(self._of):,} of {len(found.names):,}",
            f"of {many(source.rows, 'row')} in alarm": "under 0.1%"
            if 0 < share < 0.001
            else f"{share:.1%}",
            "recorded": telling.duration(source.end - source.start),
        }
        cards = (f"<div><b>{figure}</b>{name}</div>" for name, figure in facts.items())
        yield f'<div class="facts">{"".join(cards)}</div>'
        first = ""
        if found.alarms:
            words = telling.described(found, alarm := found.alarms[0])
            first = f"The first came at {self._clock(alarm.raised.time)}: "
            first += f"<b>{_name(words['signal'])}</b> {_name(words['what'])}."
        yield f'<p class="lead">{telling.summary(found)} {first}</p>'
        for warning in telling.warnings(found):
            yield f'<p class="warning">Warning: {_text(warning)}</p>'
        learning = f"The first {many(train or WARM_UP, 'value')} of each signal " + (
            "are taken as healthy." if train else "are for learning, and raise no alarm."
        )
        remarks = " ".join([f"{self._score.chart.footer}.", learning, *telling.remarks(found)])
        yield f'<p class="quiet">{_text(remarks)}</p>'
        yield "<h2>Score</h2>"
        yield (
            '<p class="quiet">The evidence of something new in any signal, from 0 to 1. It is high '
            "where a trouble starts. An alarm stands until the trouble ends.</p>"
        )
        shades = self._shades(found.alarms)
        yield figures.svg(self._score, shades, "score", _FLAT, (-0.02, 1.02))

    def _alarms(self) -> Iterator[str]:
        found = self._found
        yield "<h2>Alarms</h2>"
        if len(self._listed) < found.alarm_count:
            yield f'<p class="quiet">These are the {len(self._listed)} with the highest scores.</p>'
        titles = ("No.", "Raised", "Row", "Lasted", "Signal", "What", "Expected", "Seen", "Score")
        yield '<div class="scroll"><table>'
        yield f"<thead><tr>{''.join(f'<th>{title}</th>' for title in titles)}</tr></thead>"
        shown = {alarm.number for alarm, _ in self._close}
        for alarm in self._listed:
            words, signal, n = (
                telling.described(found, alarm),
                alarm.raised.signals[0],
                alarm.number,
            )
            name = _name(words["signal"])
            cells = [
                f'<a href="#close-{n}">{n}</a>' if n in shown else n,
                *(self._clock(alarm.raised.time), words["row"], words["lasted"]),
                f'<a href="#signal-{signal}">{name}</a>' if signal in self._plots else name,
                *(_name(words["what"]), words["expected"], words["seen"]),
                f"{alarm.raised.score:.2f}",
            ]
            yield f'<tr id="alarm-{n}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        yield "</table></div>"
        every = len(self._close) == found.alarm_count
        yield f"<h2>{'Each alarm' if every else 'The strongest alarms'}, closely</h2>{_legend()}"
        yield '<div class="pairs">'
        size = _NARROW if len(self._close) > 1 else _WIDE
        for alarm, envelope in self._close:
            words, n = telling.described(found, alarm), alarm.number
            expected = f", where {words['expected']} was expected" * bool(words["expected"])
            yield (
                f'<figure id="close-{n}"><figcaption><b>{n}. {_name(words["signal"])}</b> '
                f"{_name(words['what'])}<br><span>{self._clock(alarm.raised.time)}: "
                f"{words['seen'] or 'no value'}{expected}</span></figcaption>"
            )
            yield figures.svg(envelope, self._shades([alarm]), f"alarm {n}", size)
            yield "</figure>"
        yield "</div>"

    def _signals(self) -> Iterator[str]:
        found = self._found
        yield "<h2>Signals</h2>"
        if len(self._plots) < len(found.names):
            yield (
                f'<p class="quiet">These are {len(self._plots)} of {len(found.names):,}: first '
                "those with alarms, then those with the highest scores.</p>"
            )
        yield _legend()
        for signal, envelope in self._plots.items():
            record, period = found.signals[signal], found.period(signal)
            facts = [many(int(record["alarms"]), "alarm") if record["alarms"] else "no alarm"]
            facts += [many(int(record["samples"]), "sample")]
            facts += [f"{record['bad']:,} bad"] * bool(record["bad"])
            if record["bad"] < record["samples"]:
                ends = telling.told_apart(float(record["lowest"]), float(record["highest"]))
                facts += ["always {}".format(*ends) if len({*ends}) < 2 else " to ".join(ends)]
            facts += [f"a cycle of {period:,} samples"] * (period > 1)
            yield (
                f'<figure id="signal-{signal}"><figcaption><b>{_name(found.names[signal])}</b> '
                f"<span>{' · '.join(facts)}</span></figcaption>"
            )
            shades = self._shades(self._of.get(signal, ()))
            if signal in self._learnt:
                start = found.source.start
                shades.append(Stretch(start, self._learnt[signal], "learning", "learning"))
            yield figures.svg(envelope, shades, f"signal {signal + 1}", _WIDE)
            yield "</figure>"

    def _shades(self, alarms: Iterable[Alarm]) -> list[Stretch]:
        return [
            Stretch(
                alarm.raised.time,
                self._end(alarm),
                "alarm",
                f"alarm {alarm.number}",
                f"alarm-{alarm.number}" * (alarm.number in self._numbers),
            )
            for alarm in alarms
        ]

    def _end(self, alarm: Alarm) -> int:
        return alarm.cleared.time if alarm.cleared else self._found.source.end

    def _clock(self, time: int) -> str:
        return f"{_times.to_datetime(time, self._found.zone):%Y-%m-%d %H:%M:%S}"


def _legend() -> str:
    keys = (f'<span><i class="{kind}"></i>{name}</span>' for kind, name in _LEGEND.items())
    return f'<p class="legend">{"".join(keys)}</p>'
