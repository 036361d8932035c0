"""`devices --expect`."""

import json
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import FileError
from lineshaft_cli import inventory
from lineshaft_cli.inventory import Expected
from tests.harness.raw_host import RawHost, described

OVEN = Expected("a/Ofen", "oven", "Köln", ("hot", "new"))
BOTH = [OVEN, Expected("a/arm")]


def read(folder, text, name="list.csv", encoding="utf-8", warn=pytest.fail):
    (file := folder / name).write_bytes(text.encode(encoding))
    return inventory.read(file, warn)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('path,type,site,tags\na/Ofen,oven,Köln,"hot, new"\na/arm', "utf-8-sig"),
        (
            "Devices\n\n#;Name;Device_Path;Tags;SITE;Type\n1;x;a/Ofen;new|hot;Köln;oven\n2;y;a/arm",
            "cp1252",
        ),
        (
            "Device\tType\tSite\tTag\r\n# east\r\na/Ofen\toven\tKöln\thot;new\r\na/arm\r\na/arm",
            "utf-16",
        ),
    ],
)
def test_table_is_read_as_people_keep_it(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding=encoding) == BOTH


def test_plain_list_needs_no_heading(tmp_path):
    found = read(tmp_path, "# east, west\na/arm\n\n machine \n#spare\n```", "list.txt")
    assert found == [Expected("a/arm"), Expected("machine")]


def test_workbook_gives_every_sheet_that_has_paths_and_warns_of_the_rest(tmp_path):
    book, warnings = openpyxl.Workbook(), []
    book.active.append(["Notes", "by the east team"])
    for name, row in (("A", ["a/Ofen", "oven", "Köln", "hot\nnew"]), ("B", ["a/arm"])):
        sheet = book.create_sheet(name)
        for each in (["Path", "Type", "Site", "Tags"], row, [None, "ordered"]):
            sheet.append(each)
    book.save(file := tmp_path / "list.xlsx")
    assert inventory.read(file, warnings.append) == BOTH
    assert [each.split(": ")[0][len(str(file)) :] for each in warnings] == [
        "[Sheet]",
        "[A]:3",
        "[B]:3",
    ]


def test_plant_file_is_read_without_its_secrets(tmp_path):
    text = """
        site: Lyon
        types: {oven: {extends: heater}, heater: {site: Köln, extends: oven}}
        devices:
          a/Ofen: {url: "http://${env:NOT_SET}", type: oven, tags: [hot, new]}
          a/arm: {site: "${env:NOT_SET}"}
          a/+: {tags: x}
    """
    assert read(tmp_path, text, "plant.yaml") == [*BOTH, Expected("a/+", "", "Lyon", ("x",))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no devices"),
        ("what,where\na,b", ':1: has several columns, and none is headed "path"'),
        ("path,path\na,b", ":1: two columns"),
        ("path\na//b", ":2: the path .* has an empty level"),
        ("path,type\na,x\na,y", ":3: a is listed differently at .*:2"),
        ("path,tags\na,x\nb,x,y", ":3: has more cells"),
    ],
)
def test_doubtful_inventory_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, text)


@given(st.lists(st.sampled_from([*',;\n"#/+ a:[', "path", "type", "tags", "devices:", "\n  "])))
def test_any_text_is_read_or_refused(tmp_path_factory, words):
    for name in ("any.csv", "any.yaml"):
        with suppress(FileError):
            assert read(tmp_path_factory.getbasetemp(), "".join(words), name, warn=str)


def test_command_reports_each_difference_and_fails_only_then(shared, plant, line):
    def listing(*rows):
        rows = (f"{line}/{row}" for row in rows)
        return shared.file("\n".join(["path,type,site,tags", *rows, "elsewhere/x"]), f"{line}.csv")

    with RawHost(shared, line) as host:
        host.claim(
            described(f"{line}/fine", type="kiln", site="Köln", tags=["a", "b", "c"]),
            described(f"{line}/gone"),
            extends={"kiln": "oven"},
        )
        plant.retire_device(f"{line}/gone")
        fine = "fine,Oven,köln,a b"
        assert "matches" in shared.cli("devices", line, "--expect", listing(fine)).stderr
        host.claim(
            *(described(f"{line}/{n}", online=n != "off") for n in ("Arm", "odd", "off", "was"))
        )
        plant.rename_device(f"{line}/was", f"{line}/is")
        file = listing(fine, "arm", "gone", "odd,press,,x", "off", "was")
        said = shared.cli("devices", line, "--expect", file, "--json", status=1)
    assert [
        (row["path"].partition("/")[2], row["problem"], row["details"])
        for row in json.loads(said.stdout)
    ] == [
        ("Arm", "unexpected", "it is online"),
        ("arm", "missing", f'listed at {file}:3. Did you mean "{line}/Arm"?'),
        ("gone", "differing", "it is retired"),
        ("odd", "differing", 'it has no type, and should have "press"'),
        ("odd", "differing", 'it lacks the tag "x"'),
        ("off", "offline", "its host cannot reach it"),
        ("was", "differing", f"it was renamed to {line}/is"),
    ]
    assert "3 differing, 1 missing, 1 offline, 1 unexpected" in said.stderr
