"""From XML elements to pools of nodes and flows."""

import re

from lineshaft_definitions.bpmn import bindings
from lineshaft_definitions.bpmn.lanes import Lanes
from lineshaft_definitions.bpmn.model import (
    ACTIVITIES,
    CATCHING,
    GATEWAYS,
    SUB_PROCESSES,
    THROWING,
    Findings,
    Flow,
    Names,
    Node,
    Pool,
    Scope,
    described,
    is_set,
    name_of,
    one_line,
)
from lineshaft_definitions.markup import Element

#: Sub-processes inside sub-processes.
MAX_DEPTH = 12
#: Activities, events, gateways and flows in one file.
MAX_ELEMENTS = 3000
#: The bindings of one file together.
MAX_BOUND = 512 << 10

#: What a process may hold that has no behaviour of its own.
_PASSIVE = frozenset(
    {"documentation", "extensionElements", "auditing", "monitoring", "property", "laneSet"}
    | {"ioSpecification", "ioBinding", "supportedInterfaceRef", "supports", "categoryValueRef"}
    | {"dataObject", "dataObjectReference", "dataStoreReference", "dataStore"}
    | {"dataInputAssociation", "dataOutputAssociation", "correlationSubscription"}
    | {"textAnnotation", "association", "group", "incoming", "outgoing", "completionCondition"}
    | {"resourceRole", "performer", "humanPerformer", "potentialOwner"}
    | {"standardLoopCharacteristics", "multiInstanceLoopCharacteristics"}
)
_KNOWN = ACTIVITIES | CATCHING | THROWING | GATEWAYS


def own_elements(root: Element) -> list[Element]:
    """All that is BPMN's, without the drawing and what tools add."""
    found = [root]
    for each in found:
        if each.tag != "extensionElements":
            found += (child for child in each.children if child.namespace == root.namespace)
    return found


def excess(elements: list[Element]) -> str:
    """Why they are too much to translate, if so."""
    containers = [each for each in elements if each.tag in ("process", *SUB_PROCESSES)]
    held = [each for c in containers for each in c.children if each.tag not in _PASSIVE]
    if len(containers) + len(held) + sum(e.tag == "messageFlow" for e in elements) > MAX_ELEMENTS:
        return f"a file has at most {MAX_ELEMENTS:,} nodes and flows. Split it."
    if sum(len(bindings.text_of(each) or "") for each in {*containers, *held}) > MAX_BOUND:
        return f"its bindings take more than {MAX_BOUND >> 10} kB. Move steps to process files."
    return ""


