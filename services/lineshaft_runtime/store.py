"""Runs on disk. A run's new state, its trace, its events and its effects are one transaction.

Every method that takes a transaction is a job of the database's writer, or a part of one.
"""

import json
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import sqlalchemy as sa

from lineshaft import (
    ConflictError,
    FullError,
    InvalidError,
    NotFoundError,
    _retry,
    _schemas,
    _times,
)
from lineshaft import v1 as pb
from lineshaft._errors import explain, located
from lineshaft._model import new_id, word
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Transaction
from lineshaft_runtime import traces
from lineshaft_runtime.inbox import Inbox
from lineshaft_runtime.interpreter import advance, correlation
from lineshaft_runtime.interpreter.life import OPEN, READY, RUNNING, SUCCEEDED, SUSPENDED
from lineshaft_runtime.interpreter.messages import (
    HALT,
    Abort,
    Change,
    ForEvent,
    ForRun,
    ForTask,
    ForTime,
    Heard,
    Input,
    Mail,
    Reply,
    Resume,
    Start,
    Suspend,
    Wait,
    Wake,
)
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.interpreter.turn import BUDGET, Moment
from lineshaft_runtime.library import Edition, Library
from lineshaft_runtime.schema import runs, trace

MAX_OPEN = 1_000_000
#: The runs of one process that wait for their turn to start.
MAX_QUEUED = 10_000
#: Runs that are steps of runs.
MAX_ANCESTORS = 32
MAX_STATE = 16 << 20
#: After a turn that spent its budget, so that an endless loop takes a small share of the time.
REST = _times.SECOND // 100
#: In one job: the events and times for one run, and the runs that go on at once. The others are
#: only told, and get their turn from the clock.
_INPUTS, _EAGER = 20, 10

#: A larger run, or one that has spent a budget, takes its turns off the event loop.
_BRIEF_STATE = 20_000

_c, _bind = runs.c, sa.bindparam
_LOAD = sa.select(_c.run).where(_c.id == _bind("id"))
_INSERT, _UPDATE, _TRACE = (
    runs.insert(),
    runs.update().where(_c.id == _bind("which")),
    trace.insert(),
)
_OF = sa.select(_c.id).where(_c.process == _bind("process"), _c.owner == "")
_STARTED = _OF.where(_c.state.in_([RUNNING, SUSPENDED]))
_WAITING = _OF.where(_c.state == READY).order_by(_c.number)


@dataclass(frozen=True)
class Order:
    """For a run that is no step of another."""

    edition: Edition
    variables: dict[str, Any]
    actor: str
    cause: dict[str, Any]
    depth: int = 0
    #: The call that gets its outcome, and gives it its id.
    call: str = ""
    #: It hears the events after this position. 0 means from now on.
    position: int = 0
    if_running: str = "start"
    #: For a personal process. The actor then owns the run.
    task: str = ""


class Desk(Protocol):
    """Where tasks for people lie. Its methods may use the store."""

    def open(self, tx: Transaction, run: Run, frame: int, task: ForTask) -> None: ...

    def close(self, tx: Transaction, run: Run, task: ForTask) -> None:
        """The run waits for it no longer: it has been told its outcome, or the step has stopped."""

    def ended(self, tx: Transaction, run: Run) -> None:
        """A run with a `task` has ended."""


