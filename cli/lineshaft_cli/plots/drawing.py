"""Asking for what a plot needs, and handing it to the right canvas."""

import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo

from lineshaft import InvalidError, Series
from lineshaft import v1 as pb
from lineshaft._series import Key
from lineshaft_cli.destinations import Destination
from lineshaft_cli.plots import terminal
from lineshaft_cli.plots.traces import Chart, Trace

MAX_SERIES, MAX_ROWS = 40, 2_000_000
#: Each column of dots or pixels needs its first, lowest, highest and last sample.
_POINTS_A_COLUMN = 4
_PICTURE_COLUMNS = 1500

Ask = Callable[[pb.ReadHistoryRequest], Iterable[Series]]


def draw(
    ask: Ask, requests: Sequence[pb.ReadHistoryRequest], zone: tzinfo, target: Destination
) -> bool:
    """Gives False where there is nothing to draw. A picture or file then says so."""
    size = shutil.get_terminal_size((100, 30))
    columns = _PICTURE_COLUMNS if target.format == "png" else 2 * size.columns
    first = requests[0]
    aggregate = first.aggregate or "average" * bool(first.every)
    is_raw = not (aggregate or first.at)
    ranges = [(each.start, each.end) for request in requests for each in request.ranges]

    def pieces() -> Iterator[Series]:
        for request in requests:
            if is_raw and not request.last:
                request.points = request.points or _POINTS_A_COLUMN * columns
                yield from _carried_in(ask, request)
            yield from ask(request)

    traces = [
        Trace.of(key, found, sloped=(first.rules.sloped and is_raw) or bool(first.at))
        for key, found in _collected(pieces()).items()
    ]
    if not (
        times := [t for each in traces for t in each.times[:1].tolist() + each.times[-1:].tolist()]
    ):
        return False
    edges = [edge for each in ranges for edge in each] + times
    edges += [first.start] * (first.HasField("start") and not first.last)
    if first.HasField("start") or first.HasField("end"):
        now = time.time_ns()
        edges.append(min(first.end, now) if first.HasField("end") else now)
    if is_raw:
        traces = [each.within(ranges or [(min(edges), max(edges))]) for each in traces]
    caption = f"{aggregate}, every {first.every}" if first.every else aggregate
    chart = Chart.of(traces, min(edges), max(edges), zone, caption, joined=is_raw)
    if target.format == "png":
        from lineshaft_cli.plots import picture

        with target.binary() as stream:
            picture.write(chart, stream)
    else:
        with target.text() as file:
            terminal.write(chart, file, size.columns, size.lines)
    return True


def _carried_in(ask: Ask, request: pb.ReadHistoryRequest) -> Iterator[Series]:
    """A signal that seldom changes has a value at the start of a range, though no sample."""
    starts = [each.start for each in request.ranges] + [request.start] * request.HasField("start")
    if starts:
        at = pb.ReadHistoryRequest(at=starts, rules=request.rules, allow_stale=request.allow_stale)
        at.path, at.more_paths[:] = request.path, request.more_paths
        yield from (piece for piece in ask(at) if (piece.quality != "bad").any())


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
