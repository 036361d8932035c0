"""Pools as process documents: their names, their triggers, and how they begin."""

from lineshaft._errors import suggest
from lineshaft_definitions.bpmn import bindings, loops, messages, nets, timers, work
from lineshaft_definitions.bpmn.model import (
    Data,
    Findings,
    Located,
    Names,
    Node,
    Pool,
    literal,
    slug,
)
from lineshaft_definitions.bpmn.questions import Context
from lineshaft_definitions.markup import Element

#: The keys that the binding of a `process` element may have.
_KEYS = ("process", "description", "inputs", "outputs", "output", "triggers", "timeout")
#: The input that says at which of several start events a run begins.
_START = "start_event"


def translate(pools: list[Pool], stem: str, findings: Findings) -> list[Located]:
    groups = messages.groups(pools)
    names = _names(groups, slug(stem) or "diagram")
    return [_process(group, names, findings) for group in groups]


def _names(groups: list[list[Pool]], stem: str) -> dict[Element | None, str]:
    """The one process that no other calls has the name of the file."""
    called = {node.subject for group in groups for pool in group for node in pool.scope.walk()}
    main = [group for group in groups if not any(pool.element in called for pool in group)]
    names, found = Names("-"), dict[Element | None, str]()
    for group in groups:
        alone = main == [group] or len(groups) == 1
        name = names.take(stem if alone else slug(f"{stem[:45]}.{slug(group[0].name)[:50]}"))
        name = next((str(p.binding["process"]) for p in group if "process" in p.binding), name)
        found |= {pool.element: name for pool in group}
    return found


def _process(group: list[Pool], names: dict[Element | None, str], findings: Findings) -> Located:
    first = group[0]
    given = _given(group, findings)
    inputs = given.pop("inputs", {})
    nodes = [node for pool in group for node in pool.scope.walk()]
    known = {name for node in nodes for name in bindings.assigned(node.binding)}
    known |= {*inputs, *filter(None, map(loops.item, nodes))}
    context = Context(names[first.element], findings, names, known)
    context.initial = {messages.inbox(node): 0 for node in nodes if node.senders}
    messages.find_questions(group, findings)

    outer = [node for pool in group for node in pool.starts if not node.senders]
    outer.sort(key=lambda node: bool(node.trigger or node.binding))
    selecting = len(outer) > 1 and any(len(pool.starts) > 1 for pool in group)
    triggers = given.pop("triggers", [])
    for node in outer:
        if trigger := _trigger(context, node, nodes):
            arguments = trigger.get("with", {})
            if selecting and isinstance(arguments, dict):
                trigger["with"] = arguments | {_START: literal(node.key)}
            triggers.append(Located(node.element, trigger))
    if selecting:
        keys = [node.key for node in outer]
        inputs[_START] = {"type": "string", "enum": keys, "default": keys[0]}

    body = _body(context, group, selecting)
    if context.initial:
        body = {"steps": [{"set": context.initial}, body]}
    inputs |= {name: {"default": None} for name in sorted(context.loose)}
    about = [", ".join(p.name[:200] for p in group[:9]), bindings.description(first.element)]
    head = {"process": context.name, "description": "\n".join(about).strip()}
    head |= {"inputs": inputs, "triggers": triggers}
    return Located(first.element, {key: v for key, v in head.items() if v} | given | body)


def _given(group: list[Pool], findings: Findings) -> Data:
    given: Data = {"inputs": {}, "triggers": []}
    for pool in group:
        for key, value in pool.binding.items():
            if key not in _KEYS:
                why = f'its binding has the unknown key "{key}". {suggest(key, _KEYS)}'
                findings.refuse(pool.element, why)
            elif key == "triggers":
                given[key] += value if isinstance(value, list) else [value]
            elif key == "inputs" and not isinstance(value, dict):
                findings.refuse(pool.element, '"inputs" looks like {target: string}.')
            elif key != "process":
                given[key] = given[key] | value if key == "inputs" else value
    return given


def _trigger(context: Context, node: Node, nodes: list[Node]) -> Data | None:
    given = node.binding if isinstance(node.binding, dict) else {}
    if given.keys() & {"event", "signal", "cron"}:
        return dict(given)
    if node.trigger in ("message", "signal"):
        thrown = (each for each in nodes if each.kind.endswith(("ThrowEvent", "endEvent")))
        if any((n.trigger, n.event_type) == (node.trigger, node.event_type) for n in thrown):
            context.findings.warn(node.element, "what its own process sends does not start it.")
        return {"event": node.event_type} | given
    if node.trigger == "timer":
        try:
            return {"cron": timers.schedule(node)} | given
        except ValueError as error:
            context.findings.refuse(node.element, str(error))
    elif given:
        context.findings.refuse(node.element, 'its binding needs "event", "signal" or "cron".')
    elif node.trigger == "conditional":
        work.prose(context, node)
        context.findings.warn(node.element, "it is bound to no trigger, so a call starts it.")
    elif node.trigger:
        context.findings.refuse(node.element, f"no process starts by a {node.trigger} event.")
    return None


def _body(context: Context, group: list[Pool], selecting: bool) -> Data:
    if len(group) == 1 and not any(node.senders for node in group[0].starts):
        return nets.build(context, group[0].scope, _openings(group[0], selecting))
    net, idle = nets.Net(), []
    for pool in group:
        at, name = pool.scope.nodes[0], pool.name[:60]
        inner = nets.build(context, pool.scope, _openings(pool, selecting))
        ready = net.place(f"{name} ready", 1)
        heard = [node for node in pool.starts if node.senders]
        if not heard:
            net.add(at, name or at.key, [ready], [], do=[inner])
            continue
        reasons = [f"{messages.inbox(node)} > 0" for node in heard]
        if outer := [node for node in pool.starts if not node.senders]:
            always = not selecting or any(not node.trigger for node in outer)
            chosen = f"${{{_START} in {[node.key for node in outer]!r}}}"
            context.initial[_due(pool)] = always or chosen
            reasons.append(_due(pool))
        net.add(at, name or at.key, [ready], [ready], when=" or ".join(reasons), do=[inner])
        for node in heard:
            cue = messages.cue(context.name, node)
            net.add(node, node.key, [ready], [ready], event=cue["receive"], when=cue["when"])
        idle.append(ready)
    return net.step(end=idle) if idle else net.step()


def _due(pool: Pool) -> str:
    """The variable that holds until a pool that messages also start has had its own start."""
    return pool.starts[0].variable("due")


def _openings(pool: Pool, selecting: bool) -> nets.Openings:
    """In the order in which they are tried. The last needs no condition."""
    heard = [node for node in pool.starts if node.senders]
    outer = sorted((n for n in pool.starts if not n.senders), key=lambda n: bool(n.trigger))
    done: list[Data] = [{"set": {_due(pool): False}}] if heard else []
    found = {node: (f"{messages.inbox(node)} > 0", list[Data]()) for node in heard}
    for node in reversed(outer):
        found[node] = (f"{_START} == {node.key!r}" if selecting else "", done)
    for node in list(found)[-1:]:
        found[node] = ("", found[node][1])
    return found
