"""`analyze`, with no server. Faults are plain ones, so that no test leans on an exact score."""

import csv
import io
import json
import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lineshaft._files import body
from lineshaft_cli.analysis import page, samples
from lineshaft_cli.analysis.scoring import score_file
from lineshaft_cli.main import main
from lineshaft_monitor.detection import Settings, score_table
from tests.conftest import DATA

ROWS, FAULT = 900, 700


@pytest.fixture
def analyze(monkeypatch, capsys, tmp_path):
    def command(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["lineshaft", "analyze", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    monkeypatch.chdir(tmp_path)
    return command


@pytest.fixture
def pump():
    noise = np.random.default_rng(1).normal(size=(2, ROWS))
    times = pd.date_range("2026-03-09 08:00", periods=ROWS, freq="10s")
    frame = pd.DataFrame({"time": times, "Flow": 30 + noise[0], "Power": 500 + 4 * noise[1]})
    frame.loc[FAULT : FAULT + 20, "Flow"] -= 25
    return frame.round({"Flow": 3, "Power": 3})


def saved(frame, name="pump.csv"):
    frame.to_csv(name, index=False)
    return name


def scored(analyze, frame, *more):
    text = analyze(saved(frame), "--scores", "-", *more).out
    return pd.read_csv(io.StringIO(text), converters={"score": float})


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(body, "_CELLS", 700)
    monkeypatch.setattr(samples, "_BATCH", 300)


def test_alarms_are_listed_with_what_was_expected_and_seen(analyze, pump):
    [alarm] = json.loads(analyze(saved(pump), "--json").out)["alarms"]
    assert (alarm["signals"], alarm["row"]) == (["Flow"], pytest.approx(FAULT + 2, abs=1))
    assert alarm["expected"] > alarm["seen"] == pump["Flow"][alarm["row"] - 1]
    assert alarm["cleared"] > alarm["raised"]
    listed = analyze("pump.csv").out
    assert re.search(r"09:5[67]:\d0\+00:00 .* Flow +is lower than expected.* +[\d.]+ +\d", listed)
    assert "1 alarm in 900 rows of 2 signals." in listed


@pytest.mark.parametrize("train", [0, 400])
def test_scores_are_exactly_those_of_the_detector(analyze, pump, small_batches, train):
    written = scored(analyze, pump, "--train", train)
    times = pump["time"].to_numpy("M8[ns]").view(np.int64)
    table = score_table(times, pump[["Flow", "Power"]], Settings(train=train))
    assert list(written) == ["time", "score", "alarm"]
    assert written["score"].tolist() == table.score.tolist()
    assert written["alarm"].tolist() == table.alarm.tolist()
    assert (written["alarm"].dtype, set(written["alarm"])) == (np.int64, {0, 1})
    assert np.array_equal(score_file(Path("pump.csv"), train), [table.score, table.alarm])


def test_no_score_uses_a_later_row(analyze, pump):
    assert scored(analyze, pump[: FAULT + 3]).equals(scored(analyze, pump)[: FAULT + 3])


def test_every_row_gets_one_score_in_its_place(analyze, pump, small_batches):
    frame = pump.astype({"Flow": object, "Power": object}).assign(state="running")
    frame.loc[100:110, "time"] = frame["time"][100]
    frame.loc[300, "time"] = frame["time"][5]
    frame.loc[400, "Flow"], frame.loc[401, "Power"] = "I/O Timeout", None
    frame.loc[FAULT + 5, ["Flow", "Power", "state"]] = None
    frame.loc[FAULT + 6, "Flow"] = None
    written = scored(analyze, frame)
    assert written["time"].tolist() == [f"{time.isoformat()}+00:00" for time in frame["time"]]
    assert written["score"].between(0, 1).all()
    assert written["alarm"][FAULT + 3 : FAULT + 15].all()
    assert '"state" (text)' in analyze("pump.csv").err


def test_a_file_that_starts_with_its_newest_row_is_judged_from_its_end(
    analyze, pump, small_batches
):
    backwards = scored(analyze, pump[::-1])[::-1].reset_index(drop=True)
    assert backwards.equals(scored(analyze, pump))


@pytest.mark.parametrize("by", ["time", "tag"])
def test_a_long_file_scores_as_the_wide_one(analyze, pump, small_batches, by):
    long = pump.melt("time", var_name="tag").sort_values(by, kind="stable", ignore_index=True)
    written = scored(analyze, long)
    assert set(long["tag"][written["alarm"] == 1]) == {"Flow"}
    assert written.groupby("time", as_index=False).max().equals(scored(analyze, pump))
    assert json.loads(analyze(saved(long), "--ignore", "FLOW", "--json").out)["alarms"] == []


@pytest.mark.parametrize(
    "words",
    [
        "pump.csv --ignore flow LABEL",
        "pump.csv --ignore Flow --ignore label",
        "--ignore flow,label pump.csv",
        "--ignore Flow label pump.csv",
        "--ignore=Flow label --train 300 pump.csv",
    ],
)
def test_ignore_takes_its_columns_in_any_form(analyze, pump, words):
    saved(pump.assign(label=0).rename(columns={"Power": "Power, kW"}))
    assert json.loads(analyze(*words.split(), "--json").out)["signals"] == ["Power, kW"]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("pump.csv --ignore Flw", 1, 'no column or signal "Flw". Did you mean "Flow"?'),
        ("pump.csv --ignore Flow Power", 1, "no column of values"),
        ("pump.csv --scores pump.csv", 2, "would write over FILE"),
        ("pump.csv --scores a --report a", 2, "would write over --scores"),
        ("pump.csv --report none/a.html", 1, "there is no folder"),
        ("--ignore Flow", 2, "name the file"),
        ("--ignore Flow none.csv", 1, "none.csv: cannot be read"),
        ("pump.csv --train 900", 0, "nothing was judged"),
    ],
)
def test_a_wrong_use_is_named(analyze, pump, words, status, message):
    saved(pump)
    assert message in analyze(*words.split(), status=status).err


