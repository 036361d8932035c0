"""Processes that start themselves: by a step, or through a trigger."""

from collections import deque
from collections.abc import Iterator, Mapping

from lineshaft import _paths
from lineshaft_definitions.activities import Call, Emit, Run, Write
from lineshaft_definitions.arguments import is_literal
from lineshaft_definitions.documents import Place
from lineshaft_definitions.findings import Finding, Weight
from lineshaft_definitions.process import Process
from lineshaft_definitions.reach import truth
from lineshaft_definitions.steps import Node
from lineshaft_definitions.triggers import Trigger


def child_of(step: Node) -> str | None:
    """The process that a step starts, where its name is fixed."""
    if isinstance(step, Run) and is_literal(step.run.data):
        return _paths.name(step.run.data, "process")
    if isinstance(step, Call) and not step.on and is_literal(step.call.data):
        first, _, name = _paths.path(step.call.data).partition("/")
        return name if first == _paths.SERVICES and name else None
    return None


class Family:
    """Which process starts which."""

    def __init__(self, processes: Mapping[str, Process]) -> None:
        self._processes = processes
        self._children: dict[str, dict[str, Place]] = {}

    def recursion(self, name: str) -> Iterator[Finding]:
        """The shortest circle that leads back to it."""
        parents, queue = {name: name}, deque([name])
        while queue:
            children = self._children_of(last := queue.popleft())
            if name in children:
                circle = [name, last]
                while circle[-1] != name:
                    circle.append(parents[circle[-1]])
                circle.reverse()
                yield Finding(
                    Weight.ERROR,
                    self._children_of(name)[circle[1]],
                    f'recursion: {" runs ".join(circle)}. To repeat steps, use "while".',
                )
                return
            new = [each for each in children if each not in parents]
            parents |= dict.fromkeys(new, last)
            queue += new

    def _children_of(self, name: str) -> dict[str, Place]:
        if name not in self._children:
            places = self._processes[name].places if name in self._processes else {}
            started = ((child_of(step), place) for place, step in reversed(places.items()))
            self._children[name] = {child: place for child, place in started if child}
        return self._children[name]


def own_triggers(process: Process) -> Iterator[Finding]:
    for trigger in process.triggers:
        steps = process.places.items()
        for place in [place for place, step in steps if _fires(step, trigger, process.name)][:1]:
            if trigger.signal:
                message = f'this write can fire the trigger of "{process.name}" itself.'
            else:
                message = (
                    f'this event matches a trigger of "{process.name}" itself, '
                    "which ignores the events of its own runs."
                )
            yield Finding(Weight.DOUBT, place, message)


def _fires(step: Node, trigger: Trigger, name: str) -> bool:
    if isinstance(step, Emit) and trigger.event:
        source = step.source.data if step.source else f"{_paths.SERVICES}/{name}"
        matches = _paths.event_matcher([trigger.source or "#"], [trigger.event])
        return is_literal(step.emit.data) and matches(source, step.emit.data)
    if isinstance(step, Write) and trigger.signal and not step.on:
        # To take back the request that has started the run is the usual handshake.
        value = {"value": step.value.data} if is_literal(step.value.data) else {}
        same = _paths.matcher([trigger.signal])(step.write.data)
        return same and truth(trigger.when, value) is not False
    return False
