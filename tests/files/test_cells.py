"""Cells in files: encodings, quotes, numbers, and the type of a column."""

import csv
import io
import random
import struct

import pytest

from lineshaft import FileError
from lineshaft._files import reading
from lineshaft._files.options import Options
from tests.harness.imports import values


@pytest.fixture
def column(saved):
    def read(*cells, separator="\t", **options):
        rows = (f"{1741957509 + row}{separator}{cell}\n" for row, cell in enumerate(cells))
        return values(saved(f"time{separator}x\n" + "".join(rows)), **options)["x"]

    return read


def typed(items):
    return [(type(item), item) for item in items]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "-2", "+3", "007"], [1.0, -2.0, 3.0, 7.0]),
        (["1,234.5", "1,234", "1,234,567", "12,34,567"], [1234.5, 1234.0, 1234567.0, 1234567.0]),
        (["1.234,5", "1.234", "0,125"], [1234.5, 1234.0, 0.125]),
        (["1 234,5", "1\u00a0234,5", "1'234.5", "1’234.5"], [1234.5] * 4),
        (["(1.5)", "1.5-", "\u22121.5", ".5", "5."], [-1.5, -1.5, -1.5, 0.5, 5.0]),
        (["1e3", "1,5E-02", "1e300", "1e999"], [1000.0, 0.015, 1e300, None]),
        (["20.5°C", "21 °C"], [20.5, 21.0]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["9007199254740993", "-9223372036854775808", "1"], [2**53 + 1, -(2**63), 1]),
        (["9223372036854775808", "1"], ["9223372036854775808", "1"]),
        (["TRUE", "false", "WAHR", "Bad"], [True, False, True, None]),
        (
            ["1.5", "Bad", "I/O Timeout", "", "Fühlerbruch", "#DIV/0!"],
            [1.5, None, None, None, None],
        ),
        (["Bad", "Bad", "Comm Fail"], [None, None, None]),
        (["Running", "Error", "Shutdown", "I/O Timeout"], ["Running", "Error", "Shutdown", None]),
        (["Sensor error", "Sensor error", "0"], [None, None, 0.0]),
        (["<0.5", "<0.5", "0.7"], [None, None, 0.7]),
        (["1E5", "2A7"], ["1E5", "2A7"]),
        (["Good", "Bad"], ["Good", "Bad"]),
        (["1001", "1002", "A17"], ["1001", "1002", "A17"]),
        (["192.168.1.10", "10.0.0.1"], ["192.168.1.10", "10.0.0.1"]),
        (["'=1+1", "x" * 300, "x" * 299 + "y"], ["=1+1", "x" * 300, "x" * 299 + "y"]),
    ],
)
def test_column_gets_the_type_that_its_cells_show(column, cells, expected):
    assert typed(column(*cells)) == typed(expected)


def test_type_and_decimal_mark_may_show_only_at_the_end(column):
    assert column(*["1.500"] * 3000, "2,5")[-2:] == [1500, 2.5]
    assert column(*["Bad"] * 3000, "Running")[-2:] == [None, "Running"]


@pytest.mark.parametrize(("cell", "separator"), [("1,234", "\t"), ("1.234", ";"), ("1.234", "\t")])
def test_mark_that_may_stand_for_thousands_is_refused(column, cell, separator):
    with pytest.raises(FileError, match=r"csv:3: .* in \"x\" may have decimals or .*--decimal"):
        column("12", cell, separator=separator)
    other = ",."[cell[1] == ","]
    assert column("12", cell, separator=separator, decimal=cell[1]) == [12, 1.234]
    assert column("12", cell, separator=separator, decimal=other) == [12, 1234]


def test_large_whole_number_is_never_rounded(column):
    with pytest.raises(FileError, match=r"csv:3: '9007199254740993' .* no float equals it"):
        column("0.5", "9007199254740993")


def test_every_float_is_read_to_the_bit(column):
    rng = random.Random(1)
    anything = [struct.unpack("d", rng.randbytes(8))[0] for _ in range(2000)]
    cells = [repr(each) for each in anything if each == each]
    cells += [f"{rng.uniform(-1, 1) * 10 ** rng.randrange(9):.{rng.randrange(20)}f}" for _ in cells]
    assert column(*cells) == list(map(float, cells))


