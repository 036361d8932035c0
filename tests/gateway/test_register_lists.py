import os
import re
import textwrap
from contextlib import suppress
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from ruamel.yaml import YAML

from lineshaft import _paths
from lineshaft._files import table
from lineshaft_gateway.modbus.lists import ListedSettings, texts
from lineshaft_gateway.modbus.lists.families import family
from lineshaft_gateway.modbus.lists.notation import parse, table_of
from lineshaft_gateway.modbus.lists.numbers import number
from tests.harness.register_lists import Settings, brief, load


@pytest.fixture
def save(tmp_path):
    def save(text):
        (file := tmp_path / "list.csv").write_text(textwrap.dedent(text).lstrip("\n"))
        return file

    return save


def refused(file, keys=""):
    with pytest.raises(ValidationError) as caught:
        load(file, keys)
    (error,) = caught.value.errors()
    return str(error["ctx"]["error"])


def offered(message):
    """The lines that a message gives to paste."""
    return re.findall(r"(?:columns|rows): \{(?:[^{}]|\{[^{}]*\})*\}", message)


VENDORS = {
    "address beside register number": (
        """
        Description,Address,Register,R/W,Size (INT16),Type,Units
        Current A,2999,3000,R,2,FLOAT32,A
        Meter name,29,30,R/W,20,UTF8,-
        Energy,3203,3204,R,4,INT64,Wh
        Count,99,100,R,1,INT16U,-
        """,
        {
            "current_a": "holding:2999 float32 A",
            "meter_name": "holding:29 string length=20",
            "energy": "holding:3203 int64 Wh",
            "count": "holding:99 uint16",
        },
    ),
    "weights in the notes": (
        """
        Modicon address;Physical address;Length (words);VARIABLE ENG. UNIT;Data Format;Notes
        300001;0000h;2;V L1-N;INT32;Value weight: Volt*10
        300013;000Ch;2;A L1;INT32;Value weight: Ampere*1000
        300051;0032h;1;Phase sequence;INT16;The value -1 is L1-L3-L2
        """,
        {
            "v_l1_n": "input:0 int32 divisor=10 Volt",
            "a_l1": "input:12 int32 divisor=1000 Ampere",
            "phase_sequence": "input:50 int16",
        },
    ),
    "bare hex and a sign for a type": (
        """
        Quantity,Details,Start reg (Hex),Size,Res.,Unit,Data type
        Active import,kWh,5000,4,"0,01",kWh,Unsigned
        Voltage,L1-N,5B00,2,"0,1",V,Unsigned
        Power factor,Total,5B3A,1,"0,001",-,Signed
        """,
        {
            "active_import": "holding:20480 uint64 scale=0.01 kWh",
            "voltage": "holding:23296 uint32 scale=0.1 V",
            "power_factor": "holding:23354 int16 scale=0.001",
        },
    ),
    "German, with sections and two headers": (
        """
        Wärmepumpe;;;
        Input Register (lesen);;;
        Adresse;Bezeichnung;Datentyp;Auflösung
        0;Außentemperatur;INT16;0,1 °C
        1;reserviert;;
        Adresse;Bezeichnung;Datentyp;Auflösung
        2;Druck;WORD;0,01 bar
        Holding Register;;;
        Name;Typ;Adresse;Teiler;Länge
        Sollwert;S16;0;10;2
        Seriennummer;String;1;;16
        """,
        {
            "außentemperatur": "input:0 int16 scale=0.1 °C",
            "druck": "input:2 uint16 scale=0.01 bar",
            "sollwert": "holding:0 int16 divisor=10",
            "seriennummer": "holding:1 string length=8",
        },
    ),
    "prefixes, bits and factors in units": (
        """
        Tag|Address|Type|Unit
        Run|0x0010|BOOL|
        Door|1x0001|BOOL|
        Level|3x0001|u16|0.1 m
        Fault|4x0002.3|BIT|
        Speed|4x0003|s16|Hz/100
        Mode|4x0004|u16|0: Off, 1: On, 2-3: Test
        """,
        {
            "run": "coil:9 bool",
            "door": "discrete:0 bool",
            "level": "input:0 uint16 scale=0.1 m",
            "fault": "holding:1 bool bit=3",
            "speed": "holding:2 int16 divisor=100 Hz",
            "mode": "holding:3 uint16 enum={0: 'Off', 1: 'On', 2: 'Test', 3: 'Test'}",
        },
    ),
    "function codes, and dec and hex under one title": (
        """
        Parameter,Address,,Function code,Format,Word order,Scale,Offset
        ,Dec,Hex,,,,,
        Flow,16,10,04,Float,CDAB,,
        Limit,17,11,03/06/16,UINT16,,0.5,-40
        Pump,18,12,"0x01, 0x05",,,,
        """,
        {
            "flow": "input:16 float32 order=CDAB",
            "limit": "holding:17 uint16 scale=0.5 offset=-40",
            "pump": "coil:18 bool",
        },
    ),
    "a column for the sign": (
        "Name,Address,Type,Signed\na,0,Word,yes\nb,1,Word,no",
        {"a": "holding:0 int16", "b": "holding:1 uint16"},
    ),
    "high addresses that are no Modicon numbers": (
        "Address,Format,Designation,Unit\n19000,float,U L1,V\n19002,float,U L2,V",
        {"u_l1": "holding:19000 float32 V", "u_l2": "holding:19002 float32 V"},
    ),
    "Modicon numbers that a spreadsheet has dressed": (
        'Name,Register,Type\na,"40,001",int16\nb,30011,int16\nc,10001,bool\nd,00002,bool',
        {"a": "holding:0 int16", "b": "input:10 int16", "c": "discrete:0 bool", "d": "coil:1 bool"},
    ),
}


