"""The `types` of a plant file, and printing one."""

import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineshaft import FileError
from lineshaft_definitions import documents
from lineshaft_definitions.plant import load, with_environment
from lineshaft_definitions.printing import plant_file
from lineshaft_gateway.configuration import configure

FILE = """\
    types:
      machine:
        tags: plant
        every: 2s
      pump:
        extends: machine
        tags: [wet, plant]
        signals:
          speed: {at: 40001, scale: 0.1, unit: rpm}
          flow: {at: 40002, unit: l/min}
          run: {at: "coil:0"}
        operations:
          start: {write: {run: true}}
      dry_pump:
        extends: pump
        every: 5s
        signals:
          flow: false
    devices:
      plain: {type: pump, url: "modbus://a"}
      special:
        type: dry_pump
        url: modbus://b
        tags: spare
        signals:
          speed: {at: 40011, unit: null}
          run:
          level: {at: 30001}
        operations:
          start: false
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(old="", new="", text=FILE):
        assert not old or text.count(old) == 1
        (file := tmp_path / "plant.yaml").write_text(textwrap.dedent(text.replace(old, new)))
        read.plant = load(file.relative_to(tmp_path))
        return {device.path: device for device in configure(read.plant)}

    return read


def test_device_has_the_keys_of_its_type_and_of_those_that_it_extends(read):
    plain = read()["plain"]
    assert (plain.settings.every, plain.settings.tags) == (2 * 10**9, ["plant", "wet"])
    assert ([*plain.settings.signals], [*plain.operations]) == (["speed", "flow", "run"], ["start"])


def test_nearer_key_wins_one_by_one_and_false_takes_a_member_away(read):
    special = read()["special"]
    assert (special.settings.every, special.settings.tags) == (5 * 10**9, ["plant", "wet", "spare"])
    assert ([*special.settings.signals], special.operations) == (["speed", "run", "level"], {})
    speed = special.settings.signals["speed"]
    assert (speed.at.offset, float(speed.scale), speed.unit) == (10, 0.1, "")


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("every: 5s", "every: 6s", {"special"}),
        ("every: 2s", "every: 3s", {"plain"}),
        ("scale: 0.1", "scale: 0.2", {"plain", "special"}),
        ("types:", "types:\n      unused: {every: 1s}  # new", set()),
    ],
)
def test_change_to_a_type_changes_only_the_devices_that_it_reaches(read, old, new, changed):
    before, after = read(), read(old, new)
    assert {
        path for path in after if after[path].fingerprint != before[path].fingerprint
    } == changed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("every: 2s", "evry: 2s", '4: plain: unknown key "evry". Did you mean "every"?'),
        ("every: 5s", "every: soon", "16: special: "),
        ("every: 2s", "site: ${env:NO_SUCH}", "4: the environment variable NO_SUCH is not set"),
        ("scale: 0.1", "scale: 0", "9: plain/speed: a scale cannot be 0"),
        ("at: 40011", "at: 7", '26: special/speed: "7" is no address'),
        ("at: 40002, ", "", '10: plain/flow: the key "at" is missing'),
        ("{run: true}", "{rum: true}", '13: plain: unknown signal "rum"'),
        ("flow: false", "flwo: false", '18: special/flwo: "flwo" must be keys with values'),
        ("extends: pump", "extends: pmup", '15: type dry_pump: unknown type "pmup". Did you mean'),
        ("extends: pump", "extends: [pump]", "15: type dry_pump: a type extends one other type"),
        ("extends: pump", "extends: dry_pump", "15: type dry_pump: it extends itself"),
        (
            "extends: machine",
            "extends: dry_pump",
            "6: type pump: it extends itself: pump extends dry_pump extends pump.",
        ),
        ("types:", "types:\n      odd: 5", "2: type odd: a type has a short name"),
    ],
)
def test_problem_names_the_line_on_which_the_key_stands(read, old, new, message):
    with pytest.raises(FileError) as caught:
        read(old, new)
    assert str(caught.value).startswith(f"plant.yaml:{message}")


def test_circle_is_blamed_on_a_type_in_it_and_not_on_one_that_leads_there(read):
    with pytest.raises(FileError, match="yaml:3: type b: it extends itself: b extends c extends b"):
        read(text="types:\n  a: {extends: b}\n  b: {extends: c}\n  c: {extends: b}")


def test_sixteen_types_may_stand_in_a_row(read):
    def row(count):
        types = "".join(f"  t{n}: {{extends: t{n - 1}}}\n" for n in range(1, count))
        return f"types:\n  t0: {{url: 'modbus://a'}}\n{types}devices: {{d: {{type: t{count - 1}}}}}"

    assert read(text=row(16))["d"].settings.url == "modbus://a"
    with pytest.raises(FileError, match="yaml:18: type t16: more than 16 types"):
        read(text=row(17))


def test_type_that_is_nearly_a_declared_one_gets_a_warning(read):
    assert read("type: pump", "type: pmup")["plain"].settings.signals == {}
    assert read.plant.notes == [
        'plant.yaml:20: plain: the type "pmup" is not declared. Did you mean "pump"?',
        'plain: it reads nothing. Give it "signals", or "signals: FILE".',
    ]


texts = st.text(max_size=8) | st.sampled_from(
    ["0042", "1e3", "1_000", "no", "null", "<<", "=", "${env:A}", "$${env:A}", "a: b", "1:30"]
)
scalars = texts | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)


@given(st.dictionaries(texts, st.dictionaries(texts, scalars | st.lists(scalars)), max_size=4))
def test_printed_plant_file_reads_back_as_it_was(signals):
    devices = {"d": {"signals": signals}}
    [document] = documents.parse(plant_file(devices), "printed")
    assert with_environment(document.data, document, ()) == {"devices": devices}
