"""A history query whose gaps are filled. The historian knows nothing of it."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lineshaft import _paths, _query, _times
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, suggest
from lineshaft._learning import filling
from lineshaft._learning.model import SignalModel
from lineshaft._series import Piece, Series

#: Of one signal, since they are held in memory.
MAX_SAMPLES = 5_000_000
METHODS = ("smooth",)
_ROWS = 1 << 15
#: The historian's limit.
_MAX_LAST = 100_000

Ask = Callable[[pb.ReadHistoryRequest], AsyncGenerator[Piece, None]]
#: Runs a computation, in a way that suits the caller's event loop.
Compute = Callable[[Callable[[], Any]], Awaitable[Any]]


class Filler:
    def __init__(self, request: pb.ReadHistoryRequest, options: _query.Options) -> None:
        method, file = options.get("fill"), options.get("model")
        if method is None:
            raise InvalidError('a model is for filling gaps. Add the fill "smooth".')
        if str(method).lower() not in METHODS:
            raise InvalidError(f'unknown fill "{method}". {suggest(str(method), METHODS)}')
        if request.at or request.ranges or request.points:
            raise InvalidError(
                "gaps are filled within one stretch of time, "
                "not at instants, between events, in several ranges or among reduced points."
            )
        if request.aggregate and (not request.every or request.aggregate == "time_in_state"):
            raise InvalidError(
                "to be filled, an aggregate needs intervals, such as every 1h, and one value each."
            )
        self._request, self._model = request, None if file is None else SignalModel.read(Path(file))
        self._alone = not request.more_paths and not _paths.is_pattern(request.path)

    async def series(self, ask: Ask, compute: Compute) -> AsyncGenerator[Series, None]:
        """A whole signal at a time."""
        request, used = pb.ReadHistoryRequest(), False
        request.CopyFrom(self._request)
        if request.last:
            request.last = max(min(request.last + filling.SURROUNDINGS, _MAX_LAST), request.last)
        async with aclosing(_signals(ask(request))) as signals:
            async for pieces in signals:
                path = pieces[0].block.paths[0]
                model = self._model
                if model and not (model.path == path or (self._alone and request.path == path)):
                    model = None
                used |= model is not None
                yield await self._filled(pieces, model, ask, compute)
        if self._model and not used:
            _query.warn(f"the model was not used: it is for {self._model.path}.")

    async def _filled(
        self, pieces: list[Piece], model: SignalModel | None, ask: Ask, compute: Compute
    ) -> Series:
        request, path = self._request, pieces[0].block.paths[0]
        start, end = _times.EARLIEST, _times.LATEST
        beside = partial(pb.ReadHistoryRequest, path=path, allow_stale=request.allow_stale)
        # A gap may reach over an end of the range, and a short range is too little to learn from.
        if request.HasField("start") and not request.every:
            start = request.start
            if not request.last or _count(pieces) < min(
                request.last + filling.SURROUNDINGS, _MAX_LAST
            ):
                earlier = beside(end=start, last=filling.SURROUNDINGS)
                pieces = await _first(ask(earlier), path) + pieces
        if request.HasField("end") and not request.every:
            end = request.end
            pieces = pieces + await _first(ask(beside(start=end)), path)
        series = Series._unpack([each for each in pieces if len(each.block)] or pieces[:1])
        work = partial(filling.fill, series, model, start, end, bool(request.every))
        series, notes = await compute(work)
        for note in notes:
            _query.warn(note)
        first, stop = np.searchsorted(series.times.view(np.int64), [start, end]).tolist()
        return _cut(series, slice(max(first, stop - request.last) if request.last else first, stop))


def in_pieces(series: Series) -> list[Series]:
    return [_cut(series, slice(at, at + _ROWS)) for at in range(0, len(series) or 1, _ROWS)]


def _cut(series: Series, rows: slice) -> Series:
    arrays = {name: getattr(series, name) for name in ("times", "values", "status")}
    arrays |= {"labels": series.labels, "error": series.error}
    return replace(series, **{name: a[rows] for name, a in arrays.items() if a is not None})


def _count(pieces: list[Piece]) -> int:
    return sum(len(piece.block) for piece in pieces)


async def _signals(pieces: AsyncGenerator[Piece, None]) -> AsyncGenerator[list[Piece], None]:
    own: list[Piece] = []
    async with aclosing(pieces):
        async for piece in pieces:
            if own and own[0].block.paths[0] != piece.block.paths[0]:
                yield own
                own = []
            own.append(piece)
            if _count(own) > MAX_SAMPLES:
                raise InvalidError(
                    f"{piece.block.paths[0]} has more than the {MAX_SAMPLES:,} samples that can be "
                    "filled at once. Narrow the range, or ask for intervals."
                )
    if own:
        yield own


async def _first(pieces: AsyncGenerator[Piece, None], path: str) -> list[Piece]:
    found: list[Piece] = []
    async with aclosing(pieces):
        async for piece in pieces:
            found += [piece] * (piece.block.paths[0] == path)
            if _count(found) >= filling.SURROUNDINGS:
                break
    return found