@pytest.mark.parametrize(("text", "expected"), VENDORS.values(), ids=VENDORS)
def test_list_loads_as_it_is_and_each_warning_names_what_silences_it(save, text, expected):
    signals, notes = load(file := save(text))
    assert brief(signals) == expected
    columns = {}
    for line in offered(" ".join(notes)):
        columns |= YAML().load(line)["columns"]
    signals, notes = load(file, f"order: ABCD\ncolumns: {dict(columns)}")
    assert (brief(signals), notes) == (expected, [])


HEAD = "Name,Address,Type"
DOUBTS = {
    "gain": (
        f"{HEAD},Gain\nb,0,U16,1\na,1,U16,100",
        3,
        ["holding:1 uint16 scale=100", "holding:1 uint16 divisor=100"],
    ),
    "unknown title over powers of ten": (
        f"{HEAD},K\na,0,U16,10\nb,1,U16,1",
        2,
        ["holding:0 uint16 scale=10", "holding:0 uint16 divisor=10"],
    ),
    "exponent": (
        f"{HEAD},SF\na,0,U16,-2\nb,1,U16,1",
        2,
        ["holding:0 uint16 scale=0.01", "holding:0 uint16 scale=-2"],
    ),
    "factor in a unit": (
        f"{HEAD},Unit\na,0,U16,V x 10",
        2,
        ["holding:0 uint16 scale=10 V", "holding:0 uint16 divisor=10 V"],
    ),
    "register number": (
        "Name,Register,Type\na,3000,U16",
        2,
        ["holding:3000 uint16", "holding:2999 uint16"],
    ),
    "high address": (
        f"{HEAD}\na,32080,I32",
        2,
        ["input:2079 int32", "holding:32080 int32"],
    ),
    "fixed-point formats": (
        f"{HEAD},Format\na,30775,S32,FIX2\nb,30803,U32,ENUM",
        2,
        ["input:774 int32 divisor=100", "holding:30775 int32 divisor=100"],
    ),
    "padded address": (f"{HEAD}\na,0010,U16", 2, ["holding:16 uint16", "holding:10 uint16"]),
    "one hex address": (
        f"{HEAD}\na,10,U16\nb,1A,U16",
        3,
        ["holding:16 uint16", "holding:10 uint16"],
    ),
    "width of int": (
        f"{HEAD}\na,0,int\nb,2,int\nc,4,short",
        2,
        ["holding:0 int16", "holding:0 int32"],
    ),
    "two types": (
        f"{HEAD},Raw type\na,0,float,int16",
        2,
        ["holding:0 float32", "holding:0 int16"],
    ),
    "two addresses": (
        f"{HEAD},Register\na,0,U16,7",
        1,
        ["holding:0 uint16", None],
    ),
    "no type": ("Name,Address\na,0", 1, ["holding:0 uint16"]),
    "digit for a table": (f"{HEAD},Table\na,0,U16,4", 1, ["input:0 uint16"]),
    "several units": (f"{HEAD},Slave ID\na,0,U16,1\na,0,S16,2", 1, ["holding:0 uint16"]),
}


@pytest.mark.parametrize(("text", "line", "readings"), DOUBTS.values(), ids=DOUBTS)
def test_doubt_is_refused_with_lines_that_settle_it(save, text, line, readings):
    message = refused(file := save(text))
    assert message.startswith(f"{file}:{line}: ")
    for choice, expected in zip(offered(message), readings, strict=True):
        if expected:
            assert brief(load(file, choice)[0])["a"] == expected


