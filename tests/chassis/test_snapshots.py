"""A database is copied as it was at one moment, whatever its writer does meanwhile."""

import asyncio
import random
import sqlite3
from contextlib import aclosing, closing

import pytest

from lineshaft import ConflictError, FullError
from lineshaft import v1 as pb
from lineshaft_chassis import snapshots
from lineshaft_chassis.copier import Copier
from lineshaft_chassis.snapshots import Snapshot

CONTENT = "SELECT n, data FROM notes ORDER BY n"
REQUEST = pb.CopyServiceRequest(service="broker")


def opened(folder):
    writer = sqlite3.connect(folder / "broker.sqlite", 0, isolation_level=None)
    writer.executescript(
        "PRAGMA auto_vacuum=INCREMENTAL; PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF;"
        "PRAGMA wal_autocheckpoint=20; CREATE TABLE notes(n INTEGER PRIMARY KEY, data)"
    )
    return closing(writer)


def churn(writer, rng, after_each=lambda: None):
    for _ in range(rng.randrange(4)):
        match rng.randrange(8):
            case 0:
                writer.execute("DELETE FROM notes WHERE n >= ?", [rng.randrange(40)])
            case 1:
                writer.executescript("PRAGMA incremental_vacuum")
            case 2 | 3:
                writer.executescript(
                    f"PRAGMA wal_checkpoint({rng.choice(['TRUNCATE', 'PASSIVE'])})"
                )
            case _:
                row = rng.randrange(40), rng.randbytes(rng.randrange(30_000))
                writer.execute("REPLACE INTO notes VALUES (?, ?)", row)
        after_each()


def test_copy_is_of_one_moment_through_checkpoints_and_vacuums(tmp_path, monkeypatch):
    rng, moments = random.Random(7), []

    class Disturbed(snapshots.tempfile.SpooledTemporaryFile):
        """The writer also goes on while the WAL is being read."""

        def write(self, data):
            if rng.random() < 0.3:
                churn(writer, rng, lambda: moments.append(writer.execute(CONTENT).fetchall()))
            return super().write(data)

    monkeypatch.setattr(snapshots, "PIECE_BYTES", 20_000)
    monkeypatch.setattr(snapshots.tempfile, "SpooledTemporaryFile", Disturbed)
    with opened(tmp_path) as writer, (tmp_path / "broker.sqlite").open("rb", 0) as main:
        for turn in range(200):
            writer.executescript("PRAGMA wal_checkpoint(TRUNCATE)")
            for _ in range(4):
                churn(writer, rng)
            if turn % 2:  # then the WAL starts over under the reader
                writer.executescript("PRAGMA wal_checkpoint(PASSIVE)")
            (copy := tmp_path / str(turn)).mkdir()
            moments[:] = [writer.execute(CONTENT).fetchall()]
            with closing(Snapshot(tmp_path, "broker")) as snapshot:
                snapshot.take(main)
                for name, data in snapshot.pieces():
                    with (copy / name).open("ab") as file:
                        file.write(data)
                    churn(writer, rng) if rng.random() < 0.3 else None
            with closing(sqlite3.connect(copy / "broker.sqlite")) as restored:
                restored.execute("PRAGMA synchronous=OFF")
                assert restored.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
                assert restored.execute(CONTENT).fetchall() in moments, turn
            (copy / "broker.sqlite").unlink()


def test_copy_that_nobody_reads_is_given_up_before_it_fills_the_servers_disk(small_disk):
    async def main():
        async with aclosing(copier.CopyService(REQUEST, None)) as answers:
            await anext(answers)
            with pytest.raises(ConflictError, match="another backup"):
                await anext(copier.CopyService(REQUEST, None))
            while (small_disk.folder / "broker.sqlite-wal").stat().st_size < 40 << 20:
                writer.execute("REPLACE INTO notes VALUES (1, randomblob(1000000))")
            async with asyncio.timeout(30):
                while writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                    await asyncio.sleep(0.02)
            with pytest.raises(FullError, match="half of the free space"):
                await anext(answers)

    with (
        closing(Copier(small_disk.folder, {"broker": None})) as copier,
        opened(small_disk.folder) as writer,
    ):
        asyncio.run(main())
