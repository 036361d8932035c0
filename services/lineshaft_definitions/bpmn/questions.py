"""Conditions, and the questions for people that stand in for those that cannot be evaluated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from lineshaft_definitions.bpmn import conditions
from lineshaft_definitions.bpmn.model import (
    Data,
    Findings,
    Flow,
    Names,
    Node,
    literal,
    name_of,
    one_line,
    reach,
)
from lineshaft_definitions.expressions import Expression
from lineshaft_definitions.markup import Element

MAX_CHOICES = 100


@dataclass
class Context:
    """What all parts of one process share while it is written."""

    name: str
    findings: Findings
    #: The name of the process that each `process` element is in.
    processes: Mapping[Element | None, str]
    #: The variables that bindings declare or set.
    known: set[str]
    #: Those that conditions read beyond these. They become inputs that may be left out.
    loose: set[str] = field(default_factory=set)
    #: Variables with their values at the start.
    initial: Data = field(default_factory=dict)

    def expression(
        self, element: Element, text: str, renamed: Mapping[str, str] | None = None
    ) -> Expression | None:
        found = conditions.translate(text, self.known, renamed)
        if text and found is None:
            self.findings.warn(
                element, f'"{one_line(text)}" is no expression that Lineshaft reads.'
            )
        return found

    def lacking(self, expressions: Iterable[Expression], own: Iterable[str] = ()) -> str:
        """The condition that one of their inputs was left out, if one can be."""
        names = sorted({name for each in expressions for name in each.names} - {*self.known, *own})
        self.loose.update(names)
        return " or ".join(f"{name} == null" for name in names)


def task(node: Node, title: str, description: str = "") -> Data:
    step = {"task": literal(title), "description": literal(description), "role": _role(node.role)}
    return {key: text for key, text in step.items() if text}


def value(
    context: Context, node: Node, expression: Expression | None, question: str, schema: Data
) -> list[Data]:
    """Steps that leave the expression's value, or else a person's answer, in `answer(node)`."""
    result = node.variable("answer")
    ask = task(node, f"{node.title}: {question}") | {"form": {"answer": schema}, "as": result}
    if expression is None:
        return [ask]
    compute = {"set": {result: {"answer": f"${{{expression.text}}}"}}}
    lacking = context.lacking([expression])
    return [{"if": lacking, "then": [ask], "else": [compute]} if lacking else compute]


def answer(node: Node) -> str:
    return f"{node.variable('answer')}.answer"


def condition_of(flow: Flow) -> str:
    return flow.element.text_of("conditionExpression")


def choose_one(context: Context, node: Node) -> tuple[list[Data], dict[Flow, str]]:
    """The steps that decide, and then the condition of each flow. Only the last may have none."""
    flows = sorted(node.outgoing, key=lambda flow: (flow.is_default, not condition_of(flow)))
    last = flows[-1]
    tested = flows[:-1] if last.is_default or not condition_of(last) else flows
    expressions = _expressions(context, tested)
    result, labels = node.variable("choice"), _labels(node.outgoing)
    ask = _question(node, labels, {"choice": {"type": "string", "enum": list(labels.values())}})
    chosen = {flow: f"{result}.choice == {labels[flow]!r}" for flow in flows}
    if expressions is None:
        return [ask], chosen | {last: ""}
    found = dict.fromkeys(flows, "") | {flow: each.text for flow, each in expressions.items()}
    if not (lacking := context.lacking(expressions.values())):
        return [], found
    found |= {flow: f"{chosen[flow]} if {result} else {found[flow]}" for flow in tested}
    return [{"if": lacking, "then": [ask], "else": [{"set": {result: None}}]}], found


def choose_some(
    context: Context, node: Node, flows: list[Flow], may_be_none: bool
) -> tuple[list[Data], dict[Flow, str]]:
    """The steps that decide on all the flows at once, and then the condition of each."""
    expressions = _expressions(context, flows)
    result, labels = node.variable("choice"), _labels(flows)
    schema: Data = {"type": "array", "items": {"type": "string", "enum": list(labels.values())}}
    if may_be_none:
        schema["default"] = []
    else:
        schema["minItems"] = 1
    ask = _question(node, labels, {"choices": schema})
    chosen = {flow: f"{labels[flow]!r} in {result}.choices" for flow in flows}
    if expressions is None:
        return [ask], chosen
    values = [f"${{{labels[f]!r} if ({each.text}) else null}}" for f, each in expressions.items()]
    compute = {"set": {result: {"choices": values}}}
    lacking = context.lacking(expressions.values())
    return [{"if": lacking, "then": [ask], "else": [compute]} if lacking else compute], chosen


def _role(lane: str) -> str:
    """In a plant file, no role has a comma."""
    return literal(one_line(lane.replace(",", " ")))


def _expressions(context: Context, flows: list[Flow]) -> dict[Flow, Expression] | None:
    """Nothing unless every flow has one."""
    found = {flow: context.expression(flow.element, condition_of(flow)) for flow in flows}
    usable = {flow: each for flow, each in found.items() if each}
    return usable if len(usable) == len(flows) else None


def _labels(flows: list[Flow]) -> dict[Flow, str]:
    names = Names()
    return {flow: names.take((name_of(flow.element) or _aim(flow))[:100]) for flow in flows}


def _aim(flow: Flow) -> str:
    """The nearest name down a flow."""
    ahead = reach([flow.target], lambda node: [] if node.name else node.following)
    return next((node.name for node in ahead if node.name), flow.target.key)


def _question(node: Node, labels: dict[Flow, str], form: Data) -> Data:
    behind = reach([node], lambda n: [] if n.role and n.name else [f.source for f in n.incoming])
    before = next((each.name for each in behind if each.name), "")
    title = node.name if node.kind.endswith("Gateway") else ""
    title = title or (f"Choose the way on from {before}" if before else "Choose the way on")
    hints = [f"{labels[f]}: {one_line(text)}" for f in labels if (text := condition_of(f))]
    hints += [f"With none: {_aim(f)}" for f in node.outgoing if f.is_default and f not in labels]
    step = task(node, title, "\n".join([node.description, *hints]).strip())
    # Without a lane, the choice is that of whoever worked last.
    if role := next((each.role for each in behind if each.role), ""):
        step["role"] = _role(role)
    return step | {"form": form, "as": node.variable("choice")}