def test_line_to_paste_keeps_what_is_settled_already(save):
    file = save("Name,Register,Type,Gain: x\na,5,U16,10")
    first = offered(refused(file))[1]
    second = offered(refused(file, first))[1]
    assert brief(load(file, second)[0]) == {"a": "holding:4 uint16 divisor=10"}


def test_bad_rows_are_left_out_and_reported_by_line(save):
    file = save("""
        Name,Address,Type,Multiplier
        good,0x0,u16,
        clock,0x1,DATETIME,
        alarm,0x5,DATETIME,
        far,0x10000,u16,
        end,0xFFFF,u32,
        nowhere,,u16,
        dynamic,0x9,u16,see A_SF
        vague,0xA,u16,"1,000"
        zero,0xB,u16,0
        shifted,0xC,u16,0,1
    """)
    signals, notes = load(file, "columns: {table: input}")
    assert brief(signals) == {"good": "input:0 uint16"}
    assert [int(note.split(":")[1]) for note in notes] == [3, *range(5, 12)]
    assert "(also line 4) left out" in notes[0]
    assert "DATETIME" not in str(load(file, "columns: {types: {datetime: none}}")[1])
    assert f"{file}:3: clock cannot be read" in refused(file, "rows: [good, clock]")


def test_row_without_a_table_is_not_guessed_where_others_have_one(save):
    signals, (note,) = load(file := save(f"{HEAD},FC\na,0,u16,4\nb,1,u16,"))
    assert list(signals) == ["a"]
    assert load(file, offered(note)[0])[0]["b"]["at"] == "holding:1"


def test_rows_without_a_type_can_be_given_one_or_dropped(save):
    file = save(f"{HEAD}\na,holding:０,u8\nb,holding:1,-")
    assert brief(load(file, "columns: {type: int16}")[0])["b"] == "holding:1 int16"
    signals, notes = load(file, "columns: {type: none}")
    assert (brief(signals), notes) == ({"a": "holding:0 uint8"}, [])


def test_code_page_is_not_guessed_silently(tmp_path):
    (file := tmp_path / "list.csv").write_bytes(f"{HEAD}\nТок,holding:0,u16".encode("cp1251"))
    (note,) = load(file)[1]
    assert note.startswith(f"{file}:2: the file is not UTF-8")


def test_names_do_not_depend_on_the_order_or_on_other_rows(save):
    rows = ["Flow m³/h,0,u16", "L1 Power,1,u16", "L1 power,2,s16", "+/#,3,u16", ",4,u16"]
    before = brief(load(save("\n".join([HEAD, *rows])))[0])
    assert list(before) == ["flow_m3_h", "l1_power_1", "l1_power_2", "register_3", "register_4"]
    after = brief(load(save("\n".join([HEAD, "L1 Power,9,u16", "New,8,u16", *rows[::-1]])))[0])
    assert before.items() < after.items()


LIST = f"{HEAD},Divisor,Access,Model\nSet point,0,s16,10,RW,A\nFan 1,1,u16,,RW,A\nFan 2,2,u16,,R,B"


def test_only_the_plant_file_makes_a_register_writable(save):
    overrides = """overrides:
      set_point: {writable: true, scale: 0.5}
      lamp: {at: "coil:1"}
    """
    signals, _ = load(save(LIST), overrides)
    assert [name for name in signals if signals[name].get("writable")] == ["set_point"]
    assert brief(signals)["set_point"] == "holding:0 int16 scale=0.5 writable=True"
    assert signals["set_point"]["description"] == "Set point"
    assert "lamp" in signals
    assert "writable" not in str(load(save(LIST))[0])


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("{model: a}", ["set_point", "fan_1"]),
        ("{Address: [0, 2]}", ["set_point", "fan_2"]),
        ("[fan_*]", ["fan_1", "fan_2"]),
        ("{Model: A, signals: fan_*}", ["fan_1"]),
    ],
)
def test_rows_keeps_some(save, rows, names):
    assert list(load(save(LIST), f"rows: {rows}")[0]) == names


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("overrides: {setpoint: {}}", 'Did you mean "set_point"'),
        ("overrides: {fan_1: {writeable: true}}", 'Did you mean "writable"'),
        ("rows: [fan_11]", 'Did you mean "fan_1"'),
        ("rows: {Modell: A}", 'Did you mean "Model"'),
        ("rows: {Model: C}", "Use one of: A, B"),
        ("columns: {scale: Divsor}", 'Did you mean "Divisor"'),
        ("columns: {tabel: input}", 'Did you mean "table"'),
        ("columns: {table: holdng}", 'no column or table "holdng"'),
        ("columns: {table: 4}", 'no column or table "4"'),
        ("columns: {numbering: 2}", "0, 1 or modicon"),
        ("columns: {sheet: One}", 'no sheet "One"'),
        ("colums: {}", 'Did you mean "columns"'),
    ],
)
def test_slip_in_the_plant_file_gets_a_suggestion(save, keys, message):
    assert message in refused(save(LIST), keys)


