"""Moving a live run to another definition, if its state fits that."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from lineshaft import ConflictError, InvalidError, _schemas
from lineshaft_definitions import bodies, flow
from lineshaft_definitions.documents import Place
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Effect, Node, Part, Step, inside, reads, walk
from lineshaft_runtime.interpreter.life import OPEN, READY
from lineshaft_runtime.interpreter.matching import content, counterparts, subject
from lineshaft_runtime.interpreter.messages import Change
from lineshaft_runtime.interpreter.state import Frame, Run
from lineshaft_runtime.interpreter.turn import Turn, address, words
from lineshaft_runtime.latest import UnreadError

_REPEATING = flow.While | flow.ForEach | bodies.Reactions | bodies.Rules | bodies.Net
#: What a step that is under way has acted on, and so cannot change.
_FIXED = ["call", "write", "value", "arguments", "on", "run", "task", "form", "hold", "name"]
_FIXED += ["for_each", "abort", "notify"]


def change(turn: Turn, order: Change) -> None:
    """Raises ConflictError with the reason. The turn's copy of the run is then thrown away."""
    run, old, new = turn.run, turn.process, turn.definitions(order.definition)
    frames = [frame for frame in run.root.walk() if frame.id]
    if run.ending or any(frame.undoing or frame.stop for frame in frames):
        raise ConflictError("it is stopping or undoing steps. Try again when that is over.")
    moved = places(old, new, order)
    missed, past, ahead = _unset(old, run), _past(old, run), _ahead(old, run)
    if order.part is not None:
        _check_unstarted(old, run, tuple(order.part))
    for frame in run.root.walk():
        if frame.id:
            _refit(frame, old, new, moved)
    added = {k: v for k, v in _schemas.defaults(new.inputs).items() if k not in run.variables}
    turn.assign(added)
    for frame in run.root.walk():
        if frame.since and isinstance(step := new.places[frame.place], Step):
            _limit(turn, frame, step)
    if order.part is None:
        _check_inputs(old, new, run)
        _check_past(past, _past(new, run), moved, _ahead(new, run) - ahead)
    for name in sorted(_unset(new, run) - missed):
        raise ConflictError(f'a step to come reads "{name}", which no step to come sets.')
    floors = ((moved.get(tuple(json.loads(place))), n) for place, n in run.floors.items())
    run.floors = {json.dumps(place): position for place, position in floors if place}
    what = {"from": run.version} if order.part is None else {"part": address(tuple(order.part))}
    run.definition, run.version, run.epoch = order.definition, order.version, order.epoch
    run.changed = order.part is not None
    turn.tell("changed", order.by, **what)


def places(old: Process, new: Process, order: Change) -> dict[Place, Place]:
    if order.part is None:
        return counterparts(old, new)
    part = tuple(order.part)
    return {place: place for place in old.places if place[: len(part)] != part}


def _refit(frame: Frame, old: Process, new: Process, moved: Mapping[Place, Place]) -> None:
    """Parents come first, so its children still have their old places."""
    here, before = frame.place, old.places[frame.place]
    if here not in moved:
        hint = ' If it has only been edited, give it an "id".' if isinstance(before, Step) else ""
        why = f"it is at {words(here, before)}, which the new version lacks in that place.{hint}"
        raise ConflictError(why if here else "the new version has another kind of body.")
    there = moved[here]
    after = new.places[there]
    if isinstance(before, Step) and frame.state != READY:
        assert isinstance(after, Step)
        for name in _FIXED:
            if content(getattr(before, name, None)) != content(getattr(after, name, None)):
                raise ConflictError(f"{words(here, before)} is under way, and cannot be changed.")
    if isinstance(after, bodies.Net) and "tokens" in frame.memory:
        assert isinstance(before, bodies.Net)
        _refit_net(frame, before.net, after.net)
    below = {str(place[-1]): moved.get((*here, *place)) for place, _ in inside(before)}
    frame.marks = {str(to[-1]): mark for key, mark in frame.marks.items() if (to := below[key])}
    # A cue is only a wait, which its body makes again if it is still wanted.
    stale = [c for c in frame.children if c.cue and not _same_cue(c.place, old, new, moved)]
    frame.children = [child for child in frame.children if child not in stale]
    for cue in stale:
        if "due" in cue.memory and cue.place not in moved and isinstance(after, bodies.Net):
            raise ConflictError(
                f"the timer of {words(cue.place, old.places[cue.place])} is pending, and the new "
                "version has no transition of that name."
            )
    frame.place, frame.stamp = there, -1


def _limit(turn: Turn, frame: Frame, step: Step) -> None:
    """A step that had no time limit gets the new one from now on."""
    turn.stack.append(frame)
    try:
        turn.limit(frame, step)
    except (InvalidError, UnreadError):
        message = f"the new timeout of {words(frame.place, step)} cannot be evaluated now."
        raise ConflictError(message) from None
    turn.stack.pop()


def _same_cue(place: Place, old: Process, new: Process, moved: Mapping[Place, Place]) -> bool:
    return place in moved and subject(old.places[place]) == subject(new.places[moved[place]])


def _refit_net(frame: Frame, before: bodies.Graph, after: bodies.Graph) -> None:
    tokens = frame.memory["tokens"]
    for place in tokens.keys() - after.places.keys():
        raise ConflictError(f'it has a token in the place "{place}", which the new version lacks.')
    fresh = {place: n for place, n in after.places.items() if n and place not in before.places}
    frame.memory["tokens"] = tokens | fresh
    if _can_end(frame, after, tokens | fresh) is False is not _can_end(frame, before, tokens):
        marking = ", ".join(tokens) or "no place"
        raise ConflictError(f"with its tokens in {marking}, the new net could only deadlock.")


