"""`lineshaft import` against a real server. Most cases run the command in this process."""

import json
import shlex
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from lineshaft import FileError
from lineshaft import v1 as pb
from lineshaft_cli.main import app
from lineshaft_cli.options import stream
from tests.conftest import DATA

EXPORTS = DATA / "exports"
EXPECTED = json.loads((EXPORTS / "expected.json").read_text()) if EXPORTS.exists() else {}
T1, T2 = "2025-03-14 10:00:00", "2025-03-14 10:00:30"


@pytest.fixture
def run(shared):
    def run(*words):
        words = [*map(str, words), "--data", str(shared.data)]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture
def load(shared, run, line):
    return lambda text, *words: run("import", shared.file(text), "--device", line, *words)


def stored(plant, device):
    found = {}
    for piece in plant.stream_history(f"{device}/#"):
        values = np.where(piece.quality == "bad", None, np.ma.getdata(piece.values).astype(object))
        rows = zip(piece.times.tolist(), values.tolist(), piece.quality, strict=True)
        found.setdefault(piece.path.removeprefix(f"{device}/"), []).extend(rows)
    return {name: rows for name, rows in found.items() if rows}


def held(plant, device):
    return {name: [value for _, value, _ in rows] for name, rows in stored(plant, device).items()}


@pytest.mark.skipif(not EXPECTED, reason=f"the public exports are not at {EXPORTS}")
@pytest.mark.parametrize("name", EXPECTED or [None])
def test_public_export_gives_its_expected_values(run, plant, line, name):
    expected, check = EXPECTED[name], EXPECTED[name]["check"]
    told = json.loads(run("import", EXPORTS / name, "--device", line, "--tz", "UTC", "--json"))
    found = stored(plant, line)
    assert told["rows"] == expected["data_rows"]
    assert told["samples"] == sum(map(len, found.values()))
    empty = told["understood"].get("left out", "")
    assert all(each in found or f'"{each}" (empty)' in empty for each in expected["signals"])
    assert len(found) >= len(expected["signals"]) - ("(empty)" in empty)
    numbers = [value for _, value, _ in found[check["column"]] if value is not None]
    assert (numbers[0], len(numbers)) == (check["first_value"], check["numeric_cells"])
    assert sum(numbers) == pytest.approx(check["sum"], rel=1e-12)
    offset = "+01:00" if "+01:00" in (expected["zone"] or "") else "Z"
    first, last = (
        datetime.fromisoformat(expected[f"{end}_timestamp"] + offset) for end in ("first", "last")
    )
    times = [datetime.fromtimestamp(row[0] // 1000 / 1e6, UTC) for row in found[check["column"]]]
    if "empty values" in expected["layout"]:  # they are no samples
        assert first < min(times) < max(times) < last
    else:
        every = [row[0] // 1000 for rows in found.values() for row in rows]
        assert [min(every), max(every)] == [round(each.timestamp() * 1e6) for each in (first, last)]
        assert len(times) == check["numeric_cells"] + check["other_cells"]


def test_pump_recording_is_stored_as_written(run, plant, line, pump_recording):
    run("import", pump_recording, "--device", line)
    names, *rows = (row.split(";") for row in pump_recording.read_text().splitlines())
    columns = list(zip(*rows, strict=True))
    assert held(plant, line) == {
        n: list(map(float, c)) for n, c in zip(names[1:], columns[1:], strict=True)
    }


def test_import_is_backfill_leaves_an_event_and_says_how_to_undo_it(shared, plant, line):
    plant.publish(f"{line}/live", np.datetime64("2025-03-14T09:00:10"), 1.0)
    position = shared.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).end
    log = stream(
        plant, pb.SubscribeRequest(signals=[f"{line}/#"], after=position), pb.SubscribeResponse
    )
    file = shared.file(f"Zeit;Flow m3/h;b\n{T1};1,5;2\n{T2};Bad;\n", "flow.csv")
    told = shared.cli("import", file, "--device", line).stdout
    assert next(entry for answer in log for entry in answer.entries).backfill
    log.close()
    assert "Stored 3 samples of 2 signals, 1 of them bad." in told
    start = 1741942800 * 10**9  # the plant is in Berlin
    assert stored(plant, line)["Flow m3/h"] == [
        (start, 1.5, "good"),
        (start + 30 * 10**9, None, "bad"),
    ]
    (event,) = plant.events(line, types=["history.imported"])
    assert event.data == event.data | {"file": "flow.csv", "device": line, "samples": 3, "bad": 1}
    assert event.data["from"] == "2025-03-14T10:00:00+01:00"
    shared.cli(*shlex.split(told.splitlines()[-1])[1:], "--yes")
    assert held(plant, line) == {"live": [1]}


def test_importing_twice_changes_nothing(load, plant, line):
    text = f"time,a,b\n{T2},1,on\n{T1},Bad,off\n{T1},3,off\n"
    load(text)
    before = stored(plant, line)
    load(text)
    assert stored(plant, line) == before
    assert held(plant, line) == {"a": [3, 1], "b": ["off", "on"]}


def test_refused_file_stores_nothing(shared, plant, line):
    rows = "".join(f"{1741946400 + row},1.5,2.5\n" for row in range(80_000))
    file = shared.file(f"time,a,b\n{rows}174x,1,2\n", "late.csv")
    assert "late.csv:80002: " in shared.cli("import", file, "--device", line, status=1).stderr
    assert not stored(plant, line)
    assert not list(plant.events(line))


def test_dry_run_shows_the_reading_and_needs_no_server(site):
    file = site.file("Datum;Uhrzeit;a\n01.02.2025;10:00;1,5\n")
    arguments = ["import", file, "--device", "oven", "--tz", "+02:00", "--dry-run"]
    assert "--day-first or --month-first" in site.cli(*arguments, status=1).stderr
    shown = site.cli(*arguments, "--day-first").stdout
    for fact in ("semicolon", "decimal comma", '"Datum", "Uhrzeit"', "2025-02-01T10:00:00+02:00"):
        assert fact in shown
    assert shown.splitlines()[-3].split() == ["oven/a", "float", "1", "0", "1.5"]


def test_dry_run_stores_nothing(load, plant, line):
    assert "Would store 1 sample" in load(f"time,a\n{T1},1\n", "--dry-run")
    assert not stored(plant, line)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("20", "20.5", [20.0, 20.5]),
        ("9007199254740993", "5", [2**53 + 1, 5]),
        ("9007199254740993", "5.0", [2**53 + 1, 5]),
        ("true", "0", [True, False]),
        ("1.5", "true", [1.5, 1.0]),
        ("A17", "0018", ["A17", "0018"]),
        ("1.5", "Sensor error", [1.5, None]),
        ("Bad", "Running", [None, "Running"]),
        ("Running", "Bad", ["Running", None]),
        ("Running", "Unknown", ["Running", "Unknown"]),
    ],
)
def test_second_file_takes_the_type_of_its_series(load, plant, line, first, second, expected):
    load(f"time,a\n{T1},{first}\n")
    load(f"time,a\n{T2},{second}\n")
    assert repr(held(plant, line)["a"]) == repr(expected)