def test_keys_of_a_list_are_refused_without_one():
    with pytest.raises(ValidationError, match="is for a register list"):
        ListedSettings.model_validate({"url": "", "signals": {}, "rows": ["a"]})


def test_unknown_titles_are_shown_and_can_be_named(save):
    file = save("Osoite;Nimi;Tyyppi\n0x10;Teho;s16")
    assert '"Osoite", "Nimi", "Tyyppi"' in refused(file)
    signals, _ = load(file, "columns: {address: Osoite, name: Nimi, type: Tyyppi}")
    assert brief(signals) == {"teho": "holding:16 int16"}


def test_sheets_are_joined_only_where_each_names_a_table(tmp_path):
    def book(*names):
        book = openpyxl.Workbook()
        for name in names:
            sheet = book.create_sheet(name)
            sheet.append(HEAD.split(","))
            sheet.append(["Value", 0, "u16"])
        book.save(file := tmp_path / f"{names[0]}.xlsx")
        return file

    assert brief(load(book("Input registers", "Coils"))[0]) == {
        "value_0_input": "input:0 uint16",
        "value_0_coil": "coil:0 bool",
    }
    assert "columns: {sheet: [M1, M2]}" in refused(file := book("M1", "M2"))
    assert list(load(file, "columns: {sheet: M2}")[0]) == ["value"]


def test_shared_list_is_read_once_and_again_when_it_changes(save, monkeypatch):
    file, reads, read = save(f"{HEAD}\na,0,u16"), [], table.read
    monkeypatch.setattr(table, "read", lambda file: reads.append(file) or read(file))
    context = {"folder": file.parent, "files": [], "notes": []}
    for _ in range(200):
        Settings.model_validate({"url": "", "signals": file.name}, context=context)
    assert (reads, set(context["files"]), len(context["notes"])) == ([file], {file}, 1)
    os.utime(save(f"{HEAD}\nb,0,u16"), ns=(1, 1))
    assert list(load(file)[0]) == ["b"]


@given(st.integers(0, 0xFFFF), st.sampled_from(["{}", "0x{:x}", "0X{:04X}", "{:04X}h", "{:,}"]))
def test_address_reads_back_in_each_notation(address, notation):
    assert parse(notation.format(address)).number == address


@given(st.decimals(-999, 999, places=2), st.sampled_from(".,"))
def test_number_reads_back_with_either_mark(value, mark):
    assert number(str(value).replace(".", mark)) == Decimal(value)


@given(st.text() | st.text("0123456789xh.,:=;-e^ ²"))
def test_no_cell_breaks_a_decoder(cell):
    for decode in (parse, table_of, family, number, texts.enumeration):
        decode(cell)
    if name := texts.slug(cell):
        assert _paths.path(name) == name
        assert "/" not in name


TEXTS = [textwrap.dedent(case[0]).strip() for case in [*VENDORS.values(), *DOUBTS.values()]]
CELLS = sorted({"", "0", "1e99", *re.split(r"[,;|\n]", "\n".join(TEXTS))})


@settings(max_examples=300)
@given(st.sampled_from(TEXTS), st.data())
def test_damaged_list_loads_or_is_refused_with_its_line(tmp_path_factory, text, data):
    pieces = re.split(r"([,;|\n])", text)
    for _ in range(3):
        at = data.draw(st.integers(0, len(pieces) // 2)) * 2
        pieces[at] = data.draw(st.sampled_from(CELLS))
    (file := tmp_path_factory.mktemp("list") / "list.csv").write_text("".join(pieces))
    with suppress(ValidationError):
        assert load(file)[0]
        return
    assert re.match(rf"{re.escape(str(file))}:\d+: ", refused(file))


def test_table_column_counts_although_most_of_its_words_are_unknown(save):
    rows = ["0,A,U16,Input", "1,B,U16,Messwert", "2,C,U16,Messwert"]
    signals, notes = load(save("\n".join(["Address,Name,Data type,Register type", *rows])))
    assert brief(signals) == {"a": "input:0 uint16"}
    assert '"Messwert" is no table' in notes[0]


def test_address_that_cannot_be_read_is_quoted(save):
    assert '"1.2E+03" is none' in refused(save("Address,Name,Type\n1.2E+03,A,U16\n1.3E+03,B,U16"))