@pytest.mark.parametrize("seed", range(6))
def test_quoted_text_is_read_as_written(saved, any_blocks, seed):
    rng, separator = random.Random(seed), ",;\t"[seed % 3]
    letters = "ab ,;\tä日" + '"\n' * (seed > 2)
    texts = [f"x{''.join(rng.choices(letters, k=rng.randrange(9)))}y" for _ in range(60)]
    writer = csv.writer(out := io.StringIO(), delimiter=separator)
    writer.writerows([("time", "x", "n"), *((1741957509 + i, t, i) for i, t in enumerate(texts))])
    assert values(saved(out.getvalue())) == {"x": texts, "n": list(range(60))}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Größe °C", each) for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("Größe °C", "cp850"),
        ("Pressão µS", "cp1252"),
        ("Prędkość przepływu", "cp1250"),
        ("Температура печи", "cp1251"),
        ("炉内温度の表示", "cp932"),
        ("CH1 ℃", "cp932"),
        ("温度和压力", "gbk"),
        ("온도 압력", "cp949"),
    ],
)
def test_encoding_is_found(saved, name, encoding):
    assert values(saved(f"time;{name}\r\n2025-03-14 10:00;1\r\n", encoding)) == {name: [1]}


def test_encoding_may_show_only_at_the_end_or_be_named(saved, any_blocks):
    file = saved("time,x\r" + "1741957509,ok\r" * 20 + "1741957510,Störung\r\x1a", "cp1252")
    assert values(file)["x"][-1] == "Störung"
    assert values(file, encoding="cp1251")["x"][-1] == "Stцrung"
    with pytest.raises(FileError, match=r"csv:22: is not text in utf-8.*--encoding"):
        values(file, encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows with times"),
        (b"time,a\n", "no rows with times"),
        (b"time,a\n2025-03-14 10:00,\n", "has no values"),
        (b'time,a\n2025-03-14 10:00,"1\n2025-03-14 11:00,2\n', "csv:2: a quote is not closed"),
        (b'time,a\n2025-03-14 10:00,"1\n2025-03-14 11:00,"2"\n', "csv:2: a quote is not closed"),
        (b"time,a\n2025-03-14 10:00," + b"x" * 70_000, "csv:2: a cell has more than 65,536"),
        (bytes(range(256)) * 9, "not (a )?text"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"PAR1 and no more", "no Parquet file"),
        (b"PK\x03\x04", "damaged workbook"),
        (b"<html><table>", "HTML"),
    ],
    ids=range(11),
)
def test_unusable_file_is_refused(saved, content, message):
    with pytest.raises(FileError, match=message):
        values(saved(content))


def test_file_may_grow_but_not_change_between_the_readings(saved):
    file = saved(text := "time,a\n2025-03-14 10:00,1\n")
    with reading.opened(file, Options()) as opened:
        file.write_text(text + "broken,2\n")
        assert [len(piece.times) for piece in opened.pieces()] == [1]
        file.write_text(text.replace(",1", ",x"))
        with pytest.raises(FileError, match="has changed"):
            list(opened.pieces())


@pytest.mark.parametrize("seed", range(4))
def test_damaged_file_is_refused_before_its_first_sample_or_read_to_its_end(saved, seed):
    rng = random.Random(seed)
    clean = [
        "Report,1\nDate,Time,ms,a,a quality,b\n" + "14.03.2025,10:00:00,5,1.5,192,on\n" * 4,
        "tag;time;value;quality\n" + "a;1741957509.5;1,5;good\nb;1741957510;7;bad\n" * 3,
        "a,,b,\n" + "3/14/25 1:00 PM,1,45730.5,2\n" * 4,
        "Start: 2025-03-14 10:00\nt,x\n0,1\n0.5,2\n",
    ][seed]
    for _ in range(40):
        text = list(clean)
        for _ in range(rng.randrange(1, 5)):
            text[rng.randrange(len(text))] = rng.choice(["", "", "e99", "9" * 19, *',;\n"-.:0# '])
        stage = "checking"
        try:
            with reading.opened(saved("".join(text)), Options()) as opened:
                stage = "reading"
                list(opened.pieces())
        except FileError:
            assert stage == "checking"
