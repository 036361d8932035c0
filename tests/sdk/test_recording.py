import numpy as np
import pytest

from lineshaft import FileError
from lineshaft._files import recording

CLEAN = "time,Druck,Temperatur °C\n2026-03-13 10:00:00,1.5,20\n2026-03-13 10:00:02,1200.25,21\n"


def read(tmp_path, content):
    file = tmp_path / "recording.csv"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return recording.read(file)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        "Pump 3, March 2026\n\n" + CLEAN.replace("\n", "\n,,\n") + "Total,1201.75,41\n",
        CLEAN.replace("°C\n", "°C\n,bar,°C\n"),
        CLEAN.replace("2026-03-13", "13.03.2026"),
        CLEAN.replace("2026-03-13", "3/13/2026")
        .replace(":00,", ":00 AM,")
        .replace(":02,", ":02 AM,"),
        CLEAN.replace("time", "date,time").replace("13 10", "13,10"),
        CLEAN.replace("2026-03-13 10:00:0", "177339600")
        .replace("0,1.5", "0000,1.5")
        .replace("2,12", "2000,12"),
    ],
)
def test_file_as_people_save_it_reads_like_a_clean_one(tmp_path, content):
    found = read(tmp_path, content)
    assert found.names == ["Druck", "Temperatur °C"]
    assert found.values.tolist() == [[1.5, 20], [1200.25, 21]]
    assert found.offsets() == pytest.approx([0, 2], abs=1e-3)


def test_long_file_plays_as_rows_in_which_each_signal_holds_its_value(tmp_path):
    rows = "a,1741957510,3\na,1741957509,1\nb,1741957509,2\nb,1741957512,Bad\n"
    found = read(tmp_path, f"tag,time,value\n{rows}")
    assert np.array_equal(found.values, [[1, 2], [3, 2], [3, np.nan]], equal_nan=True)
    assert found.offsets().tolist() == [0, 1, 3]


def test_numbers_with_exponents_brackets_or_a_trailing_minus(tmp_path):
    found = read(tmp_path, "a,b\n2.65878E-02,(1.5)\n1e3,2.5-\n")
    assert found.values.tolist() == [[0.0265878, -1.5], [1000, -2.5]]


def test_cell_without_a_number_is_nan_and_text_columns_are_named(tmp_path):
    found = read(tmp_path, "a,state,b\n1,on,2\nBad,off,3\n4,on,\n")
    assert np.isnan(found.values).tolist() == [[False, False], [True, False], [False, True]]
    assert found.left_out == ["state"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows with times or numbers"),
        (b"PK\x03\x04\x00\x00" + bytes(range(256)), "damaged workbook"),
        ("a,b\n1,2\n1,2,3\n", "csv:3: has 3 cells"),
        ('a,b\n"1,234",2\n', "csv:2: .* decimals or thousands"),
        ("t,a\n01/02/2026 10:00,1\n01/03/2026 10:00,2\n", "csv:2: .* day and month"),
        ("a,b\n1,2\n", "has no time"),
    ],
)
def test_unclear_file_is_refused_with_the_place(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, content).offsets()
