"""Asking for what a plot needs, and handing it to the right canvas."""

import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo

from lineshaft import InvalidError, Series
from lineshaft import v1 as pb
from lineshaft._series import Key, Piece
from lineshaft._times import DAY, SECOND
from lineshaft_chassis.tables.layouts import has_no_data
from lineshaft_cli.destinations import Destination
from lineshaft_cli.plots import terminal
from lineshaft_cli.plots.traces import Chart, Trace

MAX_SERIES, MAX_ROWS = 40, 2_000_000
#: Each column of dots or pixels needs its first, lowest, highest, last and first bad sample.
_POINTS_A_COLUMN = 5
_PICTURE_COLUMNS = 1500
#: A plot without an end runs until now, unless its last sample is older than this.
_RECENT = 31 * DAY

Ask = Callable[[pb.ReadHistoryRequest], Iterable[Piece]]


def draw(
    ask: Ask,
    requests: Sequence[pb.ReadHistoryRequest],
    zone: tzinfo,
    target: Destination,
    filled: Callable[[pb.ReadHistoryRequest], Iterable[Series]] | None = None,
) -> bool:
    """Gives False, and writes nothing, where there is nothing to draw."""
    size = shutil.get_terminal_size((100, 30))
    columns = _PICTURE_COLUMNS if target.format == "png" else min(2 * size.columns, 2000)
    first = requests[0]
    aggregate = first.aggregate or "average" * bool(first.every)
    is_raw = not (aggregate or first.at)
    ranges = [(each.start, each.end) for request in requests for each in request.ranges]
    sloped: set[Key] = set()

    def series(request: pb.ReadHistoryRequest) -> Iterator[Series]:
        for piece in ask(request):
            found = Series._unpack([piece])
            if piece.sloped:
                sloped.add(found.key)
            yield found

    def pieces() -> Iterator[Series]:
        for request in requests:
            if filled:  # gaps show only among all the samples
                yield from filled(request)
                continue
            if is_raw and not request.last:
                request.points = request.points or _POINTS_A_COLUMN * columns
                yield from _carried_in(series, request)
            yield from series(request)

    traces = [
        Trace.of(key, found, sloped=key in sloped or bool(first.at))
        for key, found in _collected(pieces()).items()
    ]
    times = [int(each.times[row]) for each in traces if len(each.times) for row in (0, -1)]
    if not times:
        return False
    if first.every:
        times += [each.end for each in traces if len(each.times)]
    start, end = _extent(first, times + [edge for each in ranges for edge in each], time.time_ns())
    if is_raw:
        traces = [each.within(ranges or [(start, end)]) for each in traces]
    caption = f"{aggregate}, every {first.every}" if first.every else aggregate
    room = SECOND * (start == end)
    chart = Chart(traces, start - room, end + room, zone, caption, is_raw)
    if target.format == "png":
        from lineshaft_cli.plots import picture

        with target.binary() as stream:
            picture.write(chart, stream)
    else:
        with target.text() as file:
            terminal.write(chart, file, size.columns, size.lines)
    return True


def _extent(request: pb.ReadHistoryRequest, times: Sequence[int], now: int) -> tuple[int, int]:
    start, end = min(times), max(times)
    if request.HasField("end"):
        end = max(end, min(request.end, now))
    elif request.HasField("start") and (now - end < _RECENT or end == request.start):
        end = max(end, now)
    if request.HasField("start") and not request.last:
        start = min(start, request.start)
    return start, end


def _carried_in(
    ask: Callable[[pb.ReadHistoryRequest], Iterable[Series]], request: pb.ReadHistoryRequest
) -> Iterator[Series]:
    """A signal that seldom changes has a value at the start of a range, though no sample."""
    starts = [each.start for each in request.ranges] + [request.start] * request.HasField("start")
    if starts:
        at = pb.ReadHistoryRequest(at=starts, rules=request.rules, allow_stale=request.allow_stale)
        at.path, at.more_paths[:] = request.path, request.more_paths
        yield from (piece for piece in ask(at) if not has_no_data(piece.status).all())


def _collected(pieces: Iterable[Series]) -> dict[Key, list[Series]]:
    found: dict[Key, list[Series]] = {}
    rows = 0
    for piece in pieces:
        found.setdefault(piece.key, []).append(piece)
        if len(found) > MAX_SERIES:
            raise InvalidError(f"a plot shows at most {MAX_SERIES} series. Narrow the pattern.")
        if (rows := rows + len(piece)) > MAX_ROWS:
            raise InvalidError(f"a plot takes at most {MAX_ROWS:,} rows. Choose longer intervals.")
    return dict(sorted(found.items(), key=lambda item: item[1][0].path))
