"""The steps that an activity or an event stands for, apart from its flows."""

from lineshaft_definitions.bpmn import conditions, loops, messages, questions, timers
from lineshaft_definitions.bpmn.model import (
    ACTIVITIES,
    CATCHING,
    THROWING,
    Data,
    Located,
    Names,
    Node,
    literal,
    one_line,
    slug,
)
from lineshaft_definitions.bpmn.questions import Context

#: A failure with this in its text is an escalation on its way out, and no error.
ESCALATION = "[escalation "

_AUTOMATIC = ("serviceTask", "scriptTask", "businessRuleTask")
#: Extensions by which other engines give an element behaviour.
_FOREIGN = frozenset(
    {"ioMapping", "inputOutput", "in", "out", "formData", "formProperty", "formDefinition"}
    | {"executionListener", "executionListeners", "taskListener", "taskListeners"}
)


def steps(context: Context, node: Node, inside: Data | None = None) -> list[Data]:
    """`inside` is the net of a sub-process."""
    extensions = node.element.find("extensionElements")
    if unread := sorted({each.tag for each in extensions.all(*_FOREIGN)} if extensions else ()):
        context.findings.warn(node.element, f"another engine's {', '.join(unread)} is not read.")
    own = _bound(context, node, inside)
    hear = [messages.cue(context.name, node), messages.take(node)] if node.senders else []
    hear = hear[1:] if node.opens else hear
    tell = [step for each in node.receivers for step in messages.send(context.name, each)]
    if node.kind in ("sendTask", "receiveTask"):
        both = [*own, *tell, *hear] if node.asks else [*hear, *own, *tell]
        return loops.repeated(context, node, both)
    own = loops.repeated(context, node, own)
    if node.kind in THROWING:
        return [*hear, *tell, *own]
    return [*tell, *own, *hear] if node.asks else [*hear, *own, *tell]


def mark(node: Node) -> str:
    """What the text of a failure holds if it is this error, or is for this escalation event."""
    if node.trigger == "escalation":
        return f"{ESCALATION}{node.key}]"
    return f"[{node.topic or (node.subject.get('id')[:200] if node.subject else node.key)}]"


def is_raised(boundary: Node) -> bool:
    """Whether it is caught from inside its activity, and waits for nothing."""
    return boundary.trigger in ("error", "escalation")


def _bound(context: Context, node: Node, inside: Data | None) -> list[Data]:
    if isinstance(node.binding, list):
        if inside or node.opens:
            why = "it cannot be bound to a step. Bind the tasks after or inside it."
            context.findings.refuse(node.element, why)
        return [Located(node.element, step) for step in node.binding]
    if node.opens:
        return []
    found = [inside] if inside else _own(context, node)
    if node.binding and not found:
        context.findings.refuse(node.element, 'its binding needs a step, such as "call: PATH".')
    if found:
        found[0] = Located(node.element, found[0] | (node.binding or {}))
    if found and "task" in found[0]:
        found += _reports(context, node, found[0])
    return found


def _own(context: Context, node: Node) -> list[Data]:
    if node.kind in ACTIVITIES:
        return _activity(context, node)
    if node.kind in CATCHING:
        return _catch(context, node)
    return _throw(context, node) if node.kind in THROWING else []


def _activity(context: Context, node: Node) -> list[Data]:
    if node.kind == "sendTask" and (node.receivers or node.topic):
        return [] if node.receivers else [{"emit": node.event_type}]
    if node.kind == "receiveTask" and (node.senders or node.topic):
        return [] if node.senders else [_receive(context, node)]
    if node.kind == "callActivity":
        extension = node.element.find("extensionElements", "calledElement")
        called = node.element.get("calledElement") or (extension and extension.get("processId"))
        if node.subject in context.processes:
            return [{"run": context.processes[node.subject]}]
        if called and node.subject is None:
            return [_outside(context, node, one_line(called))]
    if node.kind in _AUTOMATIC:
        context.findings.warn(node.element, "it is bound to no step, so a person does it.")
    step = questions.task(node, node.title, node.description)
    if item := loops.item(node):
        step |= {"with": {item: f"${{{item}}}"}} if item in context.known else {}
    return [step]


