"""Finding devices."""

import pytest

import lineshaft
from lineshaft import v1 as pb
from tests.harness.raw_host import RawHost, described

CELSIUS = pb.Signal(name="t", type=pb.VALUE_TYPE_FLOAT, unit="°C")


@pytest.fixture
def host(shared, line):
    with RawHost(shared, line) as host:
        host.claim(
            described(f"{line}/a", CELSIUS, type="pt100", tags=["hot", "new"], site="Köln"),
            described(f"{line}/b", type="sensor", tags=["hot"], site="Lyon", online=False),
            described(f"{line}/c", "t", operations=["stop"], type="arm", site="Köln"),
            extends={"pt100": "thermometer", "thermometer": "sensor", "sensor": ""},
        )
        yield host


def found(plant, line, **conditions):
    return "".join(each.path.rpartition("/")[2] for each in plant.devices(line, **conditions))


def test_device_meets_all_conditions(plant, host, line):
    for conditions, expected in (
        ({"type": "sensor"}, "ab"),
        ({"type": "thermometer"}, "a"),
        ({"tags": "hot"}, "ab"),
        ({"tags": ["hot", "new"]}, "a"),
        ({"tags": "ho%"}, ""),
        ({"site": "Köln"}, "ac"),
        ({"site": "Köln", "tags": "hot"}, "a"),
        ({"state": "offline"}, "b"),
        ({"state": "online", "type": "sensor"}, "a"),
        ({"unit": "°C"}, "a"),
        ({"operation": "stop"}, "c"),
        ({"operation": "t"}, ""),
    ):
        assert found(plant, line, **conditions) == expected, conditions
    with pytest.raises(lineshaft.InvalidError, match='Did you mean "online"'):
        plant.devices(state="onlin")


def test_search_follows_a_new_description_and_a_rename(plant, host, line):
    host.claim(described(f"{line}/b", CELSIUS))
    plant.rename_device(f"{line}/a", f"{line}/z")
    assert (found(plant, line, unit="°C"), found(plant, line, tags="hot")) == ("bz", "z")


def test_cycle_of_types_does_no_harm_and_can_be_undone(plant, host, line):
    host.claim(extends={"sensor": "pt100", "arm": "arm"})
    assert [each.supertypes for each in plant.devices(line)] == [
        ["thermometer", "sensor"],
        ["pt100", "thermometer"],
        [],
    ]
    assert found(plant, line, type="pt100") == "ab"
    host.claim(extends={"sensor": ""})
    assert found(plant, line, type="pt100") == "a"


def test_search_spans_pages(shared, plant, line):
    with RawHost(shared, line) as host:
        large = pb.Signal(name="t", type=pb.VALUE_TYPE_FLOAT, description="x" * 300_000)
        host.claim(*(described(f"{line}/{n}", large, tags=[str(n % 2)]) for n in range(10)))
        assert found(plant, line, tags="1") == "13579"
        host.claim(*(described(f"{line}/{n}") for n in range(10)))


def test_command_takes_each_condition_and_shows_the_supertypes(shared, host, line):
    flags = ["--type", "sensor", "--tag", "hot", "--tag", "new", "--site", "Köln", "--unit", "°C"]
    [device] = shared.json("devices", line, *flags, "--state", "Online")
    assert (device["state"], device["signals"][0]["unit"]) == ("online", "°C")
    assert [each["type"] for each in shared.json("devices", line, "--operation", "stop")] == ["arm"]
    assert "thermometer < sensor" in shared.cli("devices", f"{line}/a").stdout


def test_brief_pages_of_a_given_size_have_each_device_once_without_members(
    shared, plant, host, line
):
    def pages(**options):
        request, listed = pb.ListDevicesRequest(path=line, **options), []
        while not listed or request.page_token:
            page = shared.ask(request, pb.ListDevicesResponse)
            listed.append(list(page.devices))
            request.page_token = page.next_page_token
        return listed

    plant.retire_device(f"{line}/b")
    [whole] = pages(with_retired=True)
    assert [each.path[-1] for each in whole] == ["a", "b", "c"]
    assert whole[2].signals
    for device in whole:
        del device.signals[:], device.operations[:]
    assert pages(with_retired=True, brief=True, page_size=2) == [whole[:2], whole[2:]]
    assert pages(with_retired=True, brief=True, state=pb.DEVICE_STATE_RETIRED) == [whole[1:2]]
    with pytest.raises(lineshaft.InvalidError, match="page size"):
        pages(page_size=-1)
