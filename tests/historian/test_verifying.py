"""One damaged chunk is reported, and costs only its own range."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import lineshaft
from lineshaft import _arrays, _times
from lineshaft_chassis.database import Database
from lineshaft_historian import schema, verifying
from lineshaft_historian.store import Store
from tests.harness.history import write

TIMES = (1_700_000_000 + np.arange(150_000)) * 10**9
VALUES = np.random.default_rng(0).normal(0, 0.5, len(TIMES)).cumsum().round(2)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Two long series in chunks of their own, two that share a chunk, and one unsealed batch."""

    async def fill(folder):
        async with Database(folder, schema.SCHEMA) as database:
            store = await Store(database).load()
            await write(store, _arrays.blocks(TIMES, {"a": VALUES, "b": VALUES}))
            await store.seal()
            await write(store, _arrays.blocks(TIMES[:9], {"c": VALUES[:9], "d": VALUES[:9]}))
            await store.seal()
            await write(store, _arrays.blocks(TIMES[:3], {"e": VALUES[:3]}))

    asyncio.run(fill(folder := tmp_path_factory.mktemp("original")))
    return folder / "historian.sqlite"


@pytest.fixture
def file(site, original):
    site.data.mkdir()
    return shutil.copyfile(original, site.data / original.name)


def ask(file, query):
    with closing(sqlite3.connect(file)) as database:
        return database.execute(query).fetchone()


def spoil(file, data, whole_page=False):
    """Flips a bit of these bytes in the file, or zeroes their page, as a failing disk would."""
    content = bytearray(file.read_bytes())
    at = next(at for n in range(0, len(data), 16) if (at := content.find(data[n : n + 16])) > 0)
    if whole_page:
        [size] = ask(file, "PRAGMA page_size")
        content[at - at % size : at - at % size + size] = bytes(size)
    else:
        content[at + 7] ^= 1
    file.write_bytes(content)


def found(file):
    return [each for step in verifying.folder(file.parent) for each in step.damage]


def test_sound_folder_passes_and_is_left_as_it_was(site, file, monkeypatch):
    before = file.read_bytes()
    assert "300,021 samples. Nothing is damaged." in site.cli("verify", site.data).stderr
    assert [each.read_bytes() for each in site.data.iterdir()] == [before]
    monkeypatch.setattr(verifying, "_STEP_CHUNKS", 1)
    assert sum(step.samples for step in verifying.folder(site.data)) == 300_021


@pytest.mark.parametrize("whole_page", [False, True])
def test_damaged_chunk_is_reported_and_costs_only_its_own_range(site, file, whole_page):
    query = "SELECT first, last, count, data FROM chunks JOIN blobs ON id = blob LIMIT 1 OFFSET 2"
    first, last, count, data = ask(file, query)
    spoil(file, data[len(data) // 2 :], whole_page)
    span = {"first": _times.iso(first), "last": _times.iso(last), "samples": count}
    report = [{"part": "chunk", "paths": ["a"], **span, "detail": ""}]
    assert site.json("verify", site.data, status=1) == report

    site.up("timezone: UTC")
    plant, lost = site.connect(), (first <= TIMES) & (last >= TIMES)
    assert site.json("verify", status=1) == report
    with pytest.warns(lineshaft.HistoryWarning, match="damaged"):
        series = plant.history("a")
    good = series.quality == "good"
    assert series.times[~good].astype(np.int64).tolist() == [first, last]
    assert np.array_equal(series.values[good], VALUES[~lost])
    with pytest.warns(lineshaft.HistoryWarning):
        hours = plant.history("a", every="1h")
    starts = hours.times.astype(np.int64)
    assert np.array_equal(
        hours.quality != "good", (starts <= last) & (first < starts + _times.HOUR)
    )
    assert np.array_equal(plant.history("b").values, VALUES)
    assert "damaged on disk" in site.cli("history", "a", "--every", "1d").stderr

    plant.publish("a", TIMES[lost], VALUES[lost], backfill=True)
    site.cli("delete", "e", "--yes")
    assert "Nothing is damaged" in site.cli("verify").stderr
    assert np.array_equal(plant.history("a").values, VALUES)
    assert [event.data["samples"] for event in plant.events(types="history.lost")] == [count]


def test_damage_to_a_shared_chunk_an_unsealed_batch_and_a_table_is_named(file):
    spoil(file, ask(file, "SELECT data FROM shared_chunks JOIN blobs ON id = blob")[0])
    spoil(file, ask(file, "SELECT rows FROM head")[0])
    assert [(each.part, each.paths[:], each.samples) for each in found(file)] == [
        ("chunk", ["c", "d"], 18),
        ("unsealed batch", [], 0),
    ]
    [size] = ask(file, "PRAGMA page_size")
    [page] = ask(file, "SELECT rootpage FROM sqlite_schema WHERE name = 'chunks'")
    with file.open("r+b") as opened:
        opened.seek((page - 1) * size)
        opened.write(bytes(size))
    assert {each.part for each in found(file)} == {"table chunks", "chunk", "unsealed batch"}


def test_what_cannot_be_checked_is_refused_by_name(site, file):
    assert "holds no historian.sqlite" in site.cli("verify", site.folder, status=1).stderr
    assert "lineshaft verify FOLDER" in site.cli("verify", status=1).stderr
    ask(file, "PRAGMA journal_mode=DELETE")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE schema_versions SET version = 99")
    assert "newer Lineshaft" in site.cli("verify", site.data, status=1).stderr
    file.write_bytes(b"not a database, " * 500)
    assert f"cannot read {file}" in site.cli("verify", site.data, status=1).stderr
