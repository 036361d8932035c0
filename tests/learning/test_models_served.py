"""`fit` and `history --fill`, through the services."""

import asyncio
import io
import json
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import lineshaft
from lineshaft._learning.model import SignalModel
from lineshaft._times import SECOND
from lineshaft_cli.main import main
from lineshaft_monitor import compiling
from tests.harness import until
from tests.learning.test_filling import T0, swinging

TRUTH, TIMES = swinging(3000), T0 + np.arange(3000) * SECOND
WINDER = Path(__file__).parents[2] / "examples" / "winder"
GAP = slice(1200, 1260)
FILL = "--fill", "smooth"


@pytest.fixture(scope="module")
def oven(shared):
    """Its link fails for a minute: one bad sample, and then none."""
    values = TRUTH.copy()
    values[GAP.start] = np.nan
    with shared.connect() as plant:
        for rows in (slice(GAP.start + 1), slice(GAP.stop, None)):
            plant.publish("filled/oven/heat", TIMES[rows], values[rows], backfill=True)
        plant.publish("filled/oven/mode", TIMES[:3], ["on", "off", "on"], backfill=True)
    return "filled/oven/heat"


@pytest.fixture
def run(shared, monkeypatch, capsys, tmp_path):
    def command(*arguments, status=0):
        words = [*map(str, arguments), "--data", str(shared.data)]
        monkeypatch.setattr(sys, "argv", ["lineshaft", *words])
        with pytest.raises(SystemExit, match=f"^{status}$"):
            main()
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return command


def test_a_gap_is_filled_in_the_answer_and_not_in_the_store(run, plant, oven):
    before = run("history", oven, "--format", "csv").out.splitlines()
    text = run("history", oven, *FILL, "--format", "csv").out
    table = pd.read_csv(io.StringIO(text))
    assert list(table) == ["time", "path", "value", "quality", "error"]
    assert set(table["quality"][GAP]) == {"uncertain"}
    assert np.mean(abs(table["value"] - TRUTH)[GAP] <= table["error"][GAP]) > 0.8
    measured = [line[:-1] for line in text.splitlines() if line.endswith(",good,")]
    assert measured == [line for line in before if line.endswith(",good")]
    assert len(measured) == 2940
    assert run("history", oven, "--format", "csv").out.splitlines() == before


def test_a_range_within_a_gap_is_filled_from_beyond_its_ends(shared, plant, oven):
    whole = plant.history(oven, fill="smooth")
    part = plant.history(oven, TIMES[1210], TIMES[1220], fill="smooth")
    assert part.to_pandas().equals(whole.to_pandas()[1210:1220])
    latest = plant.history(oven, end=TIMES[1262], last=5, fill="smooth")
    assert latest.quality.tolist() == ["uncertain"] * 3 + ["good"] * 2
    [piece] = plant.stream_history(oven, fill="smooth")
    assert np.array_equal(piece.error, whole.error, equal_nan=True)
    wide = plant.histories([oven], fill="smooth").to_pandas(wide=True)
    assert wide.count().to_dict() == {oven: 3000, f"{oven} error": 60}

    async def ask():
        async with lineshaft.aio.connect(shared.url, shared.admin_token) as twin:
            return await twin.history(oven, fill="smooth")

    assert np.array_equal(asyncio.run(ask()).values, whole.values)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx", "parquet"])
def test_every_format_has_the_errors(run, oven, suffix, wide):
    span = "--from", "2026-03-09T00:00Z", "--to", "2026-03-09T00:21:30Z"
    told = run("history", "filled/#", *span, *FILL, *["--wide"] * wide, "--out", f"a.{suffix}").err
    table = getattr(pd, "read_" + suffix.replace("xlsx", "excel"))(f"a.{suffix}")
    assert (table[f"{oven} error" if wide else "error"] > 0).sum() == 60
    assert "filled/oven/mode is not filled: it holds no numbers" in told


def test_empty_intervals_are_filled_from_the_other_intervals(plant, oven):
    plain = plant.history(oven, every="10s")
    found = plant.history(oven, every="10s", fill="smooth")
    empty = plain.quality == "bad"
    assert (empty.sum(), np.array_equal(found.times, plain.times)) == (6, True)
    assert np.array_equal(found.values[~empty], plain.values[~empty])
    assert np.array_equal(np.isfinite(found.error), empty)


