"""The words that stand for a part of a process in a drawing."""

import json
from collections.abc import Iterator
from typing import Any

from lineshaft import _times
from lineshaft_definitions import activities, bodies, flow
from lineshaft_definitions.expressions import Expression, Template
from lineshaft_definitions.steps import Giving, Part, Step
from lineshaft_definitions.triggers import Trigger

_MOST_ASSIGNMENTS = 4


def of_step(step: Step) -> list[str]:
    """Its label, what it does, and its details, a line each."""
    lines = [step.label, *_doing(step)]
    if isinstance(step, activities.Command) and step.on:
        lines.append(f"on {_wanted(step.on)}")
    if isinstance(step, Giving | activities.Receive) and step.result:
        lines.append(f"as {step.result}")
    if isinstance(step, activities.Call) and step.retry:
        lines.append(f"retry {step.retry.times}")
    if step.timeout:
        lines.append(f"timeout {_plain(step.timeout)}")
    return [line for line in lines if line]


def of_cue(part: Part) -> list[str]:
    """What a reaction, a transition or a rule waits for."""
    lines = []
    if isinstance(part, bodies.Cue):
        lines += _keyed({"on": part.event, "from": part.source, "after": part.after})
    if isinstance(part, bodies.Reaction) and part.every:
        lines.append(f"every {_times.describe(part.every)}")
    if isinstance(part, bodies.Cue | bodies.Rule):
        lines += _keyed({"when": part.when})
    return lines


def of_trigger(trigger: Trigger) -> list[str]:
    return _keyed(
        {
            "signal": trigger.signal,
            "event": trigger.event,
            "cron": trigger.cron and trigger.cron.text,
            "from": trigger.source,
            "when": trigger.when,
            "for": _times.describe(trigger.lasting) if trigger.lasting else None,
            "if running:": None if trigger.if_running == "start" else trigger.if_running,
        }
    )


def _doing(step: Step) -> Iterator[str]:
    match step:
        case activities.Write():
            yield f"write {step.subject} = {_plain(step.value)}"
        case activities.Set():
            pairs = [f"set {name} = {_plain(value)}" for name, value in step.set.items()]
            yield from pairs[:_MOST_ASSIGNMENTS] or ["set"]
            yield "…" * (len(pairs) > _MOST_ASSIGNMENTS)
        case activities.Receive():
            yield from _keyed({"receive": step.event, "from": step.source, "when": step.when})
        case activities.Task():
            yield "" if step.label == step.task.data else f"task {_plain(step.task)}"
            yield f"for {_plain(step.to or step.role)}"
            yield ", ".join(_keyed({"due in": step.due, "then for": step.escalate}))
        case activities.Notify():
            yield f"notify {_plain(step.heading or step.notify)}"
            # A webhook's URL is often its secret, and drawings are passed around.
            yield "by webhook" if step.webhook else f"to {', '.join(map(_plain, step.to.data))}"
        case activities.Abort():
            yield f"abort {step.abort}" + " and undo it" * step.undo
        case flow.ForEach():
            yield f"for each {step.for_each} in {_plain(step.items)}"
        case flow.Hold():
            wanted = isinstance(step.hold, activities.Wanted) and _wanted(step.hold)
            yield " ".join(_keyed({"hold": wanted or step.hold, "as": step.name}))
        case bodies.Reactions():
            yield " ".join(["reactions", *_keyed({"until": step.until})])
        case bodies.Sequence():
            yield "" if step.label else "steps"
        case flow.Branching() | flow.Try() | bodies.Net() | bodies.Rules():
            yield step.kind
        case _:
            yield f"{step.kind} {_plain(step.subject)}"


def _wanted(wanted: activities.Wanted) -> str:
    tags = ", ".join(map(_plain, wanted.tags.data))
    return f"any {_plain(wanted.type or 'device')}" + f" ({tags})" * bool(tags)


def _keyed(values: dict[str, Any]) -> list[str]:
    return [f"{key} {_plain(value)}" for key, value in values.items() if value is not None]


def _plain(value: Any) -> str:
    if isinstance(value, Expression):
        return value.text
    value = value.data if isinstance(value, Template) else value
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