def test_the_flags_of_import_say_how_to_read(analyze):
    Path("a.csv").write_text("time;flow\n01/02/2026 10:00;1,5\n01/02/2026 10:01;2,5\n")
    assert "--day-first" in analyze("a.csv", status=1).err
    text = analyze("a.csv", "--day-first", "--tz", "Europe/Berlin", "--scores", "-").out
    assert text.splitlines()[1].startswith("2026-02-01T10:00:00+01:00,")


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(file).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def paths(self, kind):
        return [facts["d"] for tag, facts in self.tags if tag == "path" and facts["class"] == kind]


def test_the_report_stands_alone_and_keeps_names_as_text(analyze, pump):
    name = '<script>alert("x")</script> & Öl'
    analyze(saved(pump.rename(columns={"Flow": name})), "--report", "pump.html")
    report = Page("pump.html")
    assert f"{name} is lower than expected" in report.text
    assert not {tag for tag, _ in report.tags} & {"script", "link", "img", "iframe"}
    links = {facts["href"] for _, facts in report.tags if "href" in facts}
    assert links <= {f"#{facts['id']}" for _, facts in report.tags if "id" in facts}
    assert not re.search(r"https?:|url\(|@import", Path("pump.html").read_text())
    # The alarm closely, and the two signals. The score has a value alone.
    assert [len(report.paths(kind)) for kind in ("value", "expected", "band")] == [4, 3, 3]


def test_a_plot_keeps_a_peak_of_one_row_within_a_bounded_size(analyze, pump, monkeypatch):
    monkeypatch.setattr(page, "_COLUMNS", 40)
    monkeypatch.setattr(page, "MAX_PLOTS", 1)
    pump.loc[123, "Flow"] = 200
    analyze(saved(pump), "--report", "pump.html")
    report = Page("pump.html")
    points = np.array(re.findall(r"([\d.]+),(-?[\d.]+)", report.paths("value")[-1]), float)
    x, y = points[points[:, 1].argmin()]
    assert len(points) <= 80
    assert 0 < y < np.sort(points[:, 1])[1] - 40
    assert x / points[:, 0].max() == pytest.approx(123 / ROWS, abs=1 / 40)
    assert "These are 1 of 2" in report.text


def test_a_pump_recording_gets_a_score_for_each_row(analyze, pump_recording):
    labels = ["anomaly", "changepoint"]
    analyze(pump_recording, "--train", 400, "--ignore", *labels, "--scores", "scores.csv")
    written, source = pd.read_csv("scores.csv"), pd.read_csv(pump_recording, sep=";")
    assert written["time"].str[:19].str.replace("T", " ").tolist() == source["datetime"].tolist()
    assert not written["alarm"][:400].any()


def test_the_exports_of_other_systems_are_analysed(analyze):
    if not (files := [f for f in sorted(DATA.glob("exports/*")) if f.name != "expected.json"]):
        pytest.skip(f"the exports are not at {DATA / 'exports'}")
    for file in files:
        found = analyze(file, "--json", "--scores", "a.csv", "--report", "a.html")
        rows = list(csv.reader(Path("a.csv").read_text().splitlines()))
        assert len(rows) - 1 == json.loads(found.out)["rows"] > 0
