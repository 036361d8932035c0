"""A service's database: one writer thread that commits many jobs with one fsync.

The driver lets go of Python's lock several times in each statement, and passing that lock between
threads costs more than a small statement does. So a job that is known to be brief runs on the
event loop, and only its commit on the thread.
"""

import asyncio
import queue
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import sqlalchemy as sa

from lineshaft import FullError, LineshaftError, UnavailableError
from lineshaft_chassis.migrations import Schema, migrate
from lineshaft_chassis.statements import Cursor

T = TypeVar("T")

MAX_GROUP = 256
MAX_WAITING = 20_000
_READERS = 3
#: Seconds for which the jobs of one group may keep the event loop: the least, and under a backlog,
#: which must not grow while other work on the loop feeds it.
_LOOP_SECONDS, _BACKLOG_SECONDS = 0.005, 0.05
#: The pages that go back to the file system in one step, between which jobs get their turn.
_STEP_PAGES = 1024
#: Seconds between such steps under load, and without a job before all free pages go back.
_BUSY_SECONDS, _QUIET_SECONDS = 0.25, 2.0
#: Under load, only those go back that were free at this many steps in a row, since moving a page
#: that is soon needed again costs a write.
_LOOKS, _SPARE_PAGES = 12, 256
_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",
    f"journal_size_limit={8 << 20}",
    "temp_store=MEMORY",
    "secure_delete=OFF",
    "busy_timeout=10000",
)


class _LengthyError(BaseException):
    """No Exception, which the job might catch and take for its own failure."""


class Transaction:
    def __init__(
        self, connection: sa.Connection, cursor: Cursor | None = None, on_loop: bool = False
    ) -> None:
        cursor = cursor or Cursor(connection)
        self.connection, self._on_loop = connection, on_loop
        self.execute, self.scalar = connection.execute, connection.scalar
        #: For the constant statements of a hot path.
        self.run, self.run_many, self.rows = cursor.run, cursor.run_many, cursor.rows
        self.callbacks: list[Callable[[], object]] = []

    def take_time(self) -> None:
        """Where a brief job turns out not to be so. It then starts again, on the thread."""
        if self._on_loop:
            raise _LengthyError

    def after(self, callback: Callable[[], object]) -> None:
        """Runs on the event loop after the commit, in commit order, even if the caller has left."""
        self.callbacks.append(callback)


@dataclass
class _Job:
    work: Callable[[Transaction], Any]
    done: asyncio.Future[Any]
    brief: bool
    result: Any = None
    error: BaseException | None = None
    callbacks: list[Callable[[], object]] = field(default_factory=list)


