"""BPMN files, written in a few words."""

from itertools import pairwise
from xml.sax.saxutils import escape, quoteattr

NAMESPACES = (
    'xmlns="http://www.omg.org/spec/BPMN/20100524/MODEL" xmlns:lineshaft="urn:lineshaft" '
    'xmlns:tool="urn:tool" xmlns:di="http://www.omg.org/spec/BPMN/20100524/DI"'
)


def element(tag, *inner, **attributes):
    """In the name of an attribute, "__" stands for ":"."""
    given = "".join(f" {k.replace('__', ':')}={quoteattr(v)}" for k, v in attributes.items())
    return f"<{tag}{given}>{''.join(inner)}</{tag}>\n"


def node(tag, id, *inner, **attributes):
    return element(tag, *inner, **{"id": id, "name": id, **attributes})


def tasks(ids):
    return "".join(node("task", each) for each in ids.split())


def flow(source, target, condition=None, **attributes):
    inner = "" if condition is None else element("conditionExpression", escape(condition))
    ends = {"id": f"{source}-{target}", "sourceRef": source, "targetRef": target}
    return element("sequenceFlow", inner, **ends | attributes)


def flows(*ways):
    return "".join(flow(*pair) for way in ways for pair in pairwise(way.split()))


def messages(*pairs):
    found = (element("messageFlow", sourceRef=a, targetRef=b) for a, b in map(str.split, pairs))
    return element("collaboration", *found)


def on(trigger, *inner, ref=""):
    return element(f"{trigger}EventDefinition", *inner, **({f"{trigger}Ref": ref} if ref else {}))


def timer(text, form="timeDuration"):
    return on("timer", element(form, escape(text)))


def boundary(id, host, *inner, interrupts=True):
    cancel = str(interrupts).lower()
    return node("boundaryEvent", id, *inner, attachedToRef=host, cancelActivity=cancel)


def bound(yaml):
    return element("extensionElements", element("lineshaft:step", escape(yaml)))


def process(*inner, id="main"):
    return node("process", id, *inner)


def saved(folder, *inner, name="order.bpmn"):
    file = folder / name
    file.write_text(f"<definitions {NAMESPACES}>\n{''.join(inner)}</definitions>", "utf-8")
    return file
