"""Activities that repeat."""

import re

from lineshaft_definitions.bpmn import questions
from lineshaft_definitions.bpmn.model import Data, Node, is_set
from lineshaft_definitions.bpmn.questions import Context
from lineshaft_definitions.markup import Element

MAX_AT_ONCE = 100


def repeated(context: Context, node: Node, steps: list[Data]) -> list[Data]:
    if loop := node.element.find("standardLoopCharacteristics"):
        return _while(context, node, loop, steps)
    if loop := node.element.find("multiInstanceLoopCharacteristics"):
        return _instances(context, node, loop, steps)
    return steps


def item(node: Node) -> str:
    """The variable for the element of the collection that an instance works on."""
    loop = node.element.find("multiInstanceLoopCharacteristics")
    if loop is None:
        return ""
    extension, given = loop.find("extensionElements", "loopCharacteristics"), ""
    if data := loop.find("inputDataItem"):
        given = data.get("name")
    given = loop.prefixed("elementVariable") or (
        extension.get("inputElement") if extension else given
    )
    return given if given.isidentifier() else ""


def _counting(node: Node) -> tuple[str, Data, Data]:
    rounds = node.variable("rounds")
    return rounds, {"set": {rounds: 0}}, {"set": {rounds: f"${{{rounds} + 1}}"}}


def _while(context: Context, node: Node, loop: Element, steps: list[Data]) -> list[Data]:
    rounds, reset, count = _counting(node)
    expression = context.expression(node.element, loop.text_of("loopCondition"))
    test = questions.value(context, node, expression, "do it (again)?", {"type": "boolean"})
    going = questions.answer(node)
    first = (
        test if is_set(loop, "testBefore") else [{"set": {going.split(".")[0]: {"answer": True}}}]
    )
    if re.fullmatch("[1-9][0-9]{0,8}", most := loop.get("loopMaximum").strip()):
        going += f" and {rounds} < {most}"
        test = [{"if": f"{rounds} < {most}", "then": test}]
    return [reset, *first, {"while": going, "do": [*steps, count, *test]}]


def _instances(context: Context, node: Node, loop: Element, steps: list[Data]) -> list[Data]:
    rounds, reset, count = _counting(node)
    number, enough = loop.text_of("loopCardinality"), loop.text_of("completionCondition")
    if not is_set(loop, "isSequential"):
        fixed = re.fullmatch(r"[=$#{ ]*([0-9]{1,3})[} ]*", number)
        if fixed and 0 < int(fixed[1]) <= MAX_AT_ONCE and not enough and not node.inner:
            return [{"parallel": [{"steps": steps}] * int(fixed[1])}]
        context.findings.warn(node.element, "its instances run one after another.")
    extension = loop.find("extensionElements", "loopCharacteristics")
    collection = loop.prefixed("collection") or (extension and extension.get("inputCollection"))
    total = given = questions.answer(node)
    if collection and not number:
        text = f"${{{collection}}}" if collection.isidentifier() else collection
        expression = context.expression(node.element, text)
        first = questions.value(context, node, expression, "for which?", {"type": "array"})
        total = f"len({given})"
        if name := item(node):
            steps = [{"set": {name: f"${{{given}[{rounds}]}}"}}, *steps]
    else:
        schema = {"type": "integer", "minimum": 0}
        expression = context.expression(node.element, number)
        first = questions.value(context, node, expression, "how many times?", schema)
    going = f"{rounds} < {total}"
    if enough:
        renamed = {"nrOfCompletedInstances": rounds, "numberOfCompletedInstances": rounds}
        renamed |= {"nrOfInstances": total, "numberOfInstances": total}
        done = context.expression(node.element, enough, renamed)
        if done is None or done.names - {*context.known, rounds, node.variable("answer")}:
            why = "its completion condition is no expression over variables that steps set."
            context.findings.refuse(node.element, why)
        else:
            going += f" and not ({rounds} > 0 and ({done.text}))"
    return [reset, *first, {"while": going, "do": [*steps, count]}]
