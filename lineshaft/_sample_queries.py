"""What a client asks the historian about samples."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import aclosing
from typing import TYPE_CHECKING, Any, Unpack

from lineshaft import _paths, _query
from lineshaft import v1 as pb
from lineshaft._errors import InvalidError
from lineshaft._link import BlockingLink, Link
from lineshaft._model import Sample
from lineshaft._query import Options
from lineshaft._times import Duration, Instant

if TYPE_CHECKING:
    from lineshaft._series import Histories, Piece, Series


def _fills(options: Options) -> bool:
    return options.get("fill") is not None or options.get("model") is not None


class SampleQueries:
    _link: Link

    async def read(self, path: str, *, at: Instant = None, allow_stale: bool = False) -> Sample:
        """The sample of a signal with the greatest time, or its value `at` an instant."""
        if at is None:
            return (await self.latest(_paths.path(path), allow_stale=allow_stale))[0]
        options: Options = {"at": [at], "allow_stale": allow_stale}
        zone = self._link.timezone
        requests = _query.requests(_paths.path(path), None, None, None, None, options, zone)
        found = [each async for piece in self._pieces(requests) for each in piece.block.samples()]
        return found[0]

    async def latest(self, pattern: str, *, allow_stale: bool = False) -> list[Sample]:
        """The sample with the greatest time of each signal that matches."""
        from lineshaft._samples import Block

        request = pb.ReadLatestRequest(path=_paths.pattern(pattern), allow_stale=allow_stale)
        found = [
            sample
            async for answer in self._link.stream(request, pb.ReadLatestResponse)
            for samples in answer.samples
            for sample in Block.unpack(samples).samples()
        ]
        return sorted(found, key=lambda sample: sample.path)

    async def history(
        self,
        path: str,
        start: Instant = None,
        end: Instant = None,
        *,
        every: Duration | None = None,
        aggregate: str | None = None,
        **options: Unpack[Options],
    ) -> "Series":
        """One signal's samples from `start` up to but without `end`, or an aggregate of them.

        `every` is a duration, "1d", "1w", "1mo", "1y", "shift" or a shift's name. `aggregate` is
        a name such as "time_average"; the default with `every` is "average".

        In place of `start` and `end`: `during` a period such as "last-month", `ranges` such as
        those of `spans`, or `at` some instants. `points` reduces the samples for a plot, and
        `last` gives only the latest rows. `tz` is the zone of the calendar. `sloped`,
        `treat_uncertain_as_bad`, `percent_good`, `percent_bad` and `sloped_extrapolation`
        overrule the plant file. `allow_stale` answers even while the broker is away.

        `fill="smooth"` adds estimates in the gaps, with the quality "uncertain" and an `error`.
        `model` is a file from `lineshaft fit`; without it, one is learnt around each gap.
        """
        if _paths.is_pattern(_paths.pattern(path)):
            raise InvalidError(f'"{path}" is a pattern. For several signals, use histories().')
        found = await self.histories(path, start, end, every=every, aggregate=aggregate, **options)
        series = next(iter(found.values()))
        if not isinstance(series.key, str):
            raise InvalidError(f"{aggregate} gives a series for each state. Use histories().")
        return series

    async def histories(
        self,
        patterns: str | Iterable[str],
        start: Instant = None,
        end: Instant = None,
        *,
        every: Duration | None = None,
        aggregate: str | None = None,
        **options: Unpack[Options],
    ) -> "Histories":
        """As `history`, for every signal that matches: a Series for each path.

        With "time_in_state" there is one for each (path, state).
        """
        from lineshaft._series import Histories

        zone = self._link.timezone
        requests = _query.requests(patterns, start, end, every, aggregate, options, zone)

        async def whole() -> "Histories":
            if _fills(options):
                return Histories([each async for each in self._filled(requests[0], options, 0)])
            return Histories._unpack([piece async for piece in self._pieces(requests, patience=0)])

        return await self._link.insist(whole)

    async def stream_history(
        self,
        patterns: str | Iterable[str],
        start: Instant = None,
        end: Instant = None,
        *,
        every: Duration | None = None,
        aggregate: str | None = None,
        **options: Unpack[Options],
    ) -> AsyncGenerator["Series", None]:
        """As `histories`, in little memory: in pieces, by path, then by time."""
        from lineshaft._series import Series

        zone = self._link.timezone
        requests = _query.requests(patterns, start, end, every, aggregate, options, zone)
        if _fills(options):
            from lineshaft._learning.query import in_pieces

            async with aclosing(self._filled(requests[0], options)) as signals:
                async for series in signals:
                    for part in in_pieces(series):
                        yield part
            return
        async with aclosing(self._pieces(requests)) as pieces:
            async for piece in pieces:
                yield Series._unpack([piece])

    def _filled(
        self, request: pb.ReadHistoryRequest, options: Options, patience: float | None = None
    ) -> AsyncGenerator["Series", None]:
        from lineshaft._learning.query import Filler

        async def compute(work: Callable[[], Any]) -> Any:
            if isinstance(self._link, BlockingLink):
                return work()
            return await asyncio.to_thread(work)

        return Filler(request, options).series(lambda one: self._pieces([one], patience), compute)

    async def _pieces(
        self, requests: Iterable[pb.ReadHistoryRequest], patience: float | None = None
    ) -> AsyncGenerator["Piece", None]:
        from lineshaft._samples import Block
        from lineshaft._series import Piece

        for request in requests:
            answers = self._link.stream(request, pb.ReadHistoryResponse, patience)
            async with aclosing(answers):
                async for answer in answers:
                    for warning in answer.warnings:
                        _query.warn(warning)
                    if answer.HasField("samples"):
                        block = Block.unpack(answer.samples)
                        yield Piece(block, answer.state_json, answer.labels[:], answer.sloped)
