"""What the process that reads an upload tells. It runs in this one, against a real server."""

import io
import json

import numpy as np
import openpyxl
import pytest

from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_historian.imports import options, preview, work
from lineshaft_historian.imports.child import Job

T1, T2, T3 = (f"2025-03-14 10:00:{second}0" for second in range(3))


@pytest.fixture
def read(shared, line, tmp_path):
    def read(content, given=None, **more):
        (path := tmp_path / "copy").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        given = given or pb.ImportOptions(device=line, **more)
        told = pb.Import(file="oven.csv", dry_run=True, options=given)
        return work.carry_out(Job(path, told, shared.url, shared.admin_token), lambda _: None)

    return read


def workbook(*titles):
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title in titles:
        sheet = book.create_sheet(title)
        for row in [["time", title], [T1, 1], [T2, 2]]:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def test_preview_tells_how_the_file_is_understood_and_stores_nothing(read, plant, line):
    rows = (
        f"Zeit;Ofen;Flow [m3/h];p;Zustand\n;°C;;;\n{T1};1,5;2;3 bar;an\n{T2};kaputt;3;4 bar;Lauf\n"
    )
    told = read(f"{rows}Summe;1,5;5;7;\n".encode("cp1252"))
    report, understood = told.report, {each.topic: each.text for each in told.report.understood}
    assert told.state == pb.IMPORT_STATE_PREVIEWED
    assert understood["file"] == (
        'text in cp1252 (a guess: see the option "encoding"), separated by semicolon, decimal comma'
    )
    assert (report.rows, report.skipped_rows, report.samples, report.bad) == (2, 1, 8, 1)
    assert (report.start, report.end) == (1741942800 * 10**9, 1741942810 * 10**9 + 1)
    assert [(s.name, s.unit, s.first_value_json) for s in report.series] == [
        ("Ofen", "°C", "1.5"),
        ("Flow [m3/h]", "m3/h", "2.0"),
        ("p", "bar", "3.0"),
        ("Zustand", "", '"an"'),
    ]
    assert Block.unpack(report.first_samples[1]).values.tolist() == [2, 3]
    assert report.warnings[0].startswith("oven.csv:5: 'Summe")
    assert told.lines[1].cells[1] == "°C"
    assert not list(plant.stream_history(f"{line}/#"))


def test_long_file_has_its_units_from_their_column(read):
    told = read(f"time,tag,value,unit\n{T1},a,1,bar\n{T1},b,2,kW\n{T2},a,3,bar\n")
    assert {each.name: each.unit for each in told.report.series} == {"a": "bar", "b": "kW"}


def test_preview_counts_what_is_there_and_what_would_be_replaced(read, plant, line, monkeypatch):
    times = np.datetime64("2025-03-14T10:00:00") + np.array([-5, 0, 5, 20, 25], "m8[s]")
    plant.publish(f"{line}/a", times, np.arange(5.0))
    text = f"time,b,a\n{T3},1,1\n{T2},2,2\n{T1},3,3\n"
    report = read(text, timezone="UTC").report
    assert [(s.known, s.existing, s.replaced) for s in report.series] == [(0, 0, 0), (1, 3, 2)]
    assert (report.existing, report.replaced, report.compared_in_part) == (3, 2, False)
    monkeypatch.setattr(preview, "MAX_COMPARED", 2)
    assert read(text, timezone="UTC").report.compared_in_part


@pytest.mark.parametrize(
    ("content", "given", "asked"),
    [
        (f"time,a\n{T1},1\n", {}, True),
        (f"time,a\n{T1},1\n", {"timezone": "+01:00"}, False),
        (f"time,a\n{T1}Z,1\n", {}, False),
        (f"time (UTC),a\n{T1},1\n", {}, False),
        (f"time (Europe/Berlin),a\n{T1},1\n", {}, False),
        ("time,a\n1741946400,1\n", {}, False),
    ],
)
def test_preview_asks_for_the_zone_only_where_nothing_tells_it(read, content, given, asked):
    told = read(content, **given)
    assert told.state == pb.IMPORT_STATE_PREVIEWED
    zones = [json.loads(choice.value_json) for choice in told.question.choices]
    assert zones == ["Europe/Berlin", "UTC"] * asked


