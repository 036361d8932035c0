"""The events on the border of an activity."""

from contextlib import suppress

from lineshaft_definitions.bpmn import messages, timers, work
from lineshaft_definitions.bpmn.model import Data, Node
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


def listener(context: Context, event: Node) -> tuple[Data, int | None]:
    """The keys of the transition for one that does not interrupt, and how often it may fire."""
    if work.is_raised(event):
        context.initial[messages.inbox(event)] = 0
        first, *rest = messages.cue(context.name, event), messages.take(event)
    else:
        first, *rest = work.steps(context, event) or [{"wait": "0s"}]
    if "wait" in first:
        times: int | None = 1
        with suppress(ValueError):
            times = timers.delay(event).times
        return {"after": first["wait"], "do": rest}, times
    if "receive" not in first:
        why = 'unless it interrupts, it must wait by "receive" or "wait". Bind it to one.'
        context.findings.refuse(event.element, why)
        return {}, 1
    keys = {"event" if key == "receive" else key: value for key, value in first.items()}
    if name := keys.pop("as", None):
        rest = [{"set": {str(name): "${data}"}}, *rest]
    return keys | {"do": rest}, None


def _takes_any(event: Node) -> bool:
    return event.trigger == "error" and not (event.subject and event.subject.get("errorCode"))
