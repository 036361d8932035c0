"""What a host may change about its devices while it runs."""

import time

import pytest

import lineshaft
from lineshaft import v1 as pb
from tests.harness import until
from tests.harness.raw_host import RawHost, described


@pytest.fixture
def host(shared, line):
    with RawHost(shared, line) as host:
        yield host


def qualities(plant, path):
    return list(plant.history(path).quality)


def test_released_device_is_offline_marked_and_free_for_another_host(shared, plant, host, line):
    assert not host.claim(described(line, "t")).marked
    plant.publish(f"{line}/t", [time.time_ns()], [1.0])
    host.claim(released=[line, "unheard/of"])
    [device] = plant.devices(line)
    assert (device.online, device.reason) == (False, "its host no longer has it")
    until(lambda: qualities(plant, f"{line}/t") == ["good", "bad"])
    with RawHost(shared, f"{line}b") as other:
        assert other.claim(described(line, "t")).marked == {line: plant.read(f"{line}/t").time_ns}
        host.claim(released=[line])
        assert plant.devices(line)[0].online


@pytest.mark.parametrize("together", [True, False])
def test_paths_of_a_released_device_may_be_used_differently(plant, host, line, together):
    whole, part = described(line, "door", "door/open"), described(f"{line}/door", "open")
    host.claim(whole)
    for old, new in ((whole, part), (part, whole), (whole, part)):
        assert "two things" in host.claim(new).refusals[0].reason
        if not together:
            host.claim(released=[old.path])
        answer = host.claim(new, released=[old.path] * together)
        assert (answer.accepted, list(answer.marked)) == ([new.path], [new.path])
        assert [each.path for each in plant.devices(line) if each.online] == [new.path]


def test_member_may_become_a_device_in_one_claim_in_any_order(plant, host, line):
    host.claim(described(line, "door"))
    answer = host.claim(described(f"{line}/door", "open"), described(line))
    assert answer.accepted == [f"{line}/door", line]
    until(lambda: qualities(plant, f"{line}/door") == ["bad"])


def test_dropped_signal_ends_bad_and_only_the_others_lose_their_lapse_marks(shared, plant, line):
    with RawHost(shared, line) as host:
        host.claim(described(line, "kept", "dropped"))
    plant.publish_table([time.time_ns() + 2 * 10**6], {f"{line}/kept": [1.0]})
    with RawHost(shared, line) as host:
        marked = host.claim(described(line, "kept")).marked[line]
        until(lambda: plant.read(f"{line}/dropped").time_ns == marked)
        until(lambda: qualities(plant, f"{line}/kept") == ["good"])
        assert qualities(plant, f"{line}/dropped") == ["bad", "bad"]


def test_lapse_marks_stand_for_another_host_and_not_for_the_same(shared, line):
    for id, stand in (("a", False), ("a", False), ("b", True)):
        with RawHost(shared, line + id) as host:
            assert (line in host.claim(described(line, "t")).marked) == stand


def test_device_that_was_dropped_while_its_host_was_away_is_marked_again(shared, plant, line):
    with RawHost(shared, line) as host:
        host.claim(described(line, "t"))
    with RawHost(shared, line) as host:
        plant.publish(f"{line}/t", [time.time_ns()], [1.0])
        host.claim(complete=True)
        until(lambda: qualities(plant, f"{line}/t") == ["bad", "good", "bad"])


def test_write_must_be_one_of_the_choices(plant, host, line):
    mode = pb.Signal(name="mode", type=pb.VALUE_TYPE_TEXT, writable=True, choices=["auto", "off"])
    host.claim(described(line, mode, address="press:7401"))
    [device] = plant.devices(line)
    assert (device.address, device.signals[0].choices) == ("press:7401", ["auto", "off"])
    with pytest.raises(lineshaft.InvalidError, match="'on' is not one of"):
        plant.write(f"{line}/mode", "on")
    assert plant.submit(f"{line}/mode", {"value": "off"}).id == host.next("dispatch").call_id