class Reader:
    def __init__(self, root: Element, findings: Findings) -> None:
        self._root, self._findings = root, findings
        self._elements = own_elements(root)
        self._by_id = {each.get("id").strip(): each for each in reversed(self._elements)}
        self._by_id.pop("", None)
        self._lanes = Lanes(root, self._lookup)
        self._nodes: dict[Element | None, Node] = {}
        self._keys, self._words = Names(), Names("_")
        self._flows: list[Element] = []

    def pools(self) -> list[Pool]:
        names = {self._lookup(e.get("processRef")): name_of(e) for e in self._all("participant")}
        found = []
        for element in self._root.all("process"):
            scope = self._scope(element, None, {}, 0)
            binding = bindings.read(element, self._findings) or {}
            if isinstance(binding, list):
                self._findings.refuse(element, 'it takes keys such as "inputs", but no steps.')
                binding = {}
            for node in scope.nodes:
                node.opens = node.kind == "startEvent"
            if scope.nodes:
                name = name_of(element) or names.get(element) or element.get("id")
                found.append(Pool(element, name, scope, binding))
        for element in self._root.all("choreography"):
            self._findings.refuse(element, "a choreography has no one to run it. Draw a process.")
        self._connect()
        self._attach()
        self._link()
        self._address()
        for pool in found:
            for scope in [pool.scope, *(n.inner for n in pool.scope.walk() if n.inner)]:
                self._enclose(scope, scope.owner.element if scope.owner else pool.element)
        return found

    def _all(self, tag: str) -> list[Element]:
        return [each for each in self._elements if each.tag == tag]

    def _lookup(self, reference: str) -> Element | None:
        """A reference may be a qualified name."""
        reference = reference.strip()
        return self._by_id.get(reference) or self._by_id.get(reference.rpartition(":")[2])

    def _scope(
        self, container: Element, owner: Node | None, roles: dict[Element | None, str], depth: int
    ) -> Scope:
        scope = Scope(owner)
        children = [
            each
            for each in container.children
            if each.tag not in _PASSIVE and each.namespace == self._root.namespace
        ]
        self._flows += (each for each in children if each.tag == "sequenceFlow")
        members = [each for each in children if each.tag != "sequenceFlow"]
        roles.update(self._lanes.roles(container, members))
        for element in members:
            node = self._nodes[element] = self._node(element, element.tag, scope)
            node.role = (
                roles.get(element)
                or self._lanes.performer(element)
                or (owner.role if owner else "")
            )
            node.description = bindings.description(element)
            node.binding = bindings.read(element, self._findings)
            self._define(node)
            self._vet(node)
            scope.nodes.append(node)
            if element.tag in SUB_PROCESSES and depth == MAX_DEPTH:
                self._findings.refuse(element, f"sub-processes nest at most {MAX_DEPTH} deep.")
            elif element.tag in SUB_PROCESSES:
                inner = self._scope(element, node, roles, depth + 1)
                node.inner = inner if inner.nodes else None
        return scope

    def _node(self, element: Element, kind: str, scope: Scope) -> Node:
        key = self._keys.take(name_of(element)[:60] or one_line(element.get("id"), 60) or kind[:60])
        word = re.sub(r"\W+", "_", key.lower(), flags=re.ASCII).strip("_")[:40]
        return Node(element, kind, key, self._words.take(word or "node"), scope)

    def _define(self, node: Node) -> None:
        element = node.element
        found = [each for each in element.children if each.tag.endswith("EventDefinition")]
        for reference in element.all("eventDefinitionRef"):
            if definition := self._lookup(reference.text):
                found.append(definition)
            else:
                self._findings.refuse(element, "its event definition is not in this file.")
        if len(found) > 1:
            self._findings.refuse(element, "it has several triggers. Draw an event for each.")
        if found:
            node.definition, node.trigger = found[0], found[0].tag.removesuffix("EventDefinition")
            node.subject = self._lookup(found[0].get(f"{node.trigger}Ref"))
        else:
            node.subject = self._lookup(element.get("messageRef") or element.get("calledElement"))
        if called := element.find("extensionElements", "calledElement"):
            node.subject = node.subject or self._lookup(called.get("processId"))
        attribute = "isInterrupting" if node.kind == "startEvent" else "cancelActivity"
        node.interrupts = node.trigger == "error" or is_set(element, attribute, True)

    def _vet(self, node: Node) -> None:
        element, why = node.element, ""
        quantities = (element.get(key).strip() for key in ("startQuantity", "completionQuantity"))
        if node.kind == "complexGateway":
            why = "its rule is free text. Use exclusive, inclusive or parallel gateways."
        elif node.kind not in _KNOWN:
            why = "this is no element of a BPMN 2.0 process."
        elif node.kind == "adHocSubProcess" and any(e.tag in _KNOWN for e in element.children):
            why = "its activities have no order. Use a plain sub-process."
        elif node.trigger in ("compensate", "cancel") or is_set(element, "isForCompensation"):
            why = 'compensation is not run. Bind the task to a step with "undo".'
        elif is_set(element, "instantiate") or element.get("eventGatewayType") == "Parallel":
            why = "only start events start a process. Draw one for each message."
        elif any(each not in ("", "0", "1") for each in quantities):
            why = "it takes or gives several tokens at once. Use a parallel gateway."
        elif (first := self._by_id.get(element.get("id").strip(), element)) is not element:
            why = f"the {first.tag} on line {first.line} has the same id."
        if why:
            self._findings.refuse(element, why)

    def _connect(self) -> None:
        # Where a flow lacks an end, the node at that end may still list the flow.
        listed = {
            (each.tag, self._lookup(each.text)): node
            for node in self._nodes.values()
            for each in node.element.all("incoming", "outgoing")
        }
        for element in self._flows:
            source, target = (
                self._nodes.get(self._lookup(element.get(end))) or listed.get((side, element))
                for end, side in (("sourceRef", "outgoing"), ("targetRef", "incoming"))
            )
            if source and source.kind == "boundaryEvent":
                self._move_to_host(source)
            if source is None or target is None:
                end = "target" if source else "source"
                self._findings.refuse(element, f"its {end} is missing. Connect it again.")
            elif source.scope is not target.scope:
                self._findings.refuse(element, "it crosses the border of a pool or sub-process.")
            elif target.kind in ("startEvent", "boundaryEvent") or source.kind == "endEvent":
                wrong = source if source.kind == "endEvent" else target
                self._findings.refuse(element, f"{described(wrong.element)} takes no such flow.")
            else:
                is_default = self._lookup(source.element.get("default")) is element
                _join(Flow(element, source, target, is_default))

    def _move_to_host(self, node: Node) -> Node | None:
        """Some tools save a boundary event inside its sub-process, or at the top."""
        host = self._nodes.get(self._lookup(node.element.get("attachedToRef")))
        if host is None or host.kind not in ACTIVITIES:
            return None
        if host.scope is not node.scope:
            node.scope.nodes.remove(node)
            node.scope = host.scope
            host.scope.nodes.append(node)
        return host

    def _attach(self) -> None:
        for node in self._nodes.values():
            if node.kind == "boundaryEvent" and (host := self._move_to_host(node)):
                host.boundaries.append(node)
                node.host, node.role = host, node.role or host.role

    def _link(self) -> None:
        links = [(n, n.definition) for n in self._nodes.values() if n.trigger == "link"]
        named = [(n, (n.scope, (d and name_of(d)) or n.name), d) for n, d in links]
        targets = {key: node for node, key, _ in named if node.kind in CATCHING}
        by_definition = {d: node for node, d in links if node.kind in CATCHING}
        for node, key, definition in named:
            if node.kind in CATCHING or definition is None:
                continue
            target = by_definition.get(self._lookup(definition.text_of("target")))
            target = target or targets.get(key)
            if target and target.scope is node.scope and target.kind == "intermediateCatchEvent":
                _join(Flow(node.element, node, target))
            else:
                self._findings.refuse(node.element, "no link event beside it has its name.")

    def _address(self) -> None:
        from_outside = []
        for turn, element in enumerate(self._all("messageFlow"), 1):
            ends = [self._lookup(element.get(end)) for end in ("sourceRef", "targetRef")]
            if None in ends:
                self._findings.warn(element, "one of its ends is not in this file.")
            source, target = map(self._nodes.get, ends)
            if source and target and source is not target and target not in source.receivers:
                source.receivers.append(target)
                target.senders.append(source)
                source.turn = source.turn or turn
            elif target and not source:
                from_outside.append((element, target))
            message = self._lookup(element.get("messageRef"))
            for node in (source, target):
                talks = node and (node.trigger == "message" or node.kind.endswith("Task"))
                if node and talks and not node.topic:
                    node.subject = message if message and name_of(message) else node.subject
        for element, target in from_outside:
            if target.senders:
                self._findings.warn(element, "its target waits only for the pools that are drawn.")

    def _enclose(self, scope: Scope, container: Element) -> None:
        """An event sub-process acts as a boundary event on all the rest of its scope."""
        handlers = [node for node in scope.nodes if is_set(node.element, "triggeredByEvent")]
        if not handlers:
            return
        body = self._node(container, "subProcess", scope)
        body.inner = Scope(body, [node for node in scope.nodes if node not in handlers])
        for node in body.inner.nodes:
            node.scope = body.inner
        scope.nodes = [body]
        for handler in handlers:
            inside = handler.inner.nodes if handler.inner else []
            starts = [node for node in inside if node.kind == "startEvent"]
            if len(starts) != 1 or handler.incoming or handler.outgoing:
                why = "an event sub-process has one start event, and no flows of its own."
                self._findings.refuse(handler.element, why)
                continue
            cue = starts[0]
            plain = self._node(cue.element, "startEvent", cue.scope)
            inside[inside.index(cue)] = plain
            plain.outgoing = cue.outgoing
            for flow in plain.outgoing:
                flow.source = plain
            cue.kind, cue.scope, cue.host, cue.outgoing = "boundaryEvent", scope, body, []
            _join(Flow(handler.element, cue, handler))
            body.boundaries.append(cue)
            scope.nodes += [cue, handler]


def _join(flow: Flow) -> None:
    flow.source.outgoing.append(flow)
    flow.target.incoming.append(flow)