def _can_end(frame: Frame, graph: bodies.Graph, tokens: dict[str, int]) -> bool | None:
    from lineshaft_definitions.nets.graphs import can_end_well

    marking = Counter(tokens)
    for child in frame.children:
        if not child.cue:
            if (running := graph.transitions.get(str(child.place[-1]))) is None or running.finish:
                return None
            marking.update(running.puts)
    return can_end_well(graph, marking)


def _check_unstarted(process: Process, run: Run, part: Place) -> None:
    live = {f.place: f for f in run.root.walk() if f.id and f.state != READY and not f.cue}
    what = words(part, process.places[part])
    if part in live:
        raise ConflictError(f"{what} has started.")
    if not any(part[: len(place)] == place for place, _ in _future(process, run)):
        raise ConflictError(f"{what} is over, or has been passed by.")


def _future(process: Process, run: Run) -> Iterator[tuple[Place, Node]]:
    """The parts that may yet start, each with all inside it."""
    if run.state == READY:
        yield (), process.body
    for frame in run.root.walk():
        if not frame.id or frame.state not in OPEN:
            continue
        node, place = process.places[frame.place], frame.place
        parts = {(*place, *below): part for below, part in inside(node)}
        begun = {child.place for child in frame.children}
        if frame.state == READY:
            yield place, node
        elif isinstance(node, list):
            last = max((int(each[-1]) for each in begun), default=-1)
            yield from list(parts.items())[last + 1 :]
        elif isinstance(node, flow.Branching):
            yield from ((at, p) for at, p in parts.items() if str(at[-1]) not in frame.marks)
        elif isinstance(node, _REPEATING) or not begun:
            yield from parts.items()
        elif isinstance(node, flow.Try) and (*place, "try") in begun:
            yield (*place, "catch"), node.catch


def _parts(found: Iterable[tuple[Place, Node]]) -> list[Part]:
    return [part for _, node in found for _, part in walk(node) if isinstance(part, Part)]


def _ahead(process: Process, run: Run) -> Counter[str]:
    """The effects to come, each counted by its subject and by its whole action."""
    effects = [part for part in _parts(_future(process, run)) if isinstance(part, Effect)]
    return Counter([*map(subject, effects), *map(_action, effects)])


def _action(step: Step) -> str:
    return content([getattr(step, name, None) for name in ("kind", "emit", "data", *_FIXED)])


def _past(process: Process, run: Run) -> dict[Place, Step]:
    """The steps, at any depth, that it has left behind in the present round of each body."""
    found: dict[Place, Step] = {}
    for frame in run.root.walk():
        node, begun = process.places[frame.place], {child.place for child in frame.children}
        for below, part in inside(node) if frame.id and begun else ():
            place = (*frame.place, *below)
            if isinstance(node, list):
                over = int(below[0]) < int(frame.children[0].place[-1])
            elif isinstance(node, flow.Branching):
                over = str(below[-1]) in frame.marks and place not in begun
            else:
                over = below == ("try",) and place not in begun
            found |= _steps(part, place) if over else {}
    return found


def _steps(node: Node, place: Place) -> dict[Place, Step]:
    """Without those under `undo`."""
    found = {place: node} if isinstance(node, Step) else {}
    for below, part in () if isinstance(node, Effect) else inside(node):
        found |= _steps(part, (*place, *below))
    return found


def _unset(process: Process, run: Run) -> set[str]:
    """The names that parts to come will read in vain."""
    future = list(_future(process, run))
    live = [process.places[frame.place] for frame in run.root.walk() if frame.id]
    own = [node for node in live if isinstance(node, Part)]
    names = process.result.names.union(*(reads(node) for _, node in future))
    for part in own:
        names.update(*(f.names for _, f in part.formulas() if not isinstance(part, Effect)))
    for part in (*_parts(future), *own):
        names -= {*part.assigns, *(n for key in ("when", "do", "catch") for n in part.gives(key))}
    return names - run.variables.keys()


def _check_inputs(old: Process, new: Process, run: Run) -> None:
    changed = {k: v for k, v in new.inputs.items() if old.inputs.get(k) != v}
    schema = json.dumps(_schemas.arguments(changed, closed=False))
    try:
        _schemas.check_arguments("its inputs do not fit", schema, run.variables)
    except InvalidError as error:
        raise ConflictError(str(error)) from None


def _check_past(
    old: Mapping[Place, Step],
    new: Mapping[Place, Step],
    moved: Mapping[Place, Place],
    added: Counter[str],
) -> None:
    """A step that has moved down would run twice, and a new one above the present never."""
    kept = set()
    for place, step in old.items():
        twin = new.get(moved.get(place, ()))
        same = twin and (not isinstance(step, Effect) or subject(step) == subject(twin))
        unchanged = twin and _action(step) == _action(twin)
        if not unchanged and added[_action(step) if same else subject(step)]:
            raise ConflictError(f"{words(place, step)} is over, and would run again.")
        kept |= {moved[place]} if same else set()
    for place, step in new.items():
        if place not in kept:
            raise ConflictError(f"it is already past the place of the new {words(place, step)}.")
