"""PNML (ISO/IEC 15909-2), and what PIPE, WoPeD, ProM, Tina and TAPAAL make of it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from lineshaft import FileError
from lineshaft._errors import shorten
from lineshaft_definitions.bodies import MAX_TOKENS
from lineshaft_definitions.documents import Document, Place
from lineshaft_definitions.findings import Finding, Findings, Weight
from lineshaft_definitions.markup import Element
from lineshaft_definitions.nets.model import PetriNet, Tokens, Transition
from lineshaft_definitions.nets.reports import Report

MAX_NETS = 20
#: The places of a net, and its transitions.
MAX_NODES = 10_000
#: The states that are counted and searched for deadlocks once a net is known to be unbounded.
IF_UNBOUNDED = 12_000

_HIGH_LEVEL = re.compile("symmetric|highlevel|hlpn|hlcore|colou?red", re.IGNORECASE)
_REFERENCES = {"referencePlace": "place", "referenceTransition": "transition"}
_PLAIN = ("", "normal", "ordinary", "regular", "standard", "timed", "arc")
_INHIBITING = ("inhibitor", "inhibition", "inhibitory", "inhibit", "tapninhibitor")
_READING = ("read", "test")
_ONLY_PLAIN = "Only place/transition nets are read. Unfold it, or export it as a P/T net."


def examine(root: Element, file: str, max_states: int) -> Findings:
    findings = Findings()
    for drawing in read(root, file):
        report = Report.of(drawing.net, max_states, IF_UNBOUNDED)
        findings.nets.append(report)
        for finding in (*drawing.notes, *_defects(report)):
            findings.add(drawing.document, finding, strict=True)
    return findings


@dataclass
class Drawing:
    net: PetriNet
    #: Has the line of each transition, by its number.
    document: Document
    notes: list[Finding]


def read(root: Element, file: str) -> list[Drawing]:
    nets = [root] if root.tag == "net" else root.all("net")
    if not 0 < len(nets) <= MAX_NETS:
        raise FileError(f"{file}:{root.line}: a PNML file holds from 1 to {MAX_NETS} <net>.")
    return [_Reader(each, file).read() for each in nets]


def _defects(report: Report) -> Iterator[Finding]:
    net, space = report.net, report.space
    for stop in space.deadlocks.nearest:
        yield Finding(Weight.ERROR, (), report.deadlock(stop))
    if space.growth:
        yield Finding(Weight.ERROR, (), report.unbounded(space.growth))
    promised = net.workflow or bool(net.finals)
    for stop in space.leftovers.nearest:
        yield Finding(Weight.ERROR if promised else Weight.DOUBT, (), report.leftover(stop))
    for index in report.dead:
        message = f'dead transition "{net.transitions[index].label}": it can never fire.'
        yield Finding(Weight.ERROR, (index,), message)
    if net.workflow and not (space.cut or space.dead_markings):
        yield Finding(Weight.ERROR, (), "this workflow never comes to an end.")
    yield from (Finding(Weight.DOUBT, (), remark) for remark in report.remarks())


def _value(owner: Element, name: str) -> str:
    """Of a label, which each tool writes in its own way."""
    if (label := owner.find(name)) is None:
        return owner.get(name).strip()
    inner = label.text_of("text") or label.text_of("value") or label.text_of("token", "value")
    return inner or label.get("value").strip() or label.text


def _labels(nodes: dict[str, Element]) -> list[str]:
    """Their names, with the id where a name alone would not tell which is meant."""
    names = {id: " ".join(_value(node, "name").split())[:200] or id for id, node in nodes.items()}
    uses = Counter(names.values())
    return [n if uses[n] == 1 or n == id else f"{n} ({id})" for id, n in names.items()]


@dataclass
class _Arcs:
    takes: Counter[int] = field(default_factory=Counter)
    puts: Counter[int] = field(default_factory=Counter)
    reads: Counter[int] = field(default_factory=Counter)
    below: dict[int, int] = field(default_factory=dict)

    def keep_below(self, place: int, tokens: int) -> None:
        self.below[place] = min(tokens, self.below.get(place, tokens))

    def transition(self, label: str, capacities: Tokens) -> Transition:
        for place, gain in (self.puts - self.takes).items():
            if capacities[place]:
                self.keep_below(place, capacities[place] - gain + 1)
        kept = self.reads - self.takes
        return Transition(label, dict(self.takes + kept), dict(self.puts + kept), self.below)


class _Reader:
    def __init__(self, net: Element, file: str) -> None:
        self._net, self._file = net, file
        self._nodes: dict[str, Element] = {}
        self._arcs: list[Element] = []
        #: WoPeD's transitions that stand for a page, which takes their place.
        self._refined: set[str] = set()
        self._colours: set[str] = set()
        self._referred: dict[str, str] = {}

    def read(self) -> Drawing:
        if _HIGH_LEVEL.search(self._net.get("type")):
            raise self._refuse(self._net, f"this is a high-level net. {_ONLY_PLAIN}")
        self._collect(self._net, False)
        places, transitions = self._all("place"), self._all("transition")
        if not places and not transitions:
            raise self._refuse(self._net, "this net has no <place> and no <transition>.")
        numbers = {id: number for number, id in enumerate(places)}
        initial = [self._count(each, "initialMarking", 0) for each in places.values()]
        capacities = dict(enumerate(self._count(each, "capacity", 0) for each in places.values()))
        for number, place in enumerate(places.values()):
            if 0 < capacities[number] < initial[number]:
                raise self._refuse(place, "this place starts with more tokens than its capacity.")
        arcs = {id: _Arcs() for id in transitions}
        for arc in self._arcs:
            self._connect(arc, numbers, arcs)
        pairs = zip(_labels(transitions), arcs.values(), strict=True)
        made = [each.transition(label, capacities) for label, each in pairs]
        drained = {place for each in made for place in each.takes}
        filled = {place for each in made for place in each.puts}
        ends, starts, finals = sorted(filled - drained), drained - filled, self._finals(numbers)
        workflow = len(ends) == len(starts) == sum(initial) == 1 and initial[min(starts)] == 1
        name = _value(self._net, "name") or self._net.get("id")
        net = PetriNet(
            name, _labels(places), initial, made, () if finals else ends, finals, workflow=workflow
        )
        lines: dict[Place, int] = {(n,): each.line for n, each in enumerate(transitions.values())}
        document = Document(self._file, lines=lines | {(): self._net.line})
        return Drawing(net, document, list(self._notes(list(transitions.values()))))

    def _collect(self, page: Element, refining: bool) -> None:
        for each in sorted(page.children, key=lambda child: child.tag == "page"):
            if each.tag == "page":
                self._collect(each, refining)
            elif each.tag == "net":
                self._refined.add(page.get("id"))
                self._collect(each, True)
            elif each.tag in ("place", "transition", *_REFERENCES):
                self._add(each, refining)
            elif each.tag == "arc" or (each.get("source") and each.get("target")):
                self._arcs.append(each)
            elif each.tag in ("instance", "module"):
                raise self._refuse(each, "modules are not read. Export the net as a flat one.")
            if each.all("hlinitialMarking", "hlinscription"):
                raise self._refuse(each, f"this belongs to a high-level net. {_ONLY_PLAIN}")

    def _add(self, node: Element, refining: bool) -> None:
        if not (id := node.get("id")):
            raise self._refuse(node, f"this <{node.tag}> has no id.")
        first = self._nodes.setdefault(id, node)
        # WoPeD draws the places before and after a sub-process again on its page.
        if first is not node and not (refining and first.tag == node.tag == "place"):
            message = f"the id {shorten(id)} is given twice; the first is on line {first.line}."
            raise self._refuse(node, message)

    def _all(self, tag: str) -> dict[str, Element]:
        found = {id: n for id, n in self._nodes.items() if n.tag == tag and id not in self._refined}
        if len(found) > MAX_NODES:
            raise self._refuse(self._net, f"a net has at most {MAX_NODES:,} {tag}s.")
        return found

    def _resolve(self, id: str, at: Element) -> str:
        """The id of the place or transition, beyond any references."""
        passed: dict[str, None] = {}
        while (node := self._nodes.get(id)) is None or node.tag in _REFERENCES:
            if node is None:
                raise self._refuse(at, f"no place or transition has the id {shorten(id)}.")
            if id in passed:
                raise self._refuse(node, "this reference leads back to itself.")
            passed[id], at = None, node
            id = self._referred.get(id) or node.get("ref")
        self._referred |= dict.fromkeys(passed, id)
        return id

    def _connect(self, arc: Element, places: dict[str, int], transitions: dict[str, _Arcs]) -> None:
        source, target = (self._resolve(arc.get(end), arc) for end in ("source", "target"))
        if self._refined & {source, target}:
            return
        if (inward := source in places) == (target in places):
            raise self._refuse(arc, "an arc joins a place and a transition, not two of one kind.")
        place, arcs = (
            places[source if inward else target],
            transitions[target if inward else source],
        )
        tool = next((kind for each in arc.all("toolspecific") if (kind := _kind(each))), "")
        kind = _kind(arc) or (arc.tag.lower().removesuffix("arc") if arc.tag != "arc" else tool)
        weight = self._count(arc, "weight" if _value(arc, "weight") else "inscription", 1)
        if kind in _INHIBITING:
            # PIPE leaves the weight of such an arc at 0 or 1, and means the same by both.
            arcs.keep_below(place, max(weight, 1))
        elif kind in _READING:
            arcs.reads[place] = max(arcs.reads[place], weight)
        elif kind in (*_PLAIN, "input", "output"):
            (arcs.takes if inward else arcs.puts)[place] += weight
        else:
            known = "The kinds that can are normal, inhibitor and read."
            raise self._refuse(
                arc, f"an arc of the kind {shorten(kind)} cannot be explored. {known}"
            )

    def _count(self, owner: Element, name: str, default: int) -> int:
        if not (text := _value(owner, name)):
            if owner.find(name, "structure"):
                raise self._refuse(owner, f"its {name} is a term. {_ONLY_PLAIN}")
            return default
        return self._number(text, owner, name)

    def _number(self, text: str, owner: Element, name: str) -> int:
        parts = [part.strip() for part in text.split(",")]
        # PIPE counts by colour: "Default,1,Red,0".
        if len(parts) % 2 == 0 and not any(re.match(r"[-+\[(]?\d", each) for each in parts[::2]):
            used = {
                colour: n for colour, n in zip(parts[::2], parts[1::2], strict=True) if n != "0"
            }
            self._colours.update(used)
            if len(self._colours) > 1:
                colours = " and ".join(map(shorten, sorted(self._colours)[:2]))
                raise self._refuse(
                    owner, f"there are tokens of the colours {colours}. {_ONLY_PLAIN}"
                )
            text = next(iter(used.values()), "0")
        whole = re.fullmatch(r"\+?0*(\d{1,10})(\.0+)?", text, re.ASCII)
        if not whole or int(whole[1]) > MAX_TOKENS:
            raise self._refuse(
                owner, f"its {name} {shorten(text)} is no whole number from 0 to {MAX_TOKENS:,}."
            )
        return int(whole[1])

    def _finals(self, numbers: dict[str, int]) -> list[Tokens]:
        """ProM's final markings. It writes one without tokens where none was chosen."""
        finals: list[Counter[int]] = []
        for marking in (
            each for group in self._net.all("finalmarkings") for each in group.children
        ):
            finals.append(Counter())
            for entry in marking.all("place"):
                if (id := self._resolve(entry.get("idref"), entry)) not in numbers:
                    raise self._refuse(entry, f"{shorten(id)} is no place.")
                finals[-1][numbers[id]] += self._number(
                    entry.text_of("text") or "1", entry, "count"
                )
        own = {n: self._count(self._nodes[id], "finalMarking", 0) for id, n in numbers.items()}
        return [dict(+each) for each in (*finals, Counter(own)) if +each]

    def _notes(self, transitions: list[Element]) -> Iterator[Finding]:
        ranks = {(_value(t, "timed").lower() == "true", _value(t, "priority")) for t in transitions}
        if (
            len(ranks) > 1
            or self._net.find("priority")
            or any(t.find("delay") for t in transitions)
        ):
            message = "times and priorities are left out: any enabled transition may fire."
            yield Finding(Weight.DOUBT, (), message)
        guarded = (
            n for n, t in enumerate(transitions) if _value(t, "guard") or t.find("condition")
        )
        for number in list(guarded)[:1]:
            yield Finding(Weight.DOUBT, (number,), "guards are left out, and taken to hold.")

    def _refuse(self, element: Element, message: str) -> FileError:
        return FileError(f"{self._file}:{element.line}: {message}")


def _kind(arc: Element) -> str:
    return (_value(arc, "type") or _value(arc, "arctype") or _value(arc, "arcType")).lower()