@pytest.mark.parametrize(
    ("value", "cell"), [(1, "1.5"), (1.5, "Running"), (1.5, 2**53 + 1), (True, 2), ("on", "1.5")]
)
def test_clash_with_a_stored_type_stores_nothing(load, plant, line, value, cell):
    plant.publish(f"{line}/b", [1.0, 2.0], [value, value], quality=["good", "bad"])
    with pytest.raises(FileError, match=f":2: '{cell}' does not fit {line}/b, which holds"):
        load(f"time,a,b\n{T1},1,{cell}\n")
    assert list(held(plant, line)) == ["b"]


def test_zone_in_a_title_that_gives_way_is_told(run, line, tmp_path):
    (file := tmp_path / "a.csv").write_text(f"Time zone,UTC+0900\n\ntime,a\n{T1},1\n")
    told = run("import", file, "--device", line, "--tz", "Europe/Oslo", "--dry-run", "--json")
    assert "a title names the zone UTC+09:00, but the times are read in Europe/Oslo" in str(told)


def test_deleted_import_leaves_its_paths_free_for_another_type(load, run, plant, line):
    load(f"time,a\n{T1},1.5\n", "--text", "a")
    run("delete", f"{line}/#", "--yes")
    load(f"time,a\n{T1},1.5\n")
    assert held(plant, line) == {"a": [1.5]}


@pytest.mark.parametrize("wide", [[], ["--wide"], ["--wide", "--quality"]], ids="".join)
@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_export_is_imported_as_it_was(run, plant, line, tmp_path, ending, wide):
    # Through the hour that comes twice.
    times = np.datetime64("2024-10-27T00:10:00.250") + np.arange(4) * np.timedelta64(30, "m")
    columns = {"real": [0.1 + 0.2, None, 1.234, -1e300], "count": [2**53 + 1, 0, -7, 1]}
    columns |= {"on/off": [True, False, True, True], "text": ["=1+1", 'a,"b"\nc', "7", "Füllen"]}
    plant.publish_table(times, {f"{line}/a/{name}": cells for name, cells in columns.items()})
    before = stored(plant, f"{line}/a")
    run("history", f"{line}/a/#", "--out", file := tmp_path / f"export.{ending}", *wide)
    run("import", file, "--device", f"{line}/copy", "--tz", "Asia/Tokyo")
    assert repr(stored(plant, f"{line}/copy/{line}/a")) == repr(before)
    run("delete", f"{line}/a/#", "--yes")
    run("import", file, "--device", f"{line}/a")
    assert repr(stored(plant, f"{line}/a")) == repr(before)
