"""The events on the border of an activity."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from lineshaft_definitions.bpmn import messages, timers, work
from lineshaft_definitions.bpmn.model import Data, Located, Node
from lineshaft_definitions.bpmn.questions import Context


def way(node: Node) -> str:
    """The variable that says how it was left: 0 for its own flows, or the number of an event."""
    return node.variable("way")


def interrupted(context: Context, node: Node, steps: list[Data], events: list[Node]) -> list[Data]:
    """The activity's steps, cut short by whichever of the events comes first."""
    taken = {each: {"set": {way(node): number}} for number, each in enumerate(events, 1)}
    first = {"set": {way(node): 0}}
    if raised := [each for each in events if work.is_raised(each)]:
        catch: Data = {"fail": "${error}"}
        for each in sorted(raised, key=lambda each: (bool(each.subject), bool(each.topic))):
            if _takes_any(each):
                test = f"{work.ESCALATION!r} not in error"
                catch = {"if": test, "then": [taken[each]], "else": [catch]}
                break
        for each in reversed(raised):
            catch = {"if": f"{work.mark(each)!r} in error", "then": [taken[each]], "else": [catch]}
        steps = [{"try": steps, "catch": [catch]}]
    rivals = [[*work.steps(context, each), taken[each]] for each in events if each not in raised]
    if not rivals:
        return [first, *steps]
    return [first, {"race": [{"steps": each} for each in (steps, *rivals)]}]


def vet(context: Context, node: Node) -> None:
    for each in filter(work.is_raised, node.boundaries):
        runs = node.kind == "callActivity" and node.subject in context.processes
        if each.binding or each.senders or each.receivers:
            why = "it takes no binding and no message flow. Put a task after it."
            context.findings.refuse(each.element, why)
        elif each.trigger == "escalation" and (runs or isinstance(node.binding, list)):
            why = "escalations come only from a sub-process or a person. Use an error event."
            context.findings.refuse(each.element, why)


@dataclass(frozen=True)
class Listener:
    """A boundary event that does not interrupt."""

    #: Of its transition.
    keys: Data
    #: How often it may fire. Nothing is without end.
    times: int | None = None
    #: Fills its inbox while the activity runs.
    reaction: Data | None = None


def listener(context: Context, event: Node) -> Listener:
    cue, take = messages.cue(context.name, event), messages.take(event)
    own = [cue, take] if work.is_raised(event) else work.steps(context, event)
    first, *rest = own or [{"wait": "0s"}]
    if "wait" in first:
        times: int | None = 1
        with suppress(ValueError):
            times = timers.delay(event).times
        return Listener({"after": first["wait"], "do": rest}, times)
    if "receive" not in first:
        why = 'unless it interrupts, it must wait by "receive" or "wait". Bind it to one.'
        context.findings.refuse(event.element, why)
        return Listener({}, 1)
    context.initial[messages.inbox(event)] = 0
    keys: Data = {"event": cue["receive"], "when": cue["when"]}
    if first == cue:
        return Listener(keys | {"do": rest})
    # A transition listens anew after each firing, and would miss the rest of a burst.
    reaction = {"event" if key == "receive" else key: value for key, value in first.items()}
    keep = [{"set": {str(reaction.pop("as")): "${data}"}}] if "as" in reaction else []
    reaction["do"] = [*keep, *messages.send(context.name, event)]
    return Listener(keys | {"do": [take, *rest]}, None, Located(event.element, reaction))


def overheard(steps: list[Data], listeners: Iterable[Listener]) -> list[Data]:
    """The activity's steps, with the reactions that go on as long as they do."""
    reactions = [each.reaction for each in listeners if each.reaction]
    return [{"race": [{"steps": steps}, {"reactions": reactions}]}] if reactions else steps


def _takes_any(event: Node) -> bool:
    return event.trigger == "error" and not (event.subject and event.subject.get("errorCode"))
