"""Reactions, rules and nets."""

import hashlib
import json
from typing import Any

from lineshaft import InvalidError, _times
from lineshaft_definitions.bodies import Cue, Graph, Net, Reactions, Rules, Transition
from lineshaft_definitions.expressions import Expression
from lineshaft_runtime.interpreter import correlation, listening
from lineshaft_runtime.interpreter.flow import count, once
from lineshaft_runtime.interpreter.life import OPEN
from lineshaft_runtime.interpreter.state import Frame
from lineshaft_runtime.interpreter.turn import Turn

_IN_A_ROW = "firings in a row with no cause from outside"


def cued(turn: Turn, frame: Frame, node: Cue) -> None:
    if frame.cue:
        listening.cue(turn, frame, node)
    else:
        once("do", turn, frame, node)


def _holds(turn: Turn, condition: Expression | None) -> bool:
    """One that reads a variable with no value yet does not hold."""
    scope = turn.scope()
    return condition is None or (
        all(name in scope for name in condition.names) and bool(turn.value(condition))
    )


def _fire(turn: Turn, frame: Frame, cue: Frame, node: Cue, limit: int) -> None:
    """Starts what a cue has waited for."""
    event = listening.take(turn, cue, node) if node.event else None
    if event:
        outside = not event["id"].startswith(turn.run.id)
    else:
        outside = cue.memory["due"] - cue.memory["set"] >= _times.SECOND // 10
    frame.memory["rounds"] = 0 if outside else frame.memory.get("rounds", 0)
    count(frame, limit, _IN_A_ROW)
    child = turn.spawn(frame, local=correlation.names(event) if event else {})
    child.place = cue.place
    turn.started(child, **({"event": event} if event else {}))


def reactions(turn: Turn, frame: Frame, body: Reactions) -> None:
    """`marks` has [when it was set, when it is due] for each timer, or None once that is over."""
    frame.memory.setdefault("from", turn.position)
    for index, each in enumerate(body.reactions):
        if not each.event and str(index) not in frame.marks:
            due = turn.later(each.after) if each.after else turn.now + (each.every or 0)
            frame.marks[str(index)] = [turn.now, due]
    for child in [child for child in frame.children if child.state not in OPEN]:
        each = body.reactions[int(child.place[-1])]
        if not child.cue:
            frame.children.remove(child)
            if each.finish:
                turn.succeed(frame)
                return
        elif child in frame.children:
            fires = bool(each.event) or _holds(turn, each.when)
            frame.children = [] if fires else [c for c in frame.children if c is not child]
            if not each.event:
                frame.marks[str(child.place[-1])] = _next(child.memory["due"], each.every, turn.now)
            if fires:
                _fire(turn, frame, child, each, body.limit)
    if any(not child.cue for child in frame.children):
        return
    if body.until and _holds(turn, body.until):
        turn.succeed(frame)
        return
    waiting = {child.place[-1] for child in frame.children}
    for index, each in enumerate(body.reactions):
        if index not in waiting and (each.event or frame.marks[str(index)]):
            timer = (
                {}
                if each.event
                else dict(zip(("set", "due"), frame.marks[str(index)], strict=True))
            )
            memory = timer | {"from": frame.memory["from"]}
            turn.spawn(frame, "reactions", index, cue=True, memory=memory)
    if not frame.children:
        turn.succeed(frame)


def _next(due: int, every: int | None, now: int) -> list[int] | None:
    """Times that were missed are not made up for."""
    return [due, due + every * (1 + max(now - due, 0) // every)] if every else None


def rules(turn: Turn, frame: Frame, body: Rules) -> None:
    """`marks` has the values on which each rule last fired, until it has been seen not to hold."""
    turn.ended(frame)
    if frame.children:
        return
    for index, rule in enumerate(body.rules):
        if not _holds(turn, rule.when):
            frame.marks.pop(str(index), None)
            continue
        scope = turn.scope()
        facts = json.dumps([scope[name] for name in sorted(rule.when.names)], sort_keys=True)
        facts = hashlib.blake2b(facts.encode(), digest_size=12).hexdigest()
        if frame.marks.get(str(index)) != facts:
            count(frame, body.limit, "firings")
            frame.marks[str(index)] = facts
            turn.spawn(frame, "rules", index)
            return
    turn.succeed(frame)


def net(turn: Turn, frame: Frame, body: Net) -> None:
    graph = body.net
    frame.memory.setdefault("tokens", {place: n for place, n in graph.places.items() if n})
    for child in turn.ended(frame):
        transition = graph.transitions[str(child.place[-1])]
        if not child.cue:
            _move(frame, transition.puts, +1)
            if transition.finish:
                turn.succeed(frame)
                return
        elif _covered(frame, transition):
            _move(frame, transition.takes, -1)
            _fire(turn, frame, child, transition, body.limit)
    running = {child.place[-1] for child in frame.children if not child.cue}
    idle = {name: each for name, each in graph.transitions.items() if name not in running}
    for name, each in idle.items():
        if not (each.event or each.after) and _covered(frame, each) and _holds(turn, each.when):
            count(frame, body.limit, _IN_A_ROW)
            _move(frame, each.takes, -1)
            turn.spawn(frame, "net", "transitions", name)
    _offer(turn, frame, {name: each for name, each in idle.items() if each.event or each.after})
    if not any(not child.cue for child in frame.children):
        _rest(turn, frame, graph)


def _offer(turn: Turn, frame: Frame, cued: dict[str, Transition]) -> None:
    """Each enabled transition waits for its cue, and no other does."""
    # Tokens first, since a condition may have to wait for a reading.
    _withdraw(frame, {name for name, each in cued.items() if _covered(frame, each)})
    enabled = {
        name: each
        for name, each in cued.items()
        if _covered(frame, each) and (each.event or _holds(turn, each.when))
    }
    _withdraw(frame, set(enabled))
    # `marks` has the position from which each has been enabled, which its own firing does not end.
    for name in cued.keys() - enabled.keys():
        frame.marks.pop(name, None)
    waiting = {child.place[-1] for child in frame.children}
    for name, each in enabled.items():
        if name not in waiting:
            memory: dict[str, Any] = {"from": frame.marks.setdefault(name, turn.position)}
            memory |= {"set": turn.now, "due": turn.later(each.after)} if each.after else {}
            turn.spawn(frame, "net", "transitions", name, cue=True, memory=memory)


def _withdraw(frame: Frame, enabled: set[str]) -> None:
    frame.children = [c for c in frame.children if not c.cue or c.place[-1] in enabled]


def _rest(turn: Turn, frame: Frame, graph: Graph) -> None:
    tokens = frame.memory["tokens"]
    if frame.children and tokens.keys().isdisjoint(graph.end):
        return
    if tokens and graph.ends.isdisjoint(tokens):
        marking = ", ".join(place if n == 1 else f"{place} ({n})" for place, n in tokens.items())
        raise InvalidError(f"deadlock: no transition can fire, with tokens in {marking[:500]}.")
    turn.succeed(frame)


def _covered(frame: Frame, transition: Transition) -> bool:
    tokens = frame.memory["tokens"]
    return all(tokens.get(place, 0) >= n for place, n in transition.takes.items())


def _move(frame: Frame, arcs: dict[str, int], sign: int) -> None:
    tokens = frame.memory["tokens"]
    tokens = tokens | {place: tokens.get(place, 0) + sign * n for place, n in arcs.items()}
    frame.memory["tokens"] = {place: n for place, n in tokens.items() if n}
