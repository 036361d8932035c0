"""Answering for a range whose raw samples have gone: exactly, or with a word on what is left."""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from lineshaft import _status, _times
from lineshaft._samples import Block, blank
from lineshaft_definitions.history import Rules
from lineshaft_historian import aggregates
from lineshaft_historian.aggregates import Result
from lineshaft_historian.aggregates.frame import Array, Frame, Mask, lengths
from lineshaft_historian.aggregates.page import Fold
from lineshaft_historian.intervals import Window
from lineshaft_historian.question import Question
from lineshaft_historian.reader import FOREVER
from lineshaft_historian.retention import blocks
from lineshaft_historian.retention.amending import Lack, amend
from lineshaft_historian.retention.remains import Remains
from lineshaft_historian.source import Source, Steps
from lineshaft_historian.store import Store

#: The series that one query names for each kind of warning.
_NAMED = 3
_AT_THE_START = ("start_bound", "interpolative")
#: What these give for time without data says just that.
_OF_NOTHING = ("count", "time_in_state")

_ASK = 'Ask for an aggregate such as average or maximum, by "--every {every}" or a multiple of it.'
_RAW = f"The raw samples are gone. {_ASK}"
_PLOT = "A plot shows the first, the lowest, the highest and the last sample of each step."
_LACKS = {
    Lack.CUT: "Inside a step there is no value, nor for an interval that starts or ends there. "
    'Ask by "--every {every}" or a multiple of it, from and to round times on the plant\'s clock.',
    Lack.SAMPLES: f"They have no percentiles, so those intervals have no value. {_ASK}",
    Lack.STATES: "The signal took too many values for them to keep the time in each, so those "
    f"intervals have no value. {_ASK}",
    Lack.TYPE: "The signal changed between numbers and text, so those intervals have no value. "
    "Ask for the time before the change and after it apart.",
}


