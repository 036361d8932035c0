"""Whose work an element is."""

from collections.abc import Callable

from lineshaft_definitions.bpmn.model import name_of, one_line
from lineshaft_definitions.markup import Element

MAX_LANES = 1000

Lookup = Callable[[str], Element | None]
#: Left, top, width and height.
Box = tuple[float, ...]


class Lanes:
    def __init__(self, root: Element, lookup: Lookup) -> None:
        self._lookup = lookup
        self._boxes: dict[Element | None, tuple[Element, Box]] = {}
        for plane in (each for d in root.all("BPMNDiagram") for each in d.all("BPMNPlane")):
            for shape in plane.all("BPMNShape"):
                if box := _box(shape):
                    self._boxes.setdefault(lookup(shape.get("bpmnElement")), (plane, box))

    def roles(self, container: Element, members: list[Element]) -> dict[Element | None, str]:
        """The name of the innermost named lane of each element that has one."""
        lanes = [e for each in container.all("laneSet") for e in each.walk() if e.tag == "lane"]
        named = [lane for lane in lanes if name_of(lane)]
        found: dict[Element | None, str] = {}
        # Some tools list no members of their lanes, and only draw them there.
        if not any(lane.find("flowNodeRef") for lane in lanes):
            for lane in named[:MAX_LANES]:
                found |= {e: name_of(lane) for e in members if self._holds(lane, e)}
        for lane in named:
            listed = (self._lookup(each.text) for each in lane.all("flowNodeRef"))
            found |= dict.fromkeys(listed, name_of(lane))
        return found

    def performer(self, element: Element) -> str:
        """The group or resource that it names itself."""
        assignment = element.find("extensionElements", "assignmentDefinition")
        groups = element.prefixed("candidateGroups")
        groups = one_line(groups or (assignment.get("candidateGroups") if assignment else ""))
        if groups and not set(groups) & set("{=,"):
            return groups
        for each in element.all("potentialOwner", "humanPerformer", "performer"):
            if resource := self._lookup(each.text_of("resourceRef")):
                return name_of(resource)
        return ""

    def _holds(self, lane: Element, member: Element) -> bool:
        if lane not in self._boxes or member not in self._boxes:
            return False
        (plane, outer), (own_plane, box) = self._boxes[lane], self._boxes[member]
        return plane is own_plane and all(
            0 <= box[axis] + box[axis + 2] / 2 - outer[axis] < outer[axis + 2] for axis in (0, 1)
        )


def _box(shape: Element) -> Box:
    bounds = shape.find("Bounds") or shape
    try:
        return tuple(float(bounds.get(key)) for key in ("x", "y", "width", "height"))
    except ValueError:
        return ()
