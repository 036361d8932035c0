"""Answering a request for samples."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import aclosing
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from lineshaft import NotFoundError, _paths, _status, _times
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft._samples import BLOCK_BYTES, FLOAT, TEXT, Block
from lineshaft_definitions.plant import Settings
from lineshaft_historian import aggregates, reduction
from lineshaft_historian.aggregates import Result, UnfitError
from lineshaft_historian.intervals import Window
from lineshaft_historian.question import Question, span
from lineshaft_historian.retention.answers import Answers
from lineshaft_historian.retention.remains import Remains
from lineshaft_historian.rows import Rows
from lineshaft_historian.source import Reading, Source, Steps
from lineshaft_historian.store import Store

__all__ = ["History", "find", "latest", "span"]

_LATEST_AT_ONCE = 1000
#: The series that a pattern matches in vain, and that are each told of.
_NAMED = 5
#: On the wire: a time, a value and a status.
_ROW_BYTES = 20

#: With None wherever the work may pause.
Responses = Iterator[pb.ReadHistoryResponse | None]


async def find(store: Store, *given: str) -> dict[str, int]:
    """The ids of the series that match any pattern, in order of path."""
    patterns = list(map(_paths.pattern, given))
    ids, wild = store.ids, list(filter(_paths.is_pattern, patterns))
    paths = set(patterns).difference(wild)
    for path in patterns:
        if path in paths and path not in ids:
            raise NotFoundError(await asyncio.to_thread(_missing, path, list(ids)))
    if not wild:
        return {path: ids[path] for path in sorted(paths)}
    ids = dict(ids)  # a rename may come meanwhile

    def matching() -> dict[str, int]:
        return {path: ids[path] for path in sorted(paths.union(filter(_paths.matcher(wild), ids)))}

    return await asyncio.to_thread(matching)


def _missing(path: str, known: list[str]) -> str:
    parent = path.rpartition("/")[0] + "/"
    near = [each for each in known if each.startswith(parent)] or known
    hint = suggest(path, near, 'For all that are stored, ask for "#" with --last 1.')
    if any(each.startswith(path + "/") for each in near):
        hint = f'For the signals below it, use "{path}/#".'
    elif "*" in path:
        hint = 'In a pattern, "+" stands for one level and a last "#" for all below.'
    return f'there are no samples of "{path}". {hint}'


async def latest(store: Store, pattern: str) -> AsyncIterator[Block]:
    found = await find(store, pattern)
    paths, ids = list(found), list(found.values())
    reader = await Remains.of(store, ids)
    for index in range(0, len(ids), _LATEST_AT_ONCE):
        some = slice(index, index + _LATEST_AT_ONCE)
        rows = await reader.newest(ids[some])
        blocks = list(rows.by_type(dict(zip(ids[some], paths[some], strict=True))))
        if not blocks and not _paths.is_pattern(pattern):
            raise NotFoundError(f'there are no samples of "{pattern}" yet.')
        for block in blocks:
            # It hides every sample up to its own time, so it must not pass for a current one.
            ahead = block.times > time.time_ns() + _times.FAR_AHEAD
            doubted = np.where(ahead, np.maximum(block.status, _status.UNCERTAIN), block.status)
            yield replace(block, status=doubted)


class History:
    def __init__(self, request: pb.ReadHistoryRequest, timezone: str, settings: Settings) -> None:
        self._question = Question(request, timezone, settings, time.time_ns())

    async def responses(self, store: Store) -> AsyncIterator[pb.ReadHistoryResponse]:
        found = await find(store, *self._question.patterns)
        question, reader = self._question, await Remains.of(store, list(found.values()))
        reader.raw_only = not (question.aggregate or question.points)
        reading, self._answers = Reading(store.database, reader), Answers(store, reader, question)
        async with aclosing(reading.run(self._all(reading, found), _size)) as responses:
            async for response in responses:
                yield response

    def _all(self, reading: Reading, found: Mapping[str, int]) -> Responses:
        warnings, told, unfit = reading.reader.warnings, 0, 0
        sources = (Source(reading, id, path) for path, id in found.items())
        # The first is kept, since it may have to read its first page to close the range.
        kept = list(islice(sources, 1))
        if self._question.aggregate:
            yield from self._question.close(chain(kept, sources))
        for path, id in found.items():
            try:
                yield from self._one(kept.pop() if kept else Source(reading, id, path))
            except UnfitError as error:
                # Among many series, one of text is no reason to refuse the averages of the others.
                if path in self._question.patterns:
                    raise
                if (unfit := unfit + 1) <= _NAMED:
                    warnings.append(f"left out: {error}")
            yield pb.ReadHistoryResponse(warnings=warnings[told:]) if warnings[told:] else None
            told = len(warnings)
        if unfit > _NAMED:
            more = f"left out: {unfit - _NAMED:,} more that have no {self._question.aggregate}."
            yield pb.ReadHistoryResponse(warnings=[more])

    def _one(self, source: Source) -> Responses:
        read = self._aggregated if self._question.aggregate else self._raw
        empty = True
        for response in read(source):
            empty = empty and response is None
            yield response
        self._answers.explain(source)
        if empty:
            yield pb.ReadHistoryResponse(samples=pb.Samples(type=FLOAT, paths=[source.path]))

    def _raw(self, source: Source) -> Responses:
        question = self._question
        if question.last:
            for rows, label in (yield from self._tails(source)):
                yield from self._rows(source, rows, label)
            return
        for start, end, label in question.ranges:
            if question.points:
                yield from self._rows(source, (yield from self._reduced(source, start, end)), label)
            else:
                for rows in source.pages(start, end):
                    yield from self._rows(source, rows, label)
            yield None

    def _rows(self, source: Source, rows: Rows, label: str) -> Responses:
        question = self._question
        for block in rows.blocks(source.path):
            for response in _packed(block, [label] * (len(block) * question.labelled)):
                response.sloped = question.rules(source.path).sloped
                yield response

    def _tails(self, source: Source) -> Steps[list[tuple[Rows, str]]]:
        found, missing = [], self._question.last
        for start, end, label in reversed(self._question.ranges):
            found.append((rows := source.tail(start, end, missing), label))
            if not (missing := missing - len(rows)):
                break
            yield
        return found[::-1]

    def _reduced(self, source: Source, start: int, end: int) -> Steps[Rows]:
        first, last = source.first(start, end), source.last(start, end)
        if first is None or last is None:
            return Rows.join([])
        points = self._question.points // len(self._question.ranges)
        return (yield from reduction.reduced(source.pages(first, last + 1), first, last, points))

    def _aggregated(self, source: Source) -> Responses:
        question, states = self._question, _States(source.path)
        rules = question.rules(source.path)
        for window in question.windows():
            now = question.horizon(source, int(window.edges[-1]))
            steps = self._answers.compute(source, window, rules, now)
            if (results := (yield from steps))[0].state:
                states.add(window, results)
            else:
                yield from _packed(results[0].block, window.labels)
        yield from states.responses()


class _States:
    """Time in state, gathered over all windows, since each state has a row for every interval."""

    def __init__(self, path: str) -> None:
        self._path, self._intervals = path, 0
        self._states: dict[str, None] = {}
        self._windows: list[tuple[Sequence[str], dict[str, Block]]] = []

    def add(self, window: Window, results: Sequence[Result]) -> None:
        self._windows.append((window.labels, {each.state: each.block for each in results}))
        self._states |= dict.fromkeys(each.state for each in results)
        self._intervals += len(results[0].block)
        aggregates.check_states(self._path, len(self._states.keys() - {"null"}), self._intervals)

    def responses(self) -> Responses:
        for state in sorted(self._states, key="null".__eq__):
            for labels, blocks in self._windows:
                if (block := blocks.get(state)) is None:
                    other = next(iter(blocks.values()))
                    block = replace(other, values=np.zeros(len(other)))
                yield from _packed(block, labels, state)


def _packed(
    block: Block, labels: Sequence[str], state: str = ""
) -> Iterator[pb.ReadHistoryResponse]:
    """In messages of about a megabyte."""
    step = BLOCK_BYTES // (_ROW_BYTES + max(map(len, labels), default=0))
    for start in range(0, len(block), step):
        some = block if len(block) <= step else block.take(slice(start, start + step))
        for piece in some.split() if block.type == TEXT else [some]:
            named = labels[start : (start := start + len(piece))]
            yield pb.ReadHistoryResponse(samples=piece.pack(), state_json=state, labels=named)


def _size(response: pb.ReadHistoryResponse) -> int:
    return response.ByteSize()