def _outside(context: Context, node: Node, called: str) -> Data:
    name = slug(called.rpartition(":")[2])
    if not name or "{" in called or called.startswith("="):
        context.findings.refuse(node.element, f'"{called}" is no name. Bind it to a "run" step.')
    else:
        context.findings.warn(node.element, f'it runs "{name}", which is not in this file.')
    return {"run": name or context.name}


def _reports(context: Context, node: Node, task: Data) -> list[Data]:
    """Lets a person raise the errors and escalations that are drawn on their task."""
    raised = [each for each in node.boundaries if is_raised(each)]
    if not raised:
        return []
    names = Names()
    done = names.take("done")
    labels = {each: names.take(each.name or each.topic or each.trigger) for each in raised}
    outcome = {"type": "string", "enum": [done, *labels.values()], "default": done}
    form = task.get("form")
    task["form"] = (form if isinstance(form, dict) else {}) | {"outcome": outcome}
    result = task.setdefault("as", node.variable("report"))
    return [
        {"if": f"{result}.outcome == {label!r}", "then": _raise(context, each, label)}
        for each, label in labels.items()
    ]


def _raise(context: Context, catcher: Node, why: str) -> list[Data]:
    if catcher.interrupts:
        return [{"fail": literal(f"{why} {mark(catcher)}")}]
    return messages.send(context.name, catcher)


def _catch(context: Context, node: Node) -> list[Data]:
    if node.senders or node.trigger in ("link", "compensate", "cancel"):
        return []
    if node.trigger == "message":
        return [_receive(context, node)]
    if node.trigger == "signal":
        return [{"receive": node.event_type, "since": "step"}]
    if node.trigger == "timer":
        try:
            timer = timers.delay(node)
        except ValueError as error:
            context.findings.refuse(node.element, str(error))
            return []
        if timer.guessed:
            context.findings.warn(node.element, f"its time, {timer.length}, comes from its name.")
        return [{"wait": timer.length}]
    if node.trigger == "conditional":
        return [questions.task(node, f"Confirm: {node.title}", prose(context, node))]
    if node.trigger or node.kind == "boundaryEvent":
        why = "it has nothing to wait for. Make it a message, signal or timer event."
        context.findings.refuse(node.element, why)
    return []


def prose(context: Context, node: Node) -> str:
    """The condition of a conditional event, which a person watches."""
    text = node.definition.text_of("condition") if node.definition else ""
    if text.startswith(("${", "#{", "=")):
        why = "variables are not watched. Bind it to a step that waits, or to a trigger."
        context.findings.refuse(node.element, why)
    return one_line(text)


def _receive(context: Context, node: Node) -> Data:
    step = {"receive": node.event_type}
    if node.kind == "boundaryEvent":
        step["since"] = "step"
    subscription = node.subject and node.subject.find("extensionElements", "subscription")
    key = subscription.get("correlationKey") if subscription else ""
    if key and "when" not in (node.binding or {}):
        found = conditions.translate(key, context.known)
        if found and found.text.isidentifier():
            context.lacking([found])
            step["when"] = f"{found.text!r} in data and data.{found.text} == {found.text}"
        else:
            why = 'its correlation key is no plain variable. Bind it to "when: CONDITION".'
            context.findings.refuse(node.element, why)
    return step


def _throw(context: Context, node: Node) -> list[Data]:
    if node.trigger == "error":
        return [{"fail": literal(f"{node.title} {mark(node)}")}]
    if node.trigger == "escalation" and (catcher := _catcher(node)):
        return _raise(context, catcher, node.title)
    if node.trigger in ("signal", "escalation") or (
        node.trigger == "message" and not node.receivers
    ):
        return [{"emit": node.event_type}]
    if node.trigger not in ("", "message", "link", "terminate", "compensate", "cancel"):
        context.findings.refuse(node.element, f"a {node.trigger} event cannot be thrown.")
    return []


def _catcher(node: Node) -> Node | None:
    """The nearest boundary event that takes this escalation."""
    owner = node.scope.owner
    while owner:
        catching = [each for each in owner.boundaries if each.trigger == "escalation"]
        for topic in (node.topic, ""):
            if found := next((each for each in catching if each.topic == topic), None):
                return found
        owner = owner.scope.owner
    return None
