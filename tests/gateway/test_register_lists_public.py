"""Real vendors' lists, and a list's whole way to a value."""

import csv
import shutil
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest

from tests.conftest import DATA
from tests.harness import Plc, until
from tests.harness.register_lists import brief, load

ROOT = Path(__file__).parents[2]


def public(name):
    if not (file := DATA / "register-maps" / name).exists():
        pytest.skip(f"the register lists are not at {file.parent}")
    return file


def records(file, separator=","):
    return list(csv.DictReader(file.read_text("utf-8").splitlines(), delimiter=separator))


def test_eastron_gives_input_floats_and_ignores_the_decimals_for_display():
    signals, notes = load(file := public("eastron-sdm630.csv"), "order: ABCD")
    assert list(signals.values()) == [
        {"at": f"input:{int(row['addr'], 16)}", "type": "float32", "description": row["name"]}
        | ({} if row["unit"] == "None" else {"unit": row["unit"]})
        for row in records(file)
    ]
    assert brief(signals)["phase_1_l_n_volts_thd"] == "input:234 float32 %"
    assert notes == []


def test_elkor_is_read_only_although_it_says_writable():
    signals, notes = load(file := public("elkor-watts-on.csv"))
    assert {name: keys["at"] for name, keys in signals.items()} == {
        row["Register Name"]: f"holding:{int(row['Address'], 16)}" for row in records(file)
    }
    assert brief(signals)["active_power_total"] == "holding:512 float32 kW"
    assert brief(signals)["serial_commit"] == "holding:1541 uint16"
    assert [note.rpartition(": ")[2] for note in notes] == ["holding}", "ABCD"]


def test_ion_has_modicon_numbers_and_transforms():
    signals, _ = load(file := public("ion6200.csv"))
    assert {name: keys["at"] for name, keys in signals.items()} == {
        row["Register Name"]: f"holding:{int(row['Address']) - 40001}" for row in records(file)
    }
    assert brief(signals)["kw_sum"] == "holding:119 int16 scale=0.1 kW"
    assert brief(signals)["i_a"] == "holding:107 uint16 Amps"
    assert brief(signals)["kwh_del"] == "holding:137 mod10k order=CDAB kWh"


def test_nibe_has_divisors_and_leaves_out_the_rows_without_a_type():
    signals, notes = load(file := public("nibe-vvms325.csv"), "order: CDAB")
    assert [(keys["at"], keys["type"], keys.get("divisor", "1")) for keys in signals.values()] == [
        (
            f"{row['Register type'].split('_')[1].lower()}:{row['Register']}",
            {"s": "int", "u": "uint"}[size[0]] + size[1:],
            row["Division factor"],
        )
        for row in records(file, "\t")
        if (size := row["Size of variable"]) != "-"
    ]
    assert brief(signals)["current_outdoor_temperature_bt1"] == "input:1 int16 divisor=10 °C"
    (note,) = notes
    assert note.startswith(f"{file}:285: (also lines 354, 624, 625, 626) left out: it has no type")


def test_victron_scalefactor_divides():
    signals, notes = load(file := public("victron-ccgx.xlsx"))
    book = openpyxl.load_workbook(file, read_only=True)
    rows = list(book["Field list"].iter_rows(min_row=3, max_row=1100, max_col=5, values_only=True))
    book.close()
    assert [(keys["at"], Decimal(keys.get("divisor", 1))) for keys in signals.values()] == [
        (f"holding:{address}", Decimal(str(factor or 1)))
        for _, name, address, kind, factor in rows
        if kind and name != "RESERVED"
    ]
    for setting in ("{divisor: Scalefactor}", "{in16: int16}", "rows: {dbus-service-name: "):
        assert setting in "".join(notes)


def test_victron_loads_without_a_warning_once_settled():
    keys = """
        order: ABCD
        columns: {table: holding, numbering: 0, divisor: Scalefactor}
        rows: {dbus-service-name: com.victronenergy.system}
    """
    signals, notes = load(public("victron-ccgx.xlsx"), keys)
    assert notes == []
    assert brief(signals).items() >= {
        ("serial_system", "holding:800 string length=6"),
        ("ccgx_relay_1_state", "holding:806 uint16 enum={0: 'Open', 1: 'Closed'}"),
        ("battery_voltage_system", "holding:840 uint16 divisor=10 V DC"),
        ("battery_consumed_amphours_system", "holding:845 uint16 divisor=-10 Ah"),
    }


def test_check_prints_doubts_and_warnings_with_the_line_of_the_list(site):
    (site.folder / "list.csv").write_text("Name,Address,Type,Gain\nvoltage,0x0,U16,10\n")
    plant = "devices:\n  meter:\n    url: modbus://127.0.0.1/1\n    signals: list.csv\n"
    result = site.cli("check", site.file(plant), status=1)
    assert "list.csv:2: " in result.stderr
    assert "columns: {divisor: Gain}" in result.stderr
    result = site.cli("check", site.file(plant + "    columns: {divisor: Gain}\n"))
    assert "list.csv:1: no table is named" in result.stderr


def test_example_meter_is_read_and_only_its_tariff_can_be_written(site):
    example = ROOT / "examples" / "meter"
    shutil.copy(example / "meter.csv", site.folder)
    with Plc() as plc:
        plc.input.update({0: 2301, 4: 0xFFFF, 5: -1250 % 65536, 6: 4998, 7: 1, 8: 4})
        site.up((example / "plant.yaml").read_text().replace(":5020", f":{plc.port}"))
        plant = site.connect()

        def values():
            found = {s.path.rpartition("/")[2]: s.value for s in plant.latest("line1/meter/#")}
            return len(found) == 8 and None not in found.values() and found

        assert until(values).items() >= {
            ("voltage_l1", 230.1),
            ("active_power", -1.25),
            ("frequency", 49.98),
            ("imported_energy", 6554.0),
            ("tariff", "Day"),
        }
        site.cli("write", "line1/meter/tariff", "Night")
        site.cli("write", "line1/meter/demand_period", "5", status=2)
        assert [(address, words) for _, address, words in plc.writes] == [(100, [1])]
