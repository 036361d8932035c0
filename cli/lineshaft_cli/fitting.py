"""`fit`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lineshaft import InvalidError, _paths, _times
from lineshaft_cli import output
from lineshaft_cli.destinations import Destination
from lineshaft_cli.options import Data, During, From, Json, To, Zone, connect

if TYPE_CHECKING:
    from lineshaft._learning.fitting import Fit


def fit(
    path: Annotated[str, typer.Argument(help="A signal that holds numbers.")],
    start: From = None,
    end: To = None,
    during: During = None,
    order: Annotated[
        int | None, typer.Option(metavar="N", help="The number of states. Else it is chosen.")
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="1m", help="Learn from averages over this step.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model here.")] = None,
    tz: Zone = None,
    json: Json = False,
    data: Data = None,
) -> None:
    """Learn a model of a signal from its history, for a monitor or `history --fill smooth`.

    \b
    lineshaft fit line1/oven/temperature --during last-week --out oven.json
    """
    from lineshaft._learning import fitting
    from lineshaft._learning.model import MAX_ORDER
    from lineshaft_cli import compiling

    if _paths.is_pattern(_paths.pattern(path)):
        raise InvalidError(f'"{path}" is a pattern, and a model is of one signal. Give its path.')
    if order is not None and not 1 <= order <= MAX_ORDER:
        raise InvalidError(f"--order is a number from 1 to {MAX_ORDER}.")
    target = Destination.of("json", out, False, ["json"]) if out else None
    with connect(data) as plant, output.told_warnings():
        zone = _times.zone(tz or plant.timezone)
        series = plant.history(
            path, start, end, every=every, during=during, tz=tz, last=fitting.MAX_SAMPLES
        )
    with compiling.announced("the filter"):
        found = fitting.fit(series, order)
    if len(series) == fitting.MAX_SAMPLES:
        found.warnings.append(f"only the latest {fitting.MAX_SAMPLES:,} samples were used.")
    facts: dict[str, Any] = {
        "from": _times.iso(found.start, zone),
        "last": _times.iso(found.last, zone),
        "samples": found.samples,
        "missing": found.missing,
        "order": len(found.model.A),
        "correlations": found.correlations[: MAX_ORDER + 1].round(4).tolist(),
        "held_out": found.held_out,
        "errors": list(map(asdict, found.trials)),
    }
    text = found.model.text(fit=facts)
    if target:
        with target.text() as file:
            file.write(text)
    if json and out != Path("-"):
        sys.stdout.write(text)
    elif not target or target.file:
        _show(found, facts, order is None)
    sys.stdout.flush()
    for warning in found.warnings:
        output.tell(f"warning: {warning}")
    if not target or target.file:
        output.tell(f"Wrote {out}." if out else "To keep the model, add --out FILE.json")


def _show(found: "Fit", facts: dict[str, Any], chosen: bool) -> None:
    model, order = found.model, facts["order"]
    kept, dropped = (
        " ".join(f"{each:.3f}" for each in part)
        for part in (found.correlations[:order], found.correlations[order : order + 3])
    )
    lines = {
        "signal": model.path,
        "range": "{from} to {last}".format(**facts),
        "samples": f"{found.samples:,}, every {_times.describe(model.step)}; "
        f"{found.missing:,} missing or bad",
        "mean": f"{model.mean:.6g}",
        "noise": f"{model.variance**0.5:.4g} (standard deviation)",
        "order": f"{order}, {'chosen' if chosen else 'as asked'}; stable",
        "correlations": f"{kept} kept" + f"; {dropped} ... dropped" * bool(dropped),
    }
    output.record(lines, as_json=False)
    if found.trials:
        print(f"\nRMS error on the last {found.held_out:,} samples, learnt from those before them:")
        rows = [
            {name: f"{value:.4g}" for name, value in asdict(trial).items()}
            | {"ahead": _times.describe(trial.steps * model.step)}
            for trial in found.trials
        ]
        output.table(rows, ("ahead", "model", "last_value", "mean"), sys.stdout)