class Store:
    desk: Desk

    def __init__(self, announcer: Announcer, library: Library, inbox: Inbox) -> None:
        self._announcer, self._library, self.inbox = announcer, library, inbox
        self.open = 0
        #: The processes that may have runs that wait to start.
        self.queues: set[str] = set()
        #: Off until the events from before a restart are in, which may have beaten a time limit.
        self.timers = False
        #: After the commit: each change, with the time of the run's next turn; and each end.
        self.saved: Callable[[Run, int | None], None] = lambda run, due: None
        self.ended: Callable[[Run], None] = lambda run: None
        self._effects: deque[Callable[[], object]] | None = None
        self._turns = 0

    def load(self, connection: sa.Connection) -> None:
        counts = sa.select(sa.func.count()).where(_c.state.in_(OPEN))
        self.open = connection.execute(counts).scalar_one()
        self.queues = set(connection.scalars(sa.select(_c.process).where(_c.state == READY)))

    def start(self, order: Order, tx: Transaction) -> Run:
        """Raises ConflictError where `if_running` says to skip."""
        run = self._new(order.edition, order.variables, order.actor, order.cause, order.depth)
        run.id, run.called = order.call or new_id(), bool(order.call)
        run.since = order.position or run.since
        run.task, run.owner = order.task, order.actor if order.task else ""
        with self._job():
            waits = order.if_running != "start" and self._gives_way(tx, run, order.if_running)
            return self._create(tx, run, start=not waits)

    def apply(self, id: str, input: Input | None, tx: Transaction) -> Run:
        """Without an input, the run only gets the events and times that have come for it."""
        with self._job():
            run = _load(tx, id)
            if isinstance(input, Change):
                get = self._library.definitions(tx.connection)
                old, new = get(run.definition), get(input.definition)
                self.inbox.refile(tx, run, old, new)
                tx.after(partial(self.inbox.open, new))
            return self._drive(tx, run, input)

    def deliver(self, id: str, wait: Wait | None, mail: Mail, tx: Transaction) -> bool:
        """False if the frame does not wait for that, or with None for anything, any more."""
        with self._job():
            run = _load(tx, id)
            present = run.waits().get(mail.frame)
            if wanted := present is not None and wait in (None, present):
                self._drive(tx, run, mail)
            return wanted

    def steer(self, id: str, input: Input, tx: Transaction) -> None:
        """For a run that may have just ended by itself."""
        with self._job():
            if (run := _load(tx, id)).state in OPEN:
                self._drive(tx, run, input)

    def abort(
        self, id: str, order: Abort, tx: Transaction, spare: Collection[str] = ()
    ) -> list[str]:
        """Gives the aborted runs. A halt goes up too, or a parent would undo or catch."""
        with self._job():
            run = _load(tx, id)
            above = run.ancestors if order.stop == HALT and run.state in OPEN else []
            above = [each for each in above if each not in spare]
            self._drive(tx, run, order)
            through = f"{order.through or order.by}, which stopped its child {run.process},"
            for each in above:
                self.steer(each, replace(order, through=through), tx)
            return [id, *above]

    @contextmanager
    def _job(self) -> Iterator[None]:
        """Effects on other runs follow one another, each on the state that the last one left."""
        if self._effects is not None:
            yield
            return
        self._effects, self._turns = deque(), 0
        try:
            yield
            while self._effects:
                self._effects.popleft()()
        finally:
            self._effects = None

    def _then(self, effect: Callable[..., object], *arguments: Any) -> None:
        assert self._effects is not None
        self._effects.append(partial(effect, *arguments))

    def _new(
        self,
        edition: Edition,
        variables: dict[str, Any],
        actor: str,
        cause: dict[str, Any],
        depth: int,
    ) -> Run:
        if self.open >= MAX_OPEN:
            raise FullError(f"{MAX_OPEN:,} runs are open, which is the limit. Abort some.")
        variables = _schemas.defaults(edition.process.inputs) | variables
        run = Run("", edition.process.name, edition.version, edition.key, self._library.epoch)
        run.actor, run.cause, run.depth, run.since = actor, cause, depth, self.inbox.position
        run.variables, run.size = variables, len(json.dumps(variables))
        run.started = run.updated = time.time_ns()
        return run

    def _create(self, tx: Transaction, run: Run, start: bool = True) -> Run:
        process = self._library.definitions(tx.connection)(run.definition)
        if not correlation.channels(process) <= self.inbox.channels.keys():
            tx.after(partial(self.inbox.open, process))
        return self._drive(tx, run, Start() if start else None, new=True)

    def _gives_way(self, tx: Transaction, run: Run, policy: str) -> bool:
        """Whether the new run must wait for others of its process."""
        which = {"process": run.process}
        other = tx.scalar(_STARTED.limit(1), which) or tx.scalar(_WAITING.limit(1), which)
        if not other:
            return False
        if policy == "skip":
            raise ConflictError(f"run {other} is still open")
        if policy == "replace":
            abort = Abort(run.actor, through=f"run {run.id}, which replaces it,")
            for query in (_WAITING, _STARTED):
                for id_ in tx.execute(query, which).scalars().all():
                    self._then(self._replace, id_, abort, tx)
        elif tx.scalar(_WAITING.offset(MAX_QUEUED - 1).limit(1), which):
            raise FullError(f"{MAX_QUEUED:,} runs are queued, which is the limit.")
        self.queues.add(run.process)
        return True

    def _replace(self, id: str, order: Abort, tx: Transaction) -> None:
        with suppress(ConflictError):  # it has just ended
            self.abort(id, order, tx)

    def _drive(self, tx: Transaction, run: Run, input: Input | None, new: bool = False) -> Run:
        before, now, get = run, time.time_ns(), self._library.definitions(tx.connection)
        self._turns += 1
        moment = Moment(now, self.inbox.position, BUDGET if self._turns <= _EAGER else 0)
        rows: list[dict[str, Any]] = []
        events: list[pb.Event] = []
        input = input or self._next_input(tx, run, now) or (Wake(0) if run.has_work() else None)
        for _ in range(_INPUTS):
            if input is None:
                break
            turn = advance(get, run, input, moment)
            rows.append(traces.row(run, input, moment, turn))
            self.inbox.take(tx, run.id, turn.taken)
            events += turn.events
            run, moment = turn.run, replace(moment, budget=turn.budget)
            input = self._next_input(tx, run, now)
            if turn.budget <= 0:
                break
        due = run.next_time() if run.state == RUNNING else None
        if input or run.has_work():
            due = now + (REST if run.has_work() and self._turns <= _EAGER else 0)
        tx.run_many(_TRACE, rows)
        self._announcer.add(tx, *events)
        self._save(tx, before, run, due, new)
        return run

    def _next_input(self, tx: Transaction, run: Run, now: int) -> Heard | Wake | None:
        """Events and times in the order in which they came, however late the run gets to them."""
        if run.state != RUNNING:
            return None
        time_ = run.next_time()
        # While a step has yet to decide on an event, no other may be offered the same one.
        deciding = any("offer" in f.memory or isinstance(f.mail, Heard) for f in run.root.walk())
        found = None if deciding else self.inbox.next(tx, run.id, run.waits())
        if time_ is not None and time_ < now and not (found and found[1] <= time_):
            return Wake(time_) if self.timers else None
        return found[0] if found else None

    def _save(self, tx: Transaction, before: Run, run: Run, due: int | None, new: bool) -> None:
        waits, text = run.waits(), run.dump()
        old = {} if new else before.waits()
        row = {"state": run.state, "definition": run.definition, "due": due, "run": text}
        row["busy"] = bool(run.holds or errands(waits))
        if new:
            row |= {"id": run.id, "process": run.process, "owed": run.called}
            row["parent"] = run.ancestors[-1] if run.ancestors else None
            tx.run(_INSERT, row | {"since": run.since, "owner": run.owner})
        else:
            tx.run(_UPDATE, row | {"which": run.id})
        self.inbox.follow(tx, run.id, old.values(), waits.values())
        self._pass_on(tx, before, run, old, waits)
        if before.state in OPEN and run.state not in OPEN:
            self._end(tx, run)
        elif len(text) > MAX_STATE and not run.root.stop:
            why = f"the runtime, as its state has outgrown {MAX_STATE >> 20} MB,"
            self._then(self.steer, run.id, Abort(run.actor, through=why), tx)
        tx.after(partial(self._committed, run, due, new, before.state in OPEN))

    def _committed(self, run: Run, due: int | None, new: bool, was_open: bool) -> None:
        self.open += new
        self.saved(run, due)
        if was_open and run.state not in OPEN:
            self.open -= 1
            self.ended(run)

    def _pass_on(
        self, tx: Transaction, before: Run, run: Run, old: dict[int, Wait], new: dict[int, Wait]
    ) -> None:
        """Child runs and tasks follow what the run waits for."""
        for frame, wait in old.items():
            if isinstance(wait, ForTask) and new.get(frame) != wait:
                self._then(self.desk.close, tx, run, wait)
        for frame, wait in new.items():
            was = old.get(frame)
            if isinstance(wait, ForTask) and was != wait:
                self._then(self.desk.open, tx, run, frame, wait)
            elif isinstance(wait, ForRun):
                if not isinstance(was, ForRun):
                    self._then(self._start_child, tx, run, frame, wait)
                elif wait.stop != was.stop:
                    through = f"its parent, run {run.id},"
                    self._then(self.steer, wait.id, Abort(wait.by, wait.stop, through), tx)
                elif (before.state == SUSPENDED) != (run.state == SUSPENDED):
                    order = Suspend if run.state == SUSPENDED else Resume
                    self._then(self.steer, wait.id, order(run.actor, follows=True), tx)

    def _start_child(self, tx: Transaction, parent: Run, frame: int, wait: ForRun) -> None:
        try:
            if wait.stop:
                raise ConflictError("it was stopped before it began.")
            if len(parent.ancestors) >= MAX_ANCESTORS:
                raise FullError(f"processes run one another at most {MAX_ANCESTORS} deep.")
            edition = self._library.child(tx.connection, wait.process, parent.epoch)
            schema = json.dumps(_schemas.arguments(edition.process.inputs))
            _schemas.check_arguments(wait.process, schema, wait.arguments)
            run = self._new(
                edition, wait.arguments, parent.actor, {"parent": parent.id}, parent.depth
            )
        except (ConflictError, FullError, InvalidError, NotFoundError) as error:
            self.deliver(parent.id, None, Reply(frame, error=str(error)), tx)
            return
        # It is the plant's, even below a personal process, so that a rule can stop it.
        run.id, run.epoch, run.around = wait.id, parent.epoch, wait.around
        run.ancestors, run.parent_frame = [*parent.ancestors, parent.id], frame
        self._create(tx, run)

    def _end(self, tx: Transaction, run: Run) -> None:
        self.inbox.forget(tx, run.id)
        if run.ancestors:
            error = f"{run.process} {word(pb.RunState, run.state)}: {run.error}"
            error = "" if run.state == SUCCEEDED else error
            reply = Reply(run.parent_frame, run.output, error, undo_failed=run.undo_failed)
            self._then(self.deliver, run.ancestors[-1], None, reply, tx)
        if run.task:
            self._then(self.desk.ended, tx, run)
        if run.process in self.queues:
            self._then(self._start_queued, tx, {"process": run.process})

    def _start_queued(self, tx: Transaction, which: dict[str, str]) -> None:
        if not tx.scalar(_STARTED.limit(1), which) and (id_ := tx.scalar(_WAITING.limit(1), which)):
            with suppress(ConflictError):
                self.apply(id_, Start(), tx)


def errands(waits: Mapping[int, Wait]) -> dict[int, Wait]:
    """The waits that take a task in memory."""
    stored = ForTime | ForEvent | ForRun | ForTask
    return {frame: wait for frame, wait in waits.items() if not isinstance(wait, stored)}


def _load(tx: Transaction, id: str) -> Run:
    for row in tx.rows(_LOAD, {"id": id}):
        if len(row["run"]) > _BRIEF_STATE:
            tx.take_time()
        run = Run.load(row["run"])
        if run.has_work():
            tx.take_time()
        return run
    raise missing(id)


def find(connection: sa.Connection, id: str) -> Run:
    if text := connection.scalar(_LOAD, {"id": id}):
        return Run.load(text)
    raise missing(id)


def missing(id: str) -> NotFoundError:
    return NotFoundError(
        f'"{id[:60]}" is no run, and no process with an open run. See "lineshaft process runs".'
    )


def report_broken(id: str, error: Exception) -> None:
    """A defect that one run meets must not stop the server, at this start and at every other."""
    _retry.log.error(
        "runtime: run %s cannot go on, and stays as it is: %s at %s",
        id,
        explain(error),
        located(error),
    )
