"""`history`."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import InvalidError, NotFoundError, _times
from lineshaft_cli import destinations, output
from lineshaft_cli.destinations import Destination
from lineshaft_cli.options import (
    Data,
    During,
    From,
    Json,
    Out,
    Stale,
    To,
    Where,
    Zone,
    connect,
    pairs,
)

if TYPE_CHECKING:
    from lineshaft import Plant, Series
    from lineshaft import v1 as pb
    from lineshaft._query import Options
    from lineshaft._series import Piece

#: The rows of each signal that a table on a terminal shows.
_SCREEN_ROWS = 20
_FORMATS = (*destinations.TABLES, *destinations.PLOTS)


def _option(metavar: str, help: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **limits)


def _flag(names: str, help: str) -> Any:
    return typer.Option(names, help=help, show_default=False)


def history(
    patterns: Annotated[
        list[str],
        typer.Argument(metavar="PATTERN", help='Signals, or patterns such as "line1/oven/#".'),
    ],
    start: From = None,
    end: To = None,
    during: During = None,
    between: Annotated[
        tuple[str, str] | None,
        _option("START END", "Only from each event of one type to its event of the other."),
    ] = None,
    source: Annotated[str | None, _option("PATH", "Only events from here, for --between.")] = None,
    where: Where = None,
    key: Annotated[
        list[str] | None, _option("FIELD", "The field that pairs events where batches interleave.")
    ] = None,
    at: Annotated[list[str] | None, _option("T", "The value at this instant; repeat it.")] = None,
    every: Annotated[
        str | None, _option("1h", "A duration, 1d, 1w, 1mo, 1y, shift, or a shift's name.")
    ] = None,
    aggregate: Annotated[
        str | None,
        _option("NAME", "Such as average, time_average, maximum, increase or time_in_state."),
    ] = None,
    points: Annotated[
        int | None, _option("N", "At most this many samples a signal, with every peak.", min=1)
    ] = None,
    last: Annotated[int | None, _option("N", "Only the latest rows of each signal.", min=1)] = None,
    sloped: Annotated[
        bool | None, _flag("--sloped/--stepped", "A line joins the samples, or each value holds.")
    ] = None,
    extrapolate: Annotated[
        bool | None, _flag("--extrapolate/--hold", "The last slope goes on, or the last value.")
    ] = None,
    distrust: Annotated[
        bool | None,
        _flag("--uncertain-as-bad/--use-uncertain", "What becomes of uncertain samples."),
    ] = None,
    percent_good: Annotated[
        int | None, _option("N", "This much good data makes a result good.", min=0, max=100)
    ] = None,
    percent_bad: Annotated[
        int | None, _option("N", "This much bad data makes a result bad.", min=0, max=100)
    ] = None,
    fill: Annotated[
        str | None, _option("smooth", "Estimate what gaps lack, with an error: 95% lie within it.")
    ] = None,
    model: Annotated[Path | None, _option("FILE", "For --fill, a model from `fit`.")] = None,
    tz: Zone = None,
    wide: Annotated[bool, _flag("--wide", "A column for each signal, joined on time.")] = False,
    quality: Annotated[bool, _flag("--quality", "With --wide, a quality beside each.")] = False,
    plot: Annotated[bool, _flag("--plot", "Draw it. For a picture, use --out FILE.png.")] = False,
    format: Annotated[str | None, destinations.option(_FORMATS)] = None,
    out: Out = None,
    json: Json = False,
    stale: Stale = False,
    data: Data = None,
) -> None:
    """Print, plot or export stored samples, or an aggregate for each interval.

    \b
    lineshaft history line1/oven/temperature --from -8h --plot
    lineshaft history line1/oven/temperature --during last-month --every night
    lineshaft history "line1/#" --between order.started order.finished --where order=4711
    """
    from lineshaft import _query

    target = Destination.of(format, out, json, _FORMATS)
    if plot and target.format not in destinations.PLOTS:
        if format or json or target.format != "table":
            raise InvalidError(f"--plot draws no {target.format}. For a picture: --out FILE.png")
        target = Destination("plot", target.file)
    if not between and (source or where or key):
        raise InvalidError("--source, --where and --key choose events. Add --between START END.")
    if at and (start or end or during or between):
        raise InvalidError("--at names its own times. Drop --from, --to, --during and --between.")
    if model and fill is None:
        raise InvalidError("--model is for filling gaps. Add --fill smooth.")
    filled = fill is not None
    narrowed = start or during or between or at or points or last
    on_screen = target.is_screen and not narrowed
    options: Options = {"at": at or None, "points": points or 0, "tz": tz, "allow_stale": stale}
    options |= {"last": _SCREEN_ROWS if on_screen else last or 0, "during": during}
    options |= {"sloped": sloped, "sloped_extrapolation": extrapolate}
    options |= {"percent_good": percent_good, "percent_bad": percent_bad}
    options |= {"treat_uncertain_as_bad": distrust}
    options |= {"fill": fill, "model": model}

    with connect(data) as plant, output.told_warnings(), _compiling(filled):
        if between:
            chosen: dict[str, Any] = {"source": source or "#", "where": pairs(where)}
            chosen |= {"key": key or (), "during": during, "tz": tz, "allow_stale": stale}
            options |= {"ranges": plant.spans(*between, start, end, **chosen), "during": None}
            start = end = None
        plant_zone = plant._twin._link.timezone
        requests = _query.requests(patterns, start, end, every, aggregate, options, plant_zone)
        zone = _times.zone(tz or plant_zone)
        estimated = partial(_estimated, plant, options) if filled else None
        if target.format in destinations.PLOTS:
            from lineshaft_cli.plots import drawing

            drawn = drawing.draw(partial(_pieces, plant), requests, zone, target, estimated)
            if target.file and not drawn:
                raise NotFoundError(f"no sample matches, so {out} was not written.")
            if target.file or not drawn:
                output.tell(f"Wrote {out}." if drawn else _nothing(requests[0]))
            return
        from lineshaft_chassis.tables import layouts

        answers = map(estimated or partial(_series, plant), requests)
        if wide:
            count = target.write(layouts.wide(answers, requests[0], zone, quality, filled))
        else:
            count = target.write(layouts.long(answers, requests[0], zone, filled))
    sys.stdout.flush()
    if not count:
        output.tell(_nothing(requests[0]))
    elif target.file:
        output.tell(f"Wrote {count:,} row{'s' * (count > 1)} to {out}.")
    elif on_screen and count >= _SCREEN_ROWS:
        output.tell(
            f"These are the latest {_SCREEN_ROWS} rows of each signal. "
            "For more, use --from, --format csv or --out."
        )


def _pieces(plant: "Plant", request: "pb.ReadHistoryRequest") -> Iterator["Piece"]:
    from lineshaft._blocking import iterate

    return iterate(plant._twin._pieces([request]))


def _series(plant: "Plant", request: "pb.ReadHistoryRequest") -> Iterator["Series"]:
    from lineshaft._series import Series

    return (Series._unpack([piece]) for piece in _pieces(plant, request))


def _estimated(
    plant: "Plant", options: "Options", request: "pb.ReadHistoryRequest"
) -> Iterator["Series"]:
    from lineshaft._blocking import iterate
    from lineshaft._learning.query import in_pieces

    signals = iterate(plant._twin._filled(request, options))
    return (piece for series in signals for piece in in_pieces(series))


def _compiling(filled: bool) -> AbstractContextManager[None]:
    if not filled:
        return nullcontext()
    from lineshaft_cli import compiling

    return compiling.announced("the smoother")


def _nothing(request: "pb.ReadHistoryRequest") -> str:
    if request.HasField("start") and request.HasField("end") and request.start == request.end:
        return (
            "No sample matches, since the range has no length or lies in the future. "
            "--to is exclusive; for a whole day or month, use --during."
        )
    return "No sample matches."