def test_plots_show_the_errors_as_a_band(run, oven):
    for more, shown in (((), False), (FILL, True)):
        run("history", oven, *more, "--out", "a.png")
        pixels = np.asarray(Image.open("a.png").convert("RGB"))
        assert ((pixels == (0x9E, 0xC5, 0xE8)).all(axis=2).sum() > 2000) == shown
        assert ("95% error" in run("history", oven, *more, "--plot").out) == shown


def test_a_model_that_fit_learns_is_used_by_the_smoother(run, plant, oven, tmp_path):
    shown = run("fit", oven, "--out", "oven.json").out
    assert "2,940, every 1s; 60 missing or bad" in shown
    model = json.loads((tmp_path / "oven.json").read_text())
    assert model == json.loads(run("fit", oven, "--json").out)
    near = model["fit"]["errors"][0]
    assert (model["fit"]["order"], near["model"] < 0.7 * near["last_value"]) == (2, True)
    errors = plant.history(oven, fill="smooth", model="oven.json").error[GAP]
    (tmp_path / "noisy.json").write_text(json.dumps(model | {"variance": 4 * model["variance"]}))
    rows = json.loads(run("history", oven, *FILL, "--model", "noisy.json", "--json").out)
    assert [row["error"] for row in rows[GAP]] == pytest.approx(2 * errors, rel=0.01)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("history filled/# --fill smoth", 2, 'Did you mean "smooth"?'),
        ("history filled/# --model a.json", 2, "Add --fill smooth"),
        ("history filled/# --fill smooth --model a.json", 1, "a.json: cannot be read"),
        ("history filled/# --fill smooth --points 9", 2, "one stretch of time"),
        ("history filled/# --fill smooth --aggregate maximum", 2, "needs intervals"),
        ("fit filled/#", 2, "is a pattern"),
        ("fit filled/oven/mode", 1, "holds text"),
        ("fit filled/oven/heat --order 13", 2, "from 1 to 12"),
        ("fit filled/oven/heat --to 2020-01-01", 1, "has 0 usable samples"),
    ],
)
def test_a_wrong_use_is_named(run, oven, words, status, message):
    assert message in run(*words.split(), status=status).err


def test_the_winder_is_filled_and_its_monitor_follows_the_model_that_fit_writes(site):
    compiling.prepare()
    path, file = "line1/winder/tension", site.folder / "tension.json"
    # To begin with, a model that knows nothing.
    file.write_text(replace(SignalModel.read(WINDER / file.name), K=np.zeros(2)).text())
    site.up((WINDER / "plant.yaml").read_text().replace("model:", "publish: all\n    model:"))
    plant = site.connect()
    assert site.python((WINDER / "winder.py").read_text()).wait() == 0
    assert (plant.history(path, fill="smooth").quality == "uncertain").sum() == 20

    def error():
        seen = plant.history(path, last=500)
        expected = f"lineshaft/monitor/winder/expected/{path}"
        until(lambda: plant.read(expected).time_ns == seen.times[-1].item(), 60)
        return np.std(plant.history(expected, last=500).values - seen.values)

    assert error() > 3
    site.cli("fit", path, "--out", file)
    until(lambda: list(plant.events(types="plant.reloaded")))
    last = plant.history(path)
    plant.publish(path, last.times[-1000:] + np.timedelta64(1000, "s"), last.values[-1000:])
    assert error() < 1.2


@pytest.mark.parametrize(
    ("monitor", "message"),
    [
        ("{signals: line1/#, model: none.json}", "none.json: cannot be read"),
        ("{signals: line2/#, model: tension.json}", "is of line1/winder/tension, which is not"),
        ("{signals: line1/#, model: [tension.json, ./tension.json]}", "is a second model"),
    ],
)
def test_check_names_a_model_that_a_monitor_cannot_use(
    tmp_path, monkeypatch, capsys, monitor, message
):
    shutil.copy(WINDER / "tension.json", tmp_path)
    (tmp_path / "plant.yaml").write_text(f"monitors:\n  winder: {monitor}\n")
    monkeypatch.setattr(sys, "argv", ["lineshaft", "check", str(tmp_path / "plant.yaml")])
    with pytest.raises(SystemExit, match="1"):
        main()
    assert re.search(f"plant.yaml:2: .*{message}", "".join(capsys.readouterr()))
