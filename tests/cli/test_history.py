"""`history` and `events` against a real server. They run in this process, which is quicker."""

import csv
import io
import json
import re
import subprocess
import sys
from datetime import datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

from lineshaft._times import HOUR, MINUTE
from lineshaft_cli.main import main
from tests.harness import Site
from tests.harness.processes import environment

BERLIN = ZoneInfo("Europe/Berlin")
T0 = pd.Timestamp("2026-03-09T09:00+01:00").value
MORNING = ["--from", "2026-03-09T09:00", "--to", "2026-03-09T12:00"]
ORDERS = ["--between", "order.started", "order.finished"]


@pytest.fixture(scope="module")
def works(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("works")) as site:
        site.up(
            "timezone: Europe/Berlin\nshifts: {early: 06:00-14:00, night: 22:00-06:00}\n"
            "history: {ramp: {sloped: true}}"
        )
        plant = site.connect()
        plant.publish("oven/heat", [T0, T0 + 150 * MINUTE], [10.0, 20.0])
        plant.publish("oven/mode", T0 + np.array([0, 45, 150]) * MINUTE, ["run", "=stop", None])
        plant.publish("press/count", T0 + np.arange(180) * MINUTE, np.arange(180))
        for minute, type, order in [
            (10, "started", 7),
            (20, "started", 8),
            (23, "finished", 8),
            (30, "finished", 7),
        ]:
            data = {"order": order, "note": "=Tür"}
            plant.emit(f"order.{type}", "mes", data, time=T0 + minute * MINUTE)
        site.plant = plant
        yield site


