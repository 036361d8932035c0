"""Samples as a long or a wide table, and events as a table."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft import Event, Series, _status
from lineshaft import v1 as pb
from lineshaft._model import SAMPLE_COLUMNS
from lineshaft_chassis.tables.columns import ABSENT, BAD, NULL, Column, Table
from lineshaft_chassis.tables.joining import Join, Joined

#: The state of the time in which a signal had no usable value.
NO_STATE = "(no value)"
_ROWS = 1 << 15
_EVENTS = 1000
#: Texts are counted as well, so that long ones do not fill the memory.
_CHARACTERS = 1 << 22
_QUALITIES = np.array(_status.QUALITIES, object)

#: The pieces that each request gave.
Answers = Iterable[Iterable[Series]]


def long(
    answers: Answers, request: pb.ReadHistoryRequest, zone: tzinfo, filled: bool = False
) -> Table:
    pieces = filter(len, itertools.chain.from_iterable(answers))
    first = list(itertools.islice(pieces, 1))
    has_state = any(not isinstance(each.key, str) for each in first)
    has_label = bool(request.ranges) or any(each.labels is not None for each in first)

    def columns(batch: Sequence[Series]) -> list[Column]:
        def repeated(values: Iterable[Any]) -> NDArray[Any]:
            return np.repeat(np.array(list(values), object), list(map(len, batch)))

        status = np.concatenate([each.status for each in batch])
        values = np.concatenate([np.ma.getdata(each.values) for each in batch])
        found = [
            Column(np.concatenate([each.times for each in batch])),
            Column(repeated(each.path for each in batch)),
            Column(values, _gaps(status >= _status.BAD, NULL)),
            Column(_QUALITIES[status >> 30]),
        ]
        if filled:
            found.append(_errors(np.concatenate([e.error for e in batch if e.error is not None])))
        if has_state:
            found.append(Column(repeated(state(each.key[1]) for each in batch)))
        if has_label:
            found.append(Column(np.concatenate([_labels(each) for each in batch])))
        return found

    names = [*SAMPLE_COLUMNS, *["error"] * filled, *["state"] * has_state, *["label"] * has_label]
    batches = map(columns, _gathered(itertools.chain(first, pieces)))
    return Table(names, batches, zone, computed=_is_computed(request))


def wide(
    answers: Answers,
    request: pb.ReadHistoryRequest,
    zone: tzinfo,
    quality: bool,
    filled: bool = False,
) -> Table:
    """Reads all the answers before it returns."""
    join, computed = Join(answers), _is_computed(request)

    def columns(rows: Joined) -> list[Column]:
        count = len(rows.times)
        found = [Column(rows.times)]
        if join.has_labels:
            found.append(Column(rows.labels))
        for places, values, status, error in rows.signals:
            cells, gaps = np.zeros(count, values.dtype), np.full(count, ABSENT, np.uint8)
            cells[places], gaps[places] = values, np.where(status >= _status.BAD, BAD, 0)
            if computed:  # an empty interval has no sample, which is not a bad one
                gaps[places[has_no_data(status)]] = ABSENT
            found.append(Column(cells, gaps if gaps.any() else None))
            if filled:
                errors = np.full(count, np.nan)
                errors[places] = np.nan if error is None else error
                found.append(_errors(errors, ABSENT))
            if quality:
                words = np.full(count, None)
                words[places] = _QUALITIES[status >> 30]
                found.append(Column(words, _gaps(~words.astype(bool), ABSENT)))
        return found

    names = ["time", *["label"] * join.has_labels]
    own = len(names)
    for key in join.keys:
        names += [name(key), *[f"{name(key)} error"] * filled, *[f"{name(key)} quality"] * quality]
    return Table(_distinct(names), map(columns, join.rows()), zone, own, computed)


def events(found: Iterable[Event], zone: tzinfo) -> Table:
    def columns(batch: Sequence[Event]) -> list[Column]:
        facts = [
            [e.type, e.source, e.actor, json.dumps(e.data, ensure_ascii=False), e.id] for e in batch
        ]
        times = np.array([event.time_ns for event in batch], "M8[ns]")
        return [Column(times), *map(Column, np.array(facts, object).T)]

    rest = iter(found)
    first = list(itertools.islice(rest, _EVENTS))  # a refused query writes nothing
    batches = itertools.chain([first], iter(lambda: list(itertools.islice(rest, _EVENTS)), []))
    names = ("time", "type", "source", "actor", "data", "id")
    return Table(names, map(columns, filter(None, batches)), zone)


def name(key: str | tuple[str, Any]) -> str:
    return key if isinstance(key, str) else f"{key[0]}={state(key[1])}"


def state(value: Any) -> str:
    return NO_STATE if value is None else value if isinstance(value, str) else json.dumps(value)


def has_no_data(status: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """The lower half of a status code only tells how a result came about."""
    return np.asarray(status >> 16 == _status.BAD_NO_DATA >> 16)


def _is_computed(request: pb.ReadHistoryRequest) -> bool:
    return bool(request.every or request.aggregate or request.at)


def _gathered(pieces: Iterable[Series]) -> Iterator[list[Series]]:
    """Small pieces of one type share a batch, so that many short signals cost little."""
    batch: list[Series] = []
    rows = characters = 0
    for piece in pieces:
        full = rows >= _ROWS or characters >= _CHARACTERS
        if batch and (full or piece.values.dtype != batch[0].values.dtype):
            yield batch
            batch, rows, characters = [], 0, 0
        batch.append(piece)
        rows += len(piece)
        if piece.values.dtype == object:
            characters += sum(map(len, filter(None, piece.values)))
    if batch:
        yield batch


def _labels(series: Series) -> NDArray[Any]:
    return np.full(len(series), "", object) if series.labels is None else series.labels


def _errors(errors: NDArray[np.float64], why: int = NULL) -> Column:
    return Column(errors, _gaps(np.isnan(errors), why))


def _gaps(missing: NDArray[np.bool_], why: int) -> NDArray[np.uint8] | None:
    return missing * np.uint8(why) if missing.any() else None


def _distinct(names: Iterable[str]) -> list[str]:
    """A signal may be called "time"."""
    found: dict[str, None] = {}
    for each in names:
        while each in found:
            each += "_"
        found[each] = None
    return list(found)
