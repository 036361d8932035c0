"""Waiting for an event: `receive`, and the cues of reactions and transitions."""

import json
from typing import Any

from lineshaft import InvalidError, _paths, _times
from lineshaft_definitions.activities import EVENT_NAMES, Receive
from lineshaft_definitions.bodies import Cue, Reaction
from lineshaft_runtime.interpreter import correlation
from lineshaft_runtime.interpreter.life import Action
from lineshaft_runtime.interpreter.messages import ForEvent, ForTime, Heard
from lineshaft_runtime.interpreter.state import Frame
from lineshaft_runtime.interpreter.turn import Turn

_CLOCKS_DIFFER = _times.MINUTE


def receive(turn: Turn, frame: Frame, step: Receive) -> None:
    frame.memory.setdefault("from", turn.position)
    if _listen(turn, frame, step):
        event = take(turn, frame, step)
        turn.assign({step.result: event["data"]} if step.result else {})
        turn.end(frame, Action.SUCCEED, event=event)


def cue(turn: Turn, frame: Frame, node: Cue) -> None:
    """Its body may yet pass it over, so the event is not taken."""
    if "due" in frame.memory:
        frame.wait = ForTime(frame.memory["due"])
        if turn.mail(frame):
            turn.end(frame, Action.SUCCEED)
    elif _listen(turn, frame, node):
        turn.end(frame, Action.SUCCEED)


def take(turn: Turn, frame: Frame, node: Receive | Cue) -> dict[str, Any]:
    position, event = frame.memory["heard"]
    _raise_floor(turn, frame, node, position)
    if not isinstance(node, Reaction):
        turn.taken.append(position)
    return dict(event)


def _listen(turn: Turn, frame: Frame, node: Receive | Cue) -> bool:
    memory, run = frame.memory, turn.run
    if isinstance(heard := frame.mail, Heard):
        began = (frame.since if node.since == "step" else run.started) - _CLOCKS_DIFFER
        # What a gateway has kept for long may come from before the run, however late it arrives.
        memory["offer"] = [heard.position, None if 0 < heard.made < began else heard.event]
        turn.mail(frame)
    channel, other = correlation.split(node)
    source = _paths.subtree(turn.value(node.source)) if node.source else "#"
    try:
        key = correlation.key(turn.value(other)) if other else ""
    except InvalidError:
        if isinstance(node, Receive):
            raise
        key = correlation.NONE  # another part of the body has yet to set a variable
    if memory.get("on") != (on := [channel, key]):
        memory |= {"on": on, "after": 0}
    if offer := memory.get("offer"):
        matches = offer[1] and _matches(turn, node, source, offer[1])
        del memory["offer"]
        if matches:
            memory["heard"] = offer
            return True
        memory["after"] = offer[0]
        _raise_floor(turn, frame, node, offer[0])
    start = memory["from"] if node.since == "step" else run.since
    after = max(start, memory["after"], run.floors.get(json.dumps(frame.place), 0))
    frame.wait = ForEvent(channel, key, after, isinstance(node, Reaction))
    return False


def _matches(turn: Turn, node: Receive | Cue, source: str, event: dict[str, Any]) -> bool:
    if not _paths.matcher([source])(event["source"]):
        return False
    try:
        return node.when is None or bool(turn.value(node.when, correlation.names(event)))
    except InvalidError as error:
        # Anybody may publish an event that lacks a key, and that must not fail the run.
        if (frame := turn.stack[-1]).memory.setdefault("noted", event["id"]) == event["id"]:
            turn.note(frame, "ignored", {"event": event["id"], "error": str(error)})
        return False


def _raise_floor(turn: Turn, frame: Frame, node: Receive | Cue, position: int) -> None:
    """With other variables, an event that was passed over may be the one for the next round."""
    own = (node.when.names.difference(EVENT_NAMES) if node.when else ()) or (
        node.source and node.source.names
    )
    if isinstance(node, Reaction) or not own:
        turn.run.floors = turn.run.floors | {json.dumps(frame.place): position}