@pytest.fixture
def run(works, monkeypatch, capsys, tmp_path):
    def command(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["lineshaft", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        return SimpleNamespace(out=out, err=err, rows=list(csv.reader(io.StringIO(out))))

    monkeypatch.setenv("LINESHAFT_DATA", str(works.data))
    monkeypatch.chdir(tmp_path)
    return command


def history(run, *arguments):
    """The rows below the header, with the time of day alone."""
    rows = run("history", *arguments, "--format", "csv").rows[1:]
    return [(time[11:16], *rest) for time, *rest in rows]


def test_what_the_oven_averaged_on_each_night_shift_last_month(works, run):
    this_month = datetime.now(BERLIN).date().replace(day=1)
    first = (this_month - timedelta(days=1)).replace(day=1)
    hours = pd.date_range(first - timedelta(days=2), periods=24 * 36, freq="h", tz=BERLIN)
    heat = pd.Series(np.random.default_rng(0).normal(180, 5, len(hours)), hours)
    works.plant.publish("kiln", hours, heat.to_numpy(), backfill=True)
    rows = json.loads(
        run("history", "kiln", "--during", "last-month", "--every", "night", "--json").out
    )
    days = pd.date_range(first, this_month, inclusive="left")
    nights = [[(day + timedelta(hours=n)).tz_localize(BERLIN) for n in (22, 30)] for day in days]
    assert [(row["time"], row["label"]) for row in rows] == [
        (start.isoformat(), "night") for start, _ in nights
    ]
    assert [row["value"] for row in rows] == pytest.approx(
        [heat[(hours >= start) & (hours < end)].mean() for start, end in nights]
    )


def test_empty_interval_is_empty_in_every_format_and_never_0_or_left_out(run):
    hourly = ["history", "oven/heat", *MORNING, "--every", "1h"]
    readers = {"csv": pd.read_csv, "json": pd.read_json, "xlsx": pd.read_excel}
    for format, read in (readers | {"parquet": pd.read_parquet}).items():
        for column, options in [("value", []), ("oven/heat", ["--wide"])]:
            assert "Wrote 3 rows" in run(*hourly, *options, "--out", f"h.{format}").err
            assert np.array_equal(read(f"h.{format}")[column], [10, np.nan, 20], equal_nan=True)
    assert run(*hourly).out.splitlines()[2].split()[1:] == ["oven/heat", "bad"]
    for aggregate, values in [
        ("count", ["1", "0", "1"]),
        ("time_average", ["10.0", "10.0", "15.0"]),
    ]:
        assert [row[2] for row in history(run, *hourly[1:], "--aggregate", aggregate)] == values


def test_signal_that_has_no_such_aggregate_is_named_on_stderr(run):
    result = run("history", "oven/#", "press/count", *MORNING, "--every", "3h", "--wide", "--json")
    assert json.loads(result.out) == [
        {"time": "2026-03-09T09:00:00+01:00", "oven/heat": 15.0, "press/count": 89.5}
    ]
    assert re.fullmatch("warning: left out: oven/mode holds text.*\n", result.err)


def test_time_in_state_gives_a_row_or_a_column_for_each_state(works, run):
    query = ["oven/mode", *MORNING, "--aggregate", "TimeInState"]
    assert {row[-1]: row[2] for row in history(run, *query)} == {
        "run": "2700.0",
        "'=stop": "6300.0",
        "(no value)": "1800.0",
    }
    [row] = json.loads(run("history", *query, "--wide", "--json").out)
    assert (row["oven/mode=run"], len(row)) == (2700, 4)
    found = works.plant.histories("oven/mode", T0, T0 + 3 * HOUR, every="1h", aggregate=query[-1])
    assert found["oven/mode", None].values.tolist() == [0, 0, 1800]
    assert found.to_pandas(wide=True)["oven/mode"].sum(axis=1).tolist() == [3600] * 3
    assert found.to_pandas().groupby("state").value.sum()["run"] == 2700


def test_values_at_instants(works, run):
    instants = [
        word for time in ("11:45", "08:00", "10:15") for word in ("--at", f"2026-03-09T{time}")
    ]
    assert history(run, "oven/#", *instants, "--wide") == [
        ("08:00", "", ""),
        ("10:15", "10.0", "'=stop"),
        ("11:45", "20.0", ""),
    ]
    assert history(run, "oven/heat", *instants[-2:], "--sloped")[0][2] == "15.0"
    assert works.plant.read("oven/heat", at=T0 + HOUR).value == 10
    assert re.fullmatch(
        r".*:\d\d\+0.:00", run("history", "oven/heat", "--at", "-2h").out.split()[4]
    )


def test_history_of_one_order_and_an_aggregate_for_each_of_two_that_overlap(works, run):
    assert history(run, "press/count", *ORDERS, "--where", "order=8") == [
        (f"09:{n}", "press/count", str(n), "good", "order=8") for n in (20, 21, 22)
    ]
    each = [*ORDERS, "--key", "order", "--aggregate", "count", "--wide"]
    assert history(run, "press/count", "oven/heat", *each) == [
        ("09:10", "order=7", "0", "20"),
        ("09:20", "order=8", "0", "3"),
    ]
    assert "pair them by a key" in run("history", "press/count", *ORDERS).err
    spans = works.plant.spans(*ORDERS[1:], key="order")
    frame = works.plant.histories("press/#", ranges=spans).to_pandas(wide=True)
    assert frame.groupby("label")["press/count"].max().to_dict() == {"order=7": 29, "order=8": 22}


def test_plot_of_a_long_history_keeps_its_peaks(works, run, tmp_path):
    values = np.random.default_rng(0).normal(0, 1, 100_000)
    values[[31_337, 77_001]] = 99, -55
    works.plant.publish("spiky", T0 + np.arange(len(values)) * 10**8, values, backfill=True)
    reduced = [float(row[2]) for row in history(run, "spiky", "--points", 50)]
    assert (len(reduced) <= 50, min(reduced), max(reduced)) == (True, -55, 99)
    title, *_, footer = run("history", "spiky", "--plot", "--tz", "Asia/Tokyo").out.splitlines()
    assert title == "spiky  (min -55, max 99)"
    assert footer == "2026-03-09 17:00:00 to 2026-03-09 19:46:39, Asia/Tokyo"
    run("history", "spiky", "oven/#", "--out", "p.PNG")
    with Image.open(tmp_path / "p.PNG") as image:
        assert (image.format, image.width) == ("PNG", 1500)


def test_plot_carries_a_value_in_and_gives_the_last_interval_its_width(run):
    quiet = ["--from", "2026-03-09T10:00", "--to", "2026-03-09T11:00", "--plot"]
    assert re.search("10 ┤[\u2801-\u28ff]{20}", run("history", "oven/heat", *quiet).out)
    hourly = run("history", "oven/heat", "--every", "1h", "--plot").out
    assert re.search("20 ┤ +[\u2801-\u28ff]{10}", hourly)


def test_plot_slopes_what_the_plant_file_calls_sloped(works, run):
    works.plant.publish("ramp", [T0, T0 + HOUR], [0.0, 10.0])
    plain, sloped, stepped = (
        run("history", "ramp", "--plot", *flags).out for flags in ([], ["--sloped"], ["--stepped"])
    )
    assert plain == sloped != stepped


def test_same_day_as_both_ends_points_to_during(run):
    day = ["--from", "2026-03-09", "--to", "2026-03-09"]
    assert "use --during" in run("history", "oven/heat", *day).err


def test_events_by_type_time_text_and_field_in_pages(run):
    def minutes(*arguments):
        result = run("events", "mes", *arguments, "--json")
        return [int(row["time"][14:16]) for row in json.loads(result.out)], result.err

    assert minutes("--type", "*.finished", "--text", "TÜR") == ([23, 30], "")
    assert minutes("--where", "order=7", "--during", "2026-03") == ([10, 30], "")
    assert minutes("--from", "2026-03-09T09:20", "--to", "2026-03-09T09:30") == ([20, 23], "")
    assert minutes("--last", 1) == ([30], "")
    first, more = minutes("--limit", 3)
    assert (first, minutes("--limit", 3, *more.split()[-2:])) == ([10, 20, 23], ([30], ""))
    assert '"order.*"' in minutes("--type", "order")[1]


def test_events_as_files(run):
    readers = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}
    for format, read in readers.items():
        assert "Wrote 4 events" in run("events", "mes", "--out", f"e.{format}").err
        first = read(f"e.{format}").iloc[0]
        assert (str(first.time)[11:16], first.type) == ("09:10", "order.started")
        assert json.loads(first.data) == {"order": 7, "note": "=Tür"}
    run("events", "nowhere", "--out", "e.xlsx")
    assert openpyxl.load_workbook("e.xlsx").active.max_row == 1


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--out", "h.xls"], 2, '".xls" names no format'),
        (["--out", "h.xlsx", "--format", "csv"], 2, "h.xlsx is no name for csv"),
        (["--json", "--format", "csv"], 2, "contradict"),
        (["--out", "."], 2, "is a folder"),
        (["--out", "nowhere/h.csv"], 1, "there is no folder nowhere"),
        (["--plot", "--out", "h.csv"], 2, "--plot draws no csv"),
        (["--during", "2020", "--out", "h.png"], 1, "h.png was not written"),
        (["--during", "lastmonth"], 2, '"last-month"'),
        (["--where", "order=7"], 2, "Add --between"),
        ([*ORDERS, "--where", "order=9"], 1, 'no event "order.started" with order=9'),
        (["--at", "now", "--from", "-1h"], 2, "--at names its own times"),
        (["--every", "nigth", "--out", "h.csv"], 2, '"night"'),
    ],
)
def test_wrong_query_names_the_way_out_and_writes_nothing(
    run, tmp_path, arguments, status, message
):
    result = run("history", "oven/heat", *arguments, status=status)
    assert message in result.err
    assert (result.out, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.parametrize(
    ("library", "file", "extra"),
    [("pyarrow", "h.parquet", "parquet"), ("matplotlib", "h.png", "plot")],
)
def test_missing_library_names_its_extra(run, monkeypatch, library, file, extra):
    monkeypatch.setitem(sys.modules, library, None)
    assert f"lineshaft[{extra}]" in run("history", "oven/heat", "--out", file, status=1).err


@pytest.mark.parametrize(
    ("arguments", "needless"),
    [("devices", "numpy"), ("history oven/heat --out h.xlsx", "openpyxl")],
)
def test_command_loads_no_heavy_library_that_it_does_not_need(works, tmp_path, arguments, needless):
    command = [sys.executable, "-X", "importtime", "-m", "lineshaft_cli", *arguments.split()]
    variables = environment(LINESHAFT_DATA=works.data)
    result = subprocess.run(command, env=variables, cwd=tmp_path, capture_output=True, check=True)
    loaded = set(result.stderr.decode().split())
    assert "grpc" in loaded
    assert not loaded & {needless, "pandas", "pyarrow", "matplotlib", "sqlalchemy"}
