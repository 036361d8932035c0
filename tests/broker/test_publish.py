import asyncio
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

import lineshaft
from lineshaft import v1 as pb
from lineshaft._samples import Block
from lineshaft_broker import receipts, schema
from lineshaft_chassis.database import Transaction
from lineshaft_cli.options import stream
from tests.harness import until


def batch(sequence, source="a", producer="p"):
    event = pb.Event(type="tick", source=source, data_json=str(sequence))
    return pb.PublishRequest(
        batches=[pb.Batch(producer=producer, sequence=sequence, events=[event])]
    )


def log(site):
    return site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse)


@settings(max_examples=60)
@given(st.lists(st.integers(1, 15), max_size=40))
def test_batch_is_new_exactly_once_in_any_order(sequences):
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).begin() as connection:
        schema.receipts.create(connection)
        new = [receipts.is_new(Transaction(connection), "p", n) for n in sequences]
        rows = connection.execute(schema.receipts.select()).all()
    assert new == [n not in sequences[:i] for i, n in enumerate(sequences)]
    assert len(rows) == len([n for n in set(sequences) if n - 1 not in sequences])


def test_retry_after_a_trim_and_a_kill_is_stored_once(site):
    server = site.up()
    for sequence in (2, 1):
        site.ask(batch(sequence), pb.PublishResponse)
    until(lambda: log(site).size_bytes == 0)
    server.restart()
    for sequence in (1, 2, 3):
        site.ask(batch(sequence), pb.PublishResponse)
    assert [event.data for event in site.connect().events("a")] == [2, 1, 3]


def test_float_series_takes_exact_integers_and_refuses_the_rest_whole(plant, line):
    path = f"{line}/t"
    plant.publish(path, [1], [0.5])
    plant.publish(path, [2], [3])
    for wrong in ("hot", 2**53 + 1, True):
        with pytest.raises(lineshaft.InvalidError, match=f"{path} holds floats, and cannot take"):
            plant.publish_table([3], {f"{line}/other": [1.0], path: [wrong]})
    assert repr(plant.history(path).values.tolist()) == "[0.5, 3.0]"
    assert [sample.path for sample in plant.latest(f"{line}/#")] == [path]


def test_nan_gives_one_bad_sample_and_stops_nothing_else(plant, line):
    plant.publish_table([1, 2, 3], {f"{line}/a": [1.0, np.nan, 3.0], f"{line}/b": [4.0, 5.0, 6.0]})
    assert plant.history(f"{line}/a").quality.tolist() == ["good", "bad", "good"]
    assert plant.history(f"{line}/b").values.tolist() == [4, 5, 6]
    assert plant.history(f"{line}/a", aggregate="average").values.tolist() == [2]


def test_bad_sample_fits_a_series_of_any_type(plant, line):
    for time, value in enumerate([None, "on", np.nan, "off"]):
        plant.publish(line, [time], [value])
    assert plant.history(line).values.tolist() == [None, "on", None, "off"]


def test_two_first_publishers_cannot_give_one_series_two_types(shared, line):
    async def race():
        async with lineshaft.aio.connect(shared.url, shared.admin_token) as plant:
            both = plant.publish(line, [1], [0.5]), plant.publish(line, [2], ["text"])
            return await asyncio.gather(*both, return_exceptions=True)

    assert sorted(type(each).__name__ for each in asyncio.run(race())) == [
        "InvalidError",
        "NoneType",
    ]


@pytest.mark.parametrize(
    "fields",
    [
        {"times": bytes(7)},
        {"values": bytes(16)},
        {"series": b"\1\0\0\0"},
        {"table": "a\nb", "paths": []},
        {"table": "a"},
        {"table": "a", "paths": [], "series": bytes(4)},
        {"table": "a", "paths": [], "status": bytes(8)},
        {"table": "a\n", "paths": [], "values": bytes(16)},
        {"type": pb.VALUE_TYPE_TEXT, "table": "\n".join("a" * 1025), "paths": []}
        | {"times": bytes(8 * 1024), "texts": [""] * 1025 * 1024},
        {"paths": ["a//b"]},
        {"paths": []},
        {"type": pb.VALUE_TYPE_UNSPECIFIED},
        {"times": b"\xff" * 7 + b"\x7f"},
        {"type": pb.VALUE_TYPE_BOOLEAN, "values": b"\2" + bytes(7)},
    ],
)
def test_malformed_samples_never_reach_the_log(shared, line, fields):
    good = {"type": pb.VALUE_TYPE_FLOAT, "paths": [line], "times": bytes(8), "values": bytes(8)}
    request = pb.PublishRequest(batches=[pb.Batch(samples=[pb.Samples(**good | fields)])])
    with pytest.raises(lineshaft.InvalidError):
        shared.ask(request, pb.PublishResponse)


def test_full_log_refuses_publishers_and_never_skips_the_historian(site):
    site.serve("registry", "broker", plant="limits: {log: 1MB}")
    plant, acknowledged = site.connect(), []

    def publish():
        times = np.arange(10_000) + 10_000 * len(acknowledged)
        plant.publish("a/t", times, times)
        acknowledged.append(times)

    with pytest.raises(lineshaft.FullError, match="Start the historian"):  # noqa: PT012
        for _ in range(20):
            publish()
    site.serve("historian")
    for _ in range(10):
        publish()
    assert np.array_equal(plant.history("a/t").values, np.concatenate(acknowledged))


def test_consumed_log_is_trimmed_and_its_file_shrinks(site):
    site.serve("registry", "broker")
    plant = site.connect()
    plant.pull_point("idle")
    plant.emit("order.placed", "erp")
    plant.publish("a/t", np.arange(2_000_000), np.zeros(2_000_000))
    assert log(site).size_bytes > 30e6
    site.serve("historian")
    until(lambda: log(site).size_bytes < 1000)

    def on_disk():
        plant.publish("a/t", np.arange(20_000), np.zeros(20_000))  # a checkpoint follows writes
        return (site.data / "broker.sqlite").stat().st_size

    until(lambda: on_disk() < 15e6)
    assert [event.type for event in plant.pull_point("idle").pull()] == ["order.placed"]


def test_batch_that_would_grow_past_what_consumers_receive_is_refused(shared):
    paths = [f"{n}{chr(0x1D160) * 160}" for n in range(10_000)]  # three times as long in NFC
    block = Block.scan(pb.VALUE_TYPE_FLOAT, paths, 1, np.zeros(len(paths)), 0)
    with pytest.raises(lineshaft.InvalidError, match="Split it"):
        shared.ask(
            pb.PublishRequest(batches=[pb.Batch(samples=[block.pack()])]), pb.PublishResponse
        )


def test_lingering_subscriber_gets_entries_together(shared, plant, line):
    request = pb.SubscribeRequest(signals=[line], linger=10**9)
    with closing(stream(plant, request, pb.SubscribeResponse)) as answers:
        next(answers)
        for n in range(30):
            plant.publish(line, [n], [n])
        groups = []
        while sum(map(len, groups)) < 30:
            groups += filter(None, [next(answers).entries])
    times = [Block.unpack(entry.samples[0]).times[0] for group in groups for entry in group]
    assert times == list(range(30))
    assert len(groups) < 30


def test_new_consumer_is_known_after_a_kill_right_after_its_first_commit(site):
    server = site.serve("registry", "broker")
    end = site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).end
    site.ask(pb.CommitRequest(consumer="slow", position=end), pb.CommitResponse)
    server.restart()
    assert site.ask(pb.DescribeLogRequest(), pb.DescribeLogResponse).consumers["slow"] == end
