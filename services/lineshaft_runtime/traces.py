"""What each run has done, and the inputs from which that can be replayed."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lineshaft import ConflictError, InvalidError
from lineshaft import v1 as pb
from lineshaft_definitions.documents import Place
from lineshaft_runtime.interpreter import advance, changing, life
from lineshaft_runtime.interpreter.life import Action
from lineshaft_runtime.interpreter.messages import Change, Input, pack, unpack
from lineshaft_runtime.interpreter.state import Run
from lineshaft_runtime.interpreter.turn import Definitions, Moment, Turn
from lineshaft_runtime.schema import trace

_PAGE_TURNS, _PAGE_BYTES = 200, 1 << 20
#: A drawing shows the outcomes of this many turns.
_DRAWN_TURNS = 5000
_ENDS = {action.value: life.NEXT[life.RUNNING, action] for action in (Action.SUCCEED, Action.FAIL)}
_ENDS[Action.ABORT.value] = life.ABORTED


def row(before: Run, input: Input, moment: Moment, turn: Turn) -> dict[str, Any]:
    """The first row also has the run as it was made. Counts the turn in its run."""
    given = [pack(input), moment.position, moment.budget, None if before.turns else before.dump()]
    turn.run.turns, turn.run.notes = before.turns + 1, before.notes + len(turn.notes)
    return {
        "run": before.id,
        "turn": before.turns,
        "before": before.notes,
        "time": moment.now,
        "input": json.dumps(given, separators=(",", ":")),
        "notes": _notes(turn),
    }


def _notes(turn: Turn) -> str:
    notes = [(note.place, note.step, note.action, note.details) for note in turn.notes]
    return json.dumps(notes, separators=(",", ":"))


def _rows(connection: sa.Connection, id: str, first: int) -> Iterator[Any]:
    query = trace.select().where(trace.c.run == id, trace.c.turn >= first).order_by(trace.c.turn)
    size = 0
    with connection.execute(query.limit(_PAGE_TURNS)) as rows:
        for each in rows:
            yield each
            if (size := size + len(each.notes) + len(each.input)) > _PAGE_BYTES:
                return


def _entries(row: Any) -> Iterator[pb.TraceEntry]:
    for number, (place, step, action, details) in enumerate(json.loads(row.notes), row.before + 1):
        yield pb.TraceEntry(
            number=number,
            time=row.time,
            place_json="" if place is None else json.dumps(place),
            step=step,
            action=action,
            details_json=json.dumps(details),
        )


def page(connection: sa.Connection, run: Run, token: str, after: int) -> pb.ReadTraceResponse:
    if token and not (token.isascii() and token.isdigit() and len(token) < 10):
        raise InvalidError("the page token is not one that this server gave.")
    answer = pb.ReadTraceResponse()
    first = int(token or 0)
    if after > 0 and not token:
        earlier = sa.select(trace.c.turn).where(trace.c.run == run.id, trace.c.before <= after)
        first = connection.scalar(earlier.order_by(trace.c.turn.desc()).limit(1)) or 0
    for each in _rows(connection, run.id, first):
        answer.entries.extend(entry for entry in _entries(each) if entry.number > after)
        answer.next_page_token = str(each.turn + 1) if each.turn + 1 < run.turns else ""
    return answer


def parts(connection: sa.Connection, definitions: Definitions, run: Run) -> list[pb.Part]:
    states: dict[Place, pb.RunState] = {}
    own, key = trace.select().where(trace.c.run == run.id), None
    if run.turns <= _DRAWN_TURNS:
        first = connection.execute(own.where(trace.c.turn == 0)).first()
        key = first and Run.load(json.loads(first.input)[3]).definition
    recent = own.where(trace.c.turn >= run.turns - _DRAWN_TURNS).order_by(trace.c.turn)
    for each in connection.execute(recent):
        if isinstance(input := unpack(json.loads(each.input)[0]), Change):
            new = definitions(input.definition)
            moved = changing.places(definitions(key), new, input) if key else {}
            states = {moved[place]: state for place, state in states.items() if place in moved}
            key = input.definition
        for place, _, action, _ in json.loads(each.notes):
            if place is not None and action in _ENDS:
                states[tuple(place)] = _ENDS[action]
    found = {place: pb.Part(state=state) for place, state in states.items()}
    for frame in run.root.walk():
        if frame.id and frame.state != life.READY:
            state = life.READY if frame.cue else frame.state
            found[frame.place] = pb.Part(state=state, tokens=frame.memory.get("tokens"))
    for place, part in found.items():
        part.place_json = json.dumps(place)
    return list(found.values())


@dataclass
class Replay:
    """The interpreter is pure, so the same inputs take it the same way, and nothing moves."""

    id: str
    _run: Run | None = None
    _turn: int = 0
    _shown: Any = None

    def more(
        self, definitions: Definitions, connection: sa.Connection
    ) -> list[pb.ReplayRunResponse] | None:
        """The next steps, or None at the end."""
        if not (rows := list(_rows(connection, self.id, self._turn))):
            return None
        steps, shown = [], self._shown or {}
        for each in rows:
            input, position, budget, made = json.loads(each.input)
            moment = Moment(each.time, position, budget)
            turn = advance(definitions, self._run or Run.load(made), unpack(input), moment)
            if _notes(turn) != each.notes:
                raise ConflictError(
                    f"the replay departs from the trace after entry {each.before}, as it may "
                    'for a run from another release. Use "lineshaft process trace".'
                )
            for entry, note in zip(_entries(each), turn.notes, strict=True):
                new = {k: v for k, v in note.variables.items() if k not in shown or shown[k] != v}
                steps.append(pb.ReplayRunResponse(entry=entry, variables_json=json.dumps(new)))
                shown = note.variables
            self._run, self._turn, self._shown = turn.run, each.turn + 1, shown
        return steps
