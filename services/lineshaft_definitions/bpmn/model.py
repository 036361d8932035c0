"""A diagram as graphs of nodes and flows, and what is found wrong with it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from lineshaft_definitions.markup import Element

SUB_PROCESSES = frozenset({"subProcess", "adHocSubProcess", "transaction"})
TASKS = frozenset(
    {"task", "userTask", "manualTask", "serviceTask", "scriptTask", "businessRuleTask"}
    | {"sendTask", "receiveTask"}
)
ACTIVITIES = TASKS | SUB_PROCESSES | {"callActivity"}
CATCHING = frozenset({"startEvent", "intermediateCatchEvent", "boundaryEvent"})
THROWING = frozenset({"endEvent", "intermediateThrowEvent"})
GATEWAYS = frozenset({"exclusiveGateway", "parallelGateway", "inclusiveGateway"}) | {
    "eventBasedGateway"
}

#: A part of a process document.
Data = dict[str, Any]


class Located(dict[str, Any]):
    """A part of a process document, with the element that it stands for."""

    def __init__(self, element: Element, data: Data) -> None:
        super().__init__(data)
        self.element = element


@dataclass(eq=False)
class Flow:
    element: Element
    source: "Node"
    target: "Node"
    is_default: bool = False


@dataclass(eq=False)
class Node:
    element: Element
    kind: str
    #: Its name, made short and unique in the file.
    key: str
    #: The same, fit for a variable or an event type.
    word: str
    scope: "Scope"
    role: str = ""
    description: str = ""
    #: Steps that replace what it does, or keys to add to its step.
    binding: list[Data] | Data | None = None
    incoming: list[Flow] = field(default_factory=list)
    outgoing: list[Flow] = field(default_factory=list)
    inner: "Scope | None" = None
    boundaries: list["Node"] = field(default_factory=list)
    #: The activity on whose border it is.
    host: "Node | None" = None
    interrupts: bool = True
    #: Of an event: "timer", "message" and so on.
    trigger: str = ""
    definition: Element | None = None
    #: The message, signal, error, escalation, process or global task that it refers to.
    subject: Element | None = None
    #: Whether it is a start event of a whole process.
    opens: bool = False
    #: By message flows from and to other nodes.
    senders: list["Node"] = field(default_factory=list)
    receivers: list["Node"] = field(default_factory=list)
    #: The number of its first outgoing message flow in the file.
    turn: int = 0
    #: Whether its incoming message answers its outgoing one.
    asks: bool = False

    @property
    def name(self) -> str:
        return name_of(self.element)

    @property
    def title(self) -> str:
        return self.name or self.key

    @property
    def following(self) -> list["Node"]:
        return [flow.target for flow in self.outgoing] + self.boundaries

    @property
    def preceding(self) -> list["Node"]:
        return [self.host] if self.host else [flow.source for flow in self.incoming]

    @property
    def topic(self) -> str:
        """The code or name of its subject."""
        if self.subject is None:
            return ""
        code = self.subject.get(f"{self.trigger}Code").strip()[:200]
        return code or name_of(self.subject)

    @property
    def event_type(self) -> str:
        return slug(self.topic) or slug(self.name) or self.word

    def variable(self, purpose: str) -> str:
        return f"_{purpose}_{self.word}"


@dataclass(eq=False)
class Scope:
    """What a process or a sub-process holds."""

    owner: Node | None = None
    nodes: list[Node] = field(default_factory=list)

    def walk(self) -> Iterator[Node]:
        for node in self.nodes:
            yield node
            if node.inner:
                yield from node.inner.walk()

    def entries(self) -> list[Node]:
        """Where tokens begin. An activity that no flow leads to is such a place, too."""
        free = [n for n in self.nodes if not n.incoming and n.kind != "boundaryEvent"]
        if any(node.kind == "startEvent" for node in free):
            return [n for n in free if n.kind == "startEvent" or n.kind in ACTIVITIES]
        return [node for node in free if node.trigger != "link"]


@dataclass(eq=False)
class Pool:
    """A `process` element that holds something."""

    element: Element
    name: str
    scope: Scope
    binding: Data

    @property
    def starts(self) -> list[Node]:
        return [node for node in self.scope.walk() if node.opens]


@dataclass
class Findings:
    file: str
    problems: set[tuple[int, str]] = field(default_factory=set)
    warnings: set[tuple[int, str]] = field(default_factory=set)

    def refuse(self, element: Element, why: str) -> None:
        self.problems.add((element.line, f"{described(element)} cannot run: {why}"))

    def warn(self, element: Element, what: str) -> None:
        self.warnings.add((element.line, f"{described(element)}: {what}"))

    def lines(self, found: set[tuple[int, str]]) -> list[str]:
        return [f"{self.file}:{line}: {text}" for line, text in sorted(found)]


class Names:
    """Gives out names, each once."""

    def __init__(self, separator: str = " ") -> None:
        self._separator = separator
        self._counts: dict[str, int] = {}

    def take(self, wanted: str) -> str:
        name = wanted
        while name in self._counts:
            self._counts[wanted] += 1
            name = f"{wanted}{self._separator}{self._counts[wanted]}"
        self._counts[name] = 1
        return name


def one_line(text: str, length: int = 200) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text[:2000]).split())[:length]


def name_of(element: Element) -> str:
    return one_line(element.get("name"))


def described(element: Element) -> str:
    name, id_ = name_of(element), one_line(element.get("id"))
    return element.tag[:60] + (f' "{name}"' if name else "") + (f" (id {id_})" if id_ else "")


def slug(text: str) -> str:
    """Fit for the name of a process, or an event type."""
    return re.sub(r"[^\w.-]+", "_", text).strip("_.-")[:100]


def literal(text: str) -> str:
    """A template that gives this very text."""
    return text.replace("${", "$${")


def is_set(element: Element, attribute: str, default: bool = False) -> bool:
    value = element.get(attribute).strip().lower()
    return value in ("true", "1") if value else default


def reach(starts: Iterable[Node], onward: Callable[[Node], Iterable[Node]]) -> list[Node]:
    """The starts and all that they lead to, the nearest first."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for node in found:
        for each in onward(node):
            if each not in seen:
                seen.add(each)
                found.append(each)
    return found
