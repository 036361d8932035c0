import asyncio
import random
import sqlite3
import threading
from contextlib import closing, suppress
from functools import partial

import pytest
import sqlalchemy as sa

from lineshaft import ConflictError, LineshaftError
from lineshaft_chassis.database import Database
from lineshaft_chassis.migrations import Schema
from tests.harness import until

tables = sa.MetaData()
notes = sa.Table("notes", tables, sa.Column("n", sa.Integer), sa.Column("blob", sa.LargeBinary))
FIRST = Schema("test", tables)


def using(folder, schema, work):
    async def main():
        async with Database(folder, schema) as database:
            return await work(database)

    return asyncio.run(main())


def numbers(database):
    return database.read(lambda connection: connection.scalars(sa.select(notes.c.n)).all())


@pytest.mark.parametrize("brief", [False, True])
def test_job_that_raises_changes_nothing_and_spares_its_group(tmp_path, brief):
    told = []

    def job(n):
        def work(tx):
            tx.execute(notes.insert().values(n=n))
            tx.after(lambda: told.append(n))
            if n % 3 == 0:
                raise ValueError(n)

        return work

    async def work(database):
        writes = [database.write(job(n), brief=brief) for n in range(100)]
        outcomes = await asyncio.gather(*writes, return_exceptions=True)
        return [n for n, outcome in enumerate(outcomes) if outcome is None], await numbers(database)

    succeeded, stored = using(tmp_path, FIRST, work)
    assert succeeded == stored == told == [n for n in range(100) if n % 3]


@pytest.mark.parametrize("seed", range(3))
def test_jobs_are_stored_once_and_in_order_wherever_they_run(tmp_path, seed):
    chance, told, insert = random.Random(seed), [], notes.insert()

    def job(n, lengthy, tx):
        tx.run(insert, {"n": n})
        if lengthy:
            with suppress(Exception):
                tx.take_time()
            assert threading.current_thread() is not threading.main_thread()
        tx.after(lambda: told.append(n))

    async def work(database):
        writes = []
        for n in range(1000):
            lengthy, brief = chance.random() < 0.02, chance.random() < 0.98
            writes.append(database.write(partial(job, n, lengthy), brief=brief))
            if chance.random() < 0.1:
                await chance.choice([writes[-1], writes[n // 2]])
        await asyncio.gather(*writes)
        return await numbers(database)

    assert using(tmp_path, FIRST, work) == told == list(range(1000))


def test_jobs_that_wait_at_the_end_are_still_stored(tmp_path):
    async def work(database):
        for n in range(600):
            database.write(lambda tx, n=n: tx.run(notes.insert(), {"n": n}), brief=True)
        await asyncio.sleep(0)

    using(tmp_path, FIRST, work)
    assert using(tmp_path, FIRST, numbers) == list(range(600))


def test_constant_statement_gives_what_sqlalchemy_gives(tmp_path):
    query = notes.select().where(notes.c.n > 1, notes.c.n < sa.bindparam("below")).limit(2)

    def work(tx):
        tx.run_many(notes.insert(), [{"blob": bytes(n), "n": n} for n in range(6)])
        changed = tx.run(notes.update().where(notes.c.n == sa.bindparam("old")), {"old": 2, "n": 4})
        return (
            changed,
            tx.rows(query, {"below": 5}),
            tx.execute(query, {"below": 5}).mappings().all(),
        )

    changed, ours, theirs = using(tmp_path, FIRST, lambda database: database.write(work))
    assert changed == 1
    assert ours == theirs == [{"n": 4, "blob": bytes(2)}, {"n": 3, "blob": bytes(3)}]


def test_writer_syncs_every_commit_and_gives_space_back(tmp_path):
    def size(file):
        return file.stat().st_size

    def pragma(name):
        return lambda tx: tx.scalar(sa.text(f"PRAGMA {name}"))

    async def work(database):
        await database.write(
            lambda tx: tx.execute(notes.insert(), [{"blob": bytes(10**6)}] * 20).rowcount
        )
        await database.write(lambda tx: tx.execute(notes.delete()).rowcount)
        await asyncio.to_thread(until, lambda: sum(map(size, tmp_path.iterdir())) < 10**5)
        return [await database.write(pragma(name)) for name in ("synchronous", "journal_mode")]

    assert using(tmp_path, FIRST, work) == [2, "wal"]


def test_older_database_is_upgraded_whole_or_not_at_all_and_a_newer_is_refused(tmp_path):
    def add(operations):
        operations.add_column("notes", sa.Column("extra", sa.Text))

    def columns():
        with closing(sqlite3.connect(tmp_path / "test.sqlite")) as connection:
            return [row[1] for row in connection.execute("PRAGMA table_info(notes)")]

    using(
        tmp_path,
        FIRST,
        lambda d: d.write(lambda tx: tx.execute(notes.insert().values(n=7)).rowcount),
    )
    with pytest.raises(ZeroDivisionError):
        using(tmp_path, Schema("test", tables, [add, lambda _: 1 / 0]), numbers)
    assert columns() == ["n", "blob"]
    assert using(tmp_path, Schema("test", tables, [add]), numbers) == [7]
    assert columns() == ["n", "blob", "extra"]
    with pytest.raises(ConflictError, match="newer Lineshaft"):
        using(tmp_path, FIRST, numbers)


def test_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "test.sqlite").write_text("not a database, but somebody's notes" * 100)
    with pytest.raises(LineshaftError, match=r"test\.sqlite: file is not a database"):
        using(tmp_path, FIRST, numbers)
