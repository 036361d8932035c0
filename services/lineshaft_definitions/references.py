"""Names in a plant's processes and monitors that look like slips.

These are warnings, since SDK devices, other gateways and pushed processes are not in the file.
"""

import difflib
from collections.abc import Collection, Iterator

from lineshaft import _paths
from lineshaft._errors import suggest
from lineshaft_definitions import activities
from lineshaft_definitions.documents import Document, Place
from lineshaft_definitions.plant import Plant
from lineshaft_definitions.process import Process

#: One or two wrong letters in a path.
_NEARLY = 0.93


def doubts(
    plant: Plant, members: Collection[str], processes: list[tuple[Process, Document]]
) -> Iterator[str]:
    """`members` are the paths of the file's signals and operations."""
    names = [process.name for process, _ in processes]
    known = {*members, *(f"{_paths.SERVICES}/{name}" for name in names)}
    by_parent: dict[str, list[str]] = {}
    by_name: dict[str, list[str]] = {}
    for path in known:
        parent, _, name = path.rpartition("/")
        by_parent.setdefault(parent, []).append(path)
        by_name.setdefault(name, []).append(path)

    def doubt(document: Document, place: Place, path: str) -> Iterator[str]:
        if path in known or "${" in path or _paths.is_pattern(path):
            return
        parent, _, name = path.rpartition("/")
        near = by_parent.get(parent) or difflib.get_close_matches(
            path, by_name.get(name, ()), 1, _NEARLY
        )
        if near:
            yield document.problem(
                place, f'warning: this plant file has no "{path}". {suggest(path, near)}'
            )

    for name, monitor in plant.settings.monitors.items():
        for pattern in monitor.signals:
            yield from doubt(plant.document, ("monitors", name, "signals"), pattern)
    for process, document in processes:
        for index, trigger in enumerate(process.triggers):
            yield from doubt(document, ("triggers", index, "signal"), trigger.signal or "#")
        for place, step in process.places.items():
            if isinstance(step, activities.Call):
                yield from doubt(document, place, step.call.data)
            elif isinstance(step, activities.Abort):
                yield from doubt(document, place, f"{_paths.SERVICES}/{step.abort}")