class Database:
    def __init__(self, folder: Path, schema: Schema) -> None:
        self._file, self._schema = folder / f"{schema.service}.sqlite", schema
        self._engine = sa.create_engine(
            sa.URL.create("sqlite", database=str(self._file)), pool_size=_READERS + 1
        )
        sa.event.listen(self._engine, "connect", _prepare)
        self._waiting: deque[_Job] = deque()
        #: For the writer: a group, and whether its jobs have been run already.
        self._groups: queue.SimpleQueue[tuple[list[_Job], bool] | None] = queue.SimpleQueue()
        #: Held from the start of a transaction to its end, and while the files shrink.
        self._writing = threading.Lock()
        self._readers = ThreadPoolExecutor(_READERS, f"{schema.service}-read")
        self._writer = threading.Thread(target=self._write_all, name=f"{schema.service}-write")
        self._open = self._busy = False

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        # Some hold secrets. SQLite gives its other files the same mode, and tells what is wrong.
        with suppress(OSError):
            self._file.touch(0o600, exist_ok=False)
        try:
            with self._engine.begin() as connection:
                _begin(connection)
                migrate(connection, self._schema, str(self._file))
        except (sa.exc.DatabaseError, sqlite3.DatabaseError) as error:
            raise self._explain(error) from None
        self._connection = self._engine.connect()
        self._driver: Any = self._connection.connection.driver_connection
        self._cursor, self._open = Cursor(self._connection), True
        self._writer.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._open = False
        while self._waiting:
            self._groups.put((self._next_group(), False))
        self._groups.put(None)
        self._writer.join()
        self._connection.close()
        self._readers.shutdown(cancel_futures=True)
        self._engine.dispose()

    def write(self, work: Callable[[Transaction], T], *, brief: bool = False) -> asyncio.Future[T]:
        """Queues a job at once. The future is done when the job is on disk.

        A job that raises changes nothing. It may be run again if another of its group raises, so
        it leaves everything outside the database to `Transaction.after`. One that is `brief`
        takes well under a millisecond, and waits for nothing.
        """
        if not self._open:
            raise UnavailableError(f"the {self._schema.service} is shutting down.")
        if len(self._waiting) > MAX_WAITING:
            raise FullError(f"the {self._schema.service} has {MAX_WAITING:,} writes waiting.")
        self._waiting.append(job := _Job(work, self._loop.create_future(), brief))
        if not self._busy:
            self._busy = True
            self._loop.call_soon(self._start)
        return job.done

    async def read(self, work: Callable[[sa.Connection], T]) -> T:
        """Runs on a thread, and sees one moment of the database."""

        def run() -> T:
            try:
                with self._engine.connect() as connection:
                    _begin(connection)
                    return work(connection)
            except (sa.exc.DatabaseError, sqlite3.DatabaseError) as error:
                raise self._explain(error) from None

        if not self._open:
            raise UnavailableError(f"the {self._schema.service} is shutting down.")
        return await self._loop.run_in_executor(self._readers, run)

    def _next_group(self) -> list[_Job]:
        return [self._waiting.popleft() for _ in range(min(len(self._waiting), MAX_GROUP))]

    def _start(self) -> None:
        group = self._next_group()
        self._busy = bool(group)
        if group:
            on_loop = all(job.brief for job in group) and self._writing.acquire(blocking=False)
            if on_loop and not (on_loop := self._apply(group, on_loop=True)):
                self._writing.release()
            self._groups.put((group, on_loop))

    def _write_all(self) -> None:
        connection, tidied, unused = self._connection, time.monotonic(), deque([0], _LOOKS)
        while taken := self._await_group():
            group, applied = taken
            if not applied:
                self._writing.acquire()
            while not applied:
                applied = self._apply(group, on_loop=False)
            try:
                self._driver.commit()
            except Exception as error:
                self._fail(group, error)
            self._writing.release()
            self._loop.call_soon_threadsafe(self._finish, group)
            if time.monotonic() > tidied + _BUSY_SECONDS and self._writing.acquire(blocking=False):
                unused.append(_free_pages(connection))
                released = _release(connection, min(unused) - _SPARE_PAGES)
                unused = deque((pages - released for pages in unused), _LOOKS)
                tidied = time.monotonic()
                self._writing.release()

    def _await_group(self) -> tuple[list[_Job], bool] | None:
        """Shrinks the files while there is nothing else to do."""
        with suppress(queue.Empty):
            return self._groups.get(timeout=_QUIET_SECONDS)
        if self._writing.acquire(blocking=False):
            connection = self._connection
            while self._groups.empty() and _release(connection, _free_pages(connection)):
                pass
            # Without patience: a checkpoint that waited for a reader would hold up the next job.
            _script(connection, "PRAGMA busy_timeout=0; PRAGMA wal_checkpoint(TRUNCATE)")
            _script(connection, f"PRAGMA {_PRAGMAS[-1]}")
            self._writing.release()
        return self._groups.get()

    def _apply(self, group: list[_Job], on_loop: bool) -> bool:
        """Leaves a transaction open. False if a job failed, so that the others must run again."""
        backlog = min((len(group) + len(self._waiting)) / (4 * MAX_GROUP), 1)
        blamed, until = group, time.monotonic() + _LOOP_SECONDS + backlog * _BACKLOG_SECONDS
        try:
            self._driver.execute("BEGIN")
            for count, job in enumerate(group):
                if on_loop and count and time.monotonic() > until:
                    self._waiting.extendleft(reversed(group[count:]))
                    del group[count:]
                elif not job.error:
                    blamed, transaction = (
                        [job],
                        Transaction(self._connection, self._cursor, on_loop),
                    )
                    job.result, job.callbacks = job.work(transaction), transaction.callbacks
        except _LengthyError:
            with suppress(sqlite3.Error):
                self._driver.rollback()
            return False
        except Exception as error:
            self._fail(blamed, error)
            return not on_loop and all(job.error for job in group)
        return True

    def _fail(self, jobs: list[_Job], error: Exception) -> None:
        with suppress(sqlite3.Error):  # a failed COMMIT can leave the transaction open
            self._driver.rollback()
        for job in jobs:
            job.error = job.error or self._explain(error)

    def _finish(self, group: list[_Job]) -> None:
        for job in group:
            try:
                if job.error:
                    raise job.error
                for callback in job.callbacks:
                    callback()
            except Exception as error:
                if not job.done.done():
                    job.done.set_exception(error)
            else:
                if not job.done.done():
                    job.done.set_result(job.result)
        # After those whom this group wakes, so that what they write joins the next.
        self._loop.call_soon(self._start)

    def _explain(self, error: Exception) -> Exception:
        cause = getattr(error, "orig", error)
        code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return FullError(
                f"the disk that holds {self._file} is full or failing ({cause}). Nothing that was "
                "acknowledged is lost. Free some space, and Lineshaft goes on by itself."
            )
        if code and code not in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT):
            return LineshaftError(f"cannot use {self._file}: {cause}.")
        return error


def _free_pages(connection: sa.Connection) -> int:
    driver: Any = connection.connection.driver_connection
    with suppress(sqlite3.Error):
        return int(driver.execute("PRAGMA freelist_count").fetchone()[0])
    return 0


def _release(connection: sa.Connection, pages: int) -> int:
    """Gives some of these free pages back to the file system, and tells how many."""
    if pages <= 0:
        return 0
    before = _free_pages(connection)
    # `execute` would step this pragma once, which frees one page.
    _script(connection, f"PRAGMA incremental_vacuum({min(pages, _STEP_PAGES)})")
    return before - _free_pages(connection)


def _script(connection: sa.Connection, script: str) -> None:
    driver: Any = connection.connection.driver_connection
    with suppress(sqlite3.Error):  # a full or damaged disk shows in the next job
        driver.executescript(script)


def _prepare(driver: sqlite3.Connection, _: object) -> None:
    # Python's own transactions leave out reads and DDL, so `_begin` starts them instead.
    driver.isolation_level = None
    if not driver.execute("PRAGMA page_count").fetchone()[0]:
        driver.execute("PRAGMA auto_vacuum=INCREMENTAL")
    for pragma in _PRAGMAS:
        driver.execute(f"PRAGMA {pragma}")


def _begin(connection: sa.Connection) -> None:
    driver: Any = connection.connection.driver_connection
    driver.execute("BEGIN")
