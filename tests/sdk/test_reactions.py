"""A device that reacts to events, and calls by itself."""

import asyncio
import threading
import time

import pytest

import lineshaft
from lineshaft import v1 as pb
from lineshaft._times import SECOND
from tests.harness import until


def test_device_reacts_to_events_in_order_and_calls_a_service(shared, plant, machine, line, caplog):
    reader, heard = shared.device(f"{line}/reader"), []

    @reader.on("order.*", source=f"{line}/erp")
    def on_order(event):
        if event.data["n"] == 1:
            raise ValueError("not this one")
        heard.append((event.data["n"], reader.plant.devices(machine.path)[0].path))

    @reader.on("tag.read", source=line)
    async def on_tag(event):
        await reader.async_plant.call(f"{line}/erp/book", {"tag": event.data})

    erp = shared.device(f"{line}/erp")
    erp.operation(name="book")(lambda tag: heard.append(tag))
    plant.emit("order.placed", f"{line}/erp", {"n": -1})
    with pytest.raises(lineshaft.ConflictError, match="not online"):
        _ = reader.plant
    with erp, reader:
        plant.emit("order.placed", f"{line}/other", {"n": -2})
        for n in range(4):
            plant.emit("order.placed", f"{line}/erp", {"n": n})
        until(lambda: len(heard) == 3)
        reader.emit("tag.read", "A7")
        until(lambda: len(heard) == 4)
    assert heard == [(0, machine.path), (2, machine.path), (3, machine.path), "A7"]
    assert "ValueError: not this one" in caplog.text


def test_old_events_and_backfill_reach_no_handler_and_a_restart_repeats_none(site, caplog):
    server = site.up()
    lamp, heard, plant = site.device("lamp"), [], site.connect()
    lamp.on("part.*", max_age="20s")(lambda event: heard.append(event.data))
    lamp.start()
    plant.emit("part.seen", "a", "first")
    plant.emit("part.seen", "a", "stamped long ago", time=time.time_ns() - 30 * SECOND)
    for batch in (pb.Batch(backfill=True), pb.Batch(held=30 * SECOND)):
        batch.events.add(type="part.seen", source="a", data_json='"old"')
        site.ask(pb.PublishRequest(batches=[batch]), pb.PublishResponse)
    until(lambda: heard)
    server.restart()
    plant.emit("part.seen", "a", "last")
    until(lambda: len(heard) > 1)
    assert heard == ["first", "last"]
    assert "is skipped" in caplog.text


def test_device_stops_though_its_handler_of_events_fails_on_being_cancelled(shared, plant, line):
    lamp, busy = shared.device(f"{line}/lamp"), threading.Event()

    @lamp.on("lamp.lit", source=line)
    async def blink(event):
        try:
            busy.set()
            await asyncio.Event().wait()
        finally:
            raise OSError("the port is closed")

    lamp.start().emit("lamp.lit")
    until(busy.is_set)
    threading.Thread(target=lamp.stop, daemon=True).start()
    until(lambda: plant.devices(lamp.path, state="offline"))


def test_handler_without_an_argument_is_refused_at_once():
    with pytest.raises(lineshaft.InvalidError, match="takes one argument"):
        lineshaft.Device("a").on("b.c")(lambda: None)
