import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import lineshaft
from lineshaft import v1 as pb
from tests.harness import until


def data(events):
    return [event.data for event in events]


def test_filter_takes_both_type_and_path_from_the_moment_it_is_opened(plant, line):
    plant.emit("order.placed", f"{line}/a", 0)
    inbox = plant.pull_point(line, types=["order.*"], paths=[f"{line}/#"])
    for n, (type_, source) in enumerate(
        itertools.product(["order.x", "orders"], [line, f"{line}0"])
    ):
        plant.emit(type_, f"{source}/a", n + 1)
    [event] = inbox.pull()
    assert (event.type, event.source, event.data, event.actor) == (
        "order.x",
        f"{line}/a",
        1,
        "admin",
    )


def test_long_poll_ends_with_the_event_and_else_empty(plant, line):
    inbox = plant.pull_point(line, paths=[line])
    assert inbox.pull(wait="100ms") == []
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(inbox.pull, wait="10m")
        plant.emit("a.b", line, 1)
        assert data(waiting.result(30)) == [1]


def test_exactly_the_unacknowledged_come_again_oldest_first(plant, line):
    inbox, rng, owed = plant.pull_point(line, paths=[line]), random.Random(1), []
    for n in range(120):
        plant.emit("tick", line, n)
        owed.append(n)
        events = inbox.pull(most := rng.randint(1, 8))
        assert data(events) == owed[:most]
        chosen = [event for event in events if rng.random() < 0.25]
        inbox.ack(chosen + chosen[:1])
        owed = [each for each in owed if each not in data(chosen)]


def test_lease_keeps_events_from_a_second_worker_until_it_lapses(plant, line):
    inbox = plant.pull_point(line, paths=[line], redeliver_after="1h")
    plant.emit("tick", line, 1)
    plant.emit("tick", line, 2)
    first = inbox.pull(1)
    assert inbox.pull(wait="100ms") == []
    inbox.ack(first)
    inbox = plant.pull_point(line, paths=[line], redeliver_after="200ms")
    assert data(inbox.pull()) == data(inbox.pull(wait="30s")) == [2]


def test_pull_point_is_its_owners_and_takes_only_its_own_receipts(shared, plant, line):
    inbox = shared.connect(shared.token("viewer")).pull_point(line, paths=[line])
    with pytest.raises(lineshaft.DeniedError, match="belongs to the token"):
        shared.connect(shared.token("operator")).pull_point(line)
    other = plant.pull_point(f"{line}-other", paths=[line])
    plant.emit("tick", line)
    for event in (other.pull()[0], replace(inbox.pull()[0], receipt="")):
        with pytest.raises(lineshaft.InvalidError, match="gave no receipt"):
            inbox.ack(event)
    inbox.delete()
    with pytest.raises(lineshaft.NotFoundError):
        inbox.pull()


def test_expired_pull_point_says_what_it_missed(shared, plant, line):
    plant.pull_point(line, paths=[line], expires_after="300ms")
    plant.emit("tick", line, "lost")
    until(lambda: {"name": line, "state": "expired"}.items() <= listed(shared, line).items())
    inbox = plant.pull_point(line, paths=[line])
    plant.emit("tick", line, "new")
    notice, event = inbox.pull()
    assert (notice.type, event.data) == ("events.dropped", "new")
    assert "expired" in notice.data["reason"]
    inbox.ack([notice, event])
    assert inbox.pull() == []


def listed(site, name):
    return next(row for row in site.json("pull-points", "list") if row["name"] == name)


def test_events_come_in_order_and_at_least_once_across_kills(site):
    server, plant = site.up(), site.connect()
    inbox, received = plant.pull_point("erp", types=["tick"]), []
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(lambda: [plant.emit("tick", "a", n) for n in range(600)])
        kills = [150, 350]
        while len(received) < 600:
            events = inbox.pull(20, wait="30s")
            if kills and len(received) >= kills[0]:
                kills.pop(0)
                server.restart()
                assert inbox.pull(len(events)) == events
            inbox.ack(events)
            received += data(events)
        sending.result()
    assert received == data(plant.events("a")) == list(range(600))


def test_full_log_gives_slow_readers_a_notice_of_exactly_what_was_dropped(site):
    site.up("limits: {log: 1MB}")
    plant = site.connect()
    inbox, watching = plant.pull_point("slow", types=["big"]), plant.watch("a")
    for n in range(100):
        plant.emit("big", "a", [n, "x" * 100_000])
    until(lambda: site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).size_bytes < 800_000)
    notice, *kept = inbox.pull()
    assert notice.type == "events.dropped"
    assert [event.data[0] for event in kept] == list(range(notice.data["count"], 100))
    assert len(list(plant.events("a"))) == 100
    with pytest.raises(lineshaft.GapError):
        next(watching)