MIXED = "time,a\n2025-01-03 10:00,1\n2025-03-02 10:00,2\n02/13/2025 10:00,3\n02/14/2025 10:00,3\n"
DOUBTS = {
    "order": ("time,a\n01/02/2025 10:00,1\n01/02/2025 10:01,2\n", "date_order", None),
    "swapped dates": (MIXED, "date_order", None),
    "sheets": (workbook("Oven", 'Press, "old"'), "sheet", None),
    "missing hour": ("time,a\n2025-03-30 02:30,1\n", "timezone", "+01:00"),
    "abbreviation": (f"time,a\n{T1} CST,1\n", "timezone", "America/Chicago"),
    "decimal": (f"time;a\n{T1};1.234\n{T2};987\n", "decimal", None),
    "start": ("time,a\n10:00:00,1\n10:00:01,2\n", "start", "2025-03-14"),
    "bad rows": (f"time,a\n{T1},1\n,2\n{T2},3\n", "skip_bad_rows", None),
    "quality": (f"time,tag,value,quality\n{T1},a,1,7\n{T2},a,2,9\n", "ignore", ["7"]),
    "two units": (f"time,a,b\n{T1},1 bar,1\n{T2},2 psi,1\n", "text", None),
    "large": (f"time,a,b\n{T1},1.5,1\n{T2},9007199254740993,1\n", "text", None),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_doubt_is_a_question_that_each_of_its_answers_settles(read, line, name):
    content, option, typed = DOUBTS[name]
    told = read(content)
    question = told.question
    assert told.state == pb.IMPORT_STATE_ASKING, told.problem
    assert told.problem.startswith("oven.csv")
    assert "--" not in told.problem + question.text
    answers = [(each.option, json.loads(each.value_json)) for each in question.choices]
    answers += [(question.option, typed)] * bool(typed)
    assert answers[0][0] == option
    for field, value in answers:
        value = f"DATE_ORDER_{value.upper()}" if field == "date_order" else value
        settled = read(content, **{field: value})
        assert settled.state == pb.IMPORT_STATE_PREVIEWED, (field, value, settled.problem)


def test_file_without_a_known_time_offers_its_columns_and_shows_its_start(read):
    told = read("a,b\n1,5\n2,7\n")
    assert [choice.label for choice in told.question.choices] == ["a", "b"]
    assert [list(each.cells) for each in told.lines] == [["a", "b"], ["1", "5"], ["2", "7"]]


def test_wrong_encoding_offers_others(read):
    told = read(f"time,°C\n{T1},1\n".encode("cp1252"), encoding="utf-8")
    assert told.question.choices[0].value_json == '"cp1252"'


@pytest.mark.parametrize(
    ("content", "given", "problem"),
    [
        (b"%PDF-1.7", {}, "oven.csv: is a PDF."),
        ("only words\nhere\n", {}, "oven.csv: has no rows with times or numbers."),
        (f"time,a\n{T1},1\n", {"sheet": "x"}, "oven.csv: is no workbook, so it has no sheets."),
        (f"time,a\n{T1},1\n", {"encoding": "klingon"}, "unknown encoding"),
        (f"time,a\n{T1},1\n", {"separator": "ab"}, "a separator is one"),
        ("time,a\n10:00:00,1\n", {"start": "soon"}, """the option "start" 'soon' is no time"""),
    ],
)
def test_refusal_names_the_callers_file_and_no_flag(read, content, given, problem):
    told = read(content, **given)
    assert (told.state, told.problem[: len(problem)]) == (pb.IMPORT_STATE_FAILED, problem)


def test_flags_are_reworded_but_not_within_the_files_own_text():
    message = """'--text' in "--tz" is odd. The file's zone: see --tz, as in --tz +01:00."""
    assert options.without_flags(message) == (
        """'--text' in "--tz" is odd. The file's zone: see the option "timezone", as in +01:00."""
    )