class Answers:
    """For one query."""

    def __init__(self, store: Store, reader: Remains, question: Question) -> None:
        self._store, self._reader, self._question = store, reader, question
        self._counts: Counter[str] = Counter()
        self._told: set[tuple[int, str]] = set()

    def compute(
        self, source: Source, window: Window, rules: Rules, now: int
    ) -> Steps[list[Result]]:
        """As `aggregates.compute`.

        Samples that are read raw and then rolled up would count twice. So a pass that retention
        has crossed is made again, while retention leaves the series alone.
        """
        store, name, edges = self._store, self._question.aggregate, window.edges
        if source.id not in store.thinned:
            results = yield from aggregates.compute(
                source, [name], edges, rules, now, window.wanted
            )
            if source.id not in store.thinned:
                return results
        attempt = partial(self._attempt, source, window, rules, now)
        if found := (yield from attempt()):
            return found
        store.pinned.append(source.id)
        try:
            while not (found := (yield from attempt())):
                pass
        finally:
            store.pinned.remove(source.id)
        return found

    def explain(self, source: Source) -> None:
        """Warns of what a series that has just been read has lost in the ranges of the query."""
        if source.id not in self._store.thinned:
            return
        question, connection = self._question, source.reading.connection
        start, end = question.extent
        if not question.aggregate:
            if (last := question.last) and len(rows := source.tail(start, end, last)) == last:
                start = int(rows.times[0])
            self._warn_of_steps(source, start, end, _PLOT if question.points else _RAW)
        if horizon := self._reader.horizon(source.id, start, end, connection)[0]:
            until = _times.iso(horizon.last, question.zone)
            text = f'the samples up to {until} were dropped, by "keep" in the plant file.'
            self._warn(source, "dropped", text)

    def _attempt(
        self, source: Source, window: Window, rules: Rules, now: int
    ) -> Steps[list[Result] | None]:
        reading, name, edges = source.reading, self._question.aggregate, window.edges
        start, end = edges[[0, -1]].tolist()

        def stored() -> tuple[list[blocks.Block], blocks.Horizon | None]:
            with closing(blocks.within(reading.connection, source.id, start, end + 1)) as found:
                return list(found), blocks.horizon(reading.connection, source.id)

        def add_spans(frame: Frame, folds: Collection[Fold]) -> Steps[None]:
            for block in before[0]:
                if not _wants_any(frame, block):
                    continue
                if blocks.nearest(reading.connection, source.id, block.first, end + 1) != block:
                    return
                summary = self._reader.summary(block, reading.connection)
                with np.errstate(all="ignore"):
                    for lack, at in amend(folds, frame, summary, name in _AT_THE_START):
                        lacking.setdefault(lack, frame.zeros(bool))[at] = True
                yield

        before, lacking = stored(), dict[Lack, Mask]()
        horizon, bare = self._reader.horizon(source.id, start, end, reading.connection)
        # What is carried over the horizon must not pass for all that its interval held.
        moved = np.maximum(edges, horizon.last + 1) if horizon and bare else edges
        fresh = Source(reading, source.id, source.path)
        results = yield from aggregates.compute(
            fresh, [name], moved, rules, now, window.wanted, add_spans
        )
        if stored() != before:
            return None
        void, doubted = np.zeros((2, len(edges) - 1), bool)
        for lack, mask in lacking.items():
            if len(at := np.flatnonzero(mask)):
                self._warn_of_steps(source, int(edges[at[0]]), int(edges[at[-1] + 1]), _LACKS[lack])
                void |= mask
        if horizon:
            doubted = (edges[:-1] <= horizon.last) & (edges[1:] > horizon.first)
            gone = edges[:-1] != moved[:-1] if name in _AT_THE_START else moved[:-1] == moved[1:]
            void |= gone & (name not in _OF_NOTHING)
        wanted = slice(None) if window.wanted is None else window.wanted
        if results[0].state and moved is not edges:
            lost = lengths(edges[:-1], edges[1:]) - lengths(moved[:-1], moved[1:])
            results = _with_unknown_time(results, lost[wanted] / _times.SECOND)
        mark = partial(
            _marked, edges[:-1][wanted], moved[:-1][wanted], doubted[wanted], void[wanted]
        )
        return [replace(result, block=mark(result.block)) for result in results]

    def _warn_of_steps(self, source: Source, start: int, end: int, rest: str) -> None:
        if not self._is_news(source, rest):
            return
        connection = source.reading.connection
        with closing(blocks.within(connection, source.id, start, end)) as found:
            met = next((b for b in found if len(self._reader.summary(b, connection))), None)
        if met is None:
            return
        whole = partial(blocks.nearest, connection, source.id, _times.EARLIEST, FOREVER)
        times = (whole() or met).first, (whole(backward=True) or met).last
        first, last = (_times.iso(time, self._question.zone) for time in times)
        newest = blocks.nearest(connection, source.id, start, end, backward=True) or met
        every = _times.describe(max(met.every, newest.every))
        text = f"from {first} to {last} there are only roll-ups of {every}. "
        self._warn(source, rest, text + rest.format(every=every))

    def _is_news(self, source: Source, kind: str) -> bool:
        return (source.id, kind) not in self._told and self._counts[kind] <= _NAMED

    def _warn(self, source: Source, kind: str, text: str) -> None:
        if not self._is_news(source, kind):
            return
        self._told.add((source.id, kind))
        self._counts[kind] += 1
        more = " and further signals" * (self._counts[kind] > _NAMED)
        self._reader.warnings.append(f"{source.path}{more}: {text}")


def _wants_any(frame: Frame, block: blocks.Block) -> bool:
    first, last = frame.edges.searchsorted([block.first, block.last], "right").tolist()
    return frame.wanted is None or bool(frame.wanted[max(first - 1, 0) : last].any())


def _with_unknown_time(results: Sequence[Result], seconds: Array) -> list[Result]:
    """So that the times in all states still add up to the length of their interval."""
    *states, last = results
    if last.state != "null":
        return [*results, Result(last.name, replace(last.block, values=seconds), "null")]
    return [*states, replace(last, block=replace(last.block, values=last.block.values + seconds))]


def _marked(starts: Array, moved: Array, doubted: Mask, void: Mask, block: Block) -> Block:
    doubt = doubted & (block.status < _status.UNCERTAIN)
    status = np.where(doubt, block.status & 0xFFFF | _status.UNCERTAIN_DATA_SUBNORMAL, block.status)
    return replace(
        block,
        times=np.where(void | (block.times == moved), starts, block.times),
        values=np.where(void, blank(block.type, 1), block.values),
        status=np.where(void, np.uint32(_status.BAD_NO_DATA), status),
    )
