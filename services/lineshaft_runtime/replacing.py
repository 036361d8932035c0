"""The definition of a run with one step replaced."""

import io
from typing import Any

from ruamel.yaml import YAML

from lineshaft import InvalidError, NotFoundError
from lineshaft._errors import suggest
from lineshaft_definitions import documents, process
from lineshaft_definitions.documents import Place
from lineshaft_definitions.process import Process
from lineshaft_definitions.steps import Step
from lineshaft_runtime.interpreter.turn import address


def locate(definition: Process, part: str) -> Place:
    """By its id, or by its place in words."""
    steps = {at: node for at, node in definition.places.items() if at and isinstance(node, Step)}
    names = {address(at): at for at in steps} | {s.id: at for at, s in steps.items() if s.id}
    if part not in names:
        raise NotFoundError(f'{definition.name} has no step "{part[:100]}". {suggest(part, names)}')
    return names[part]


def replaced(text: str, place: Place, new: str) -> str:
    """The new text. Its problems are told by the lines of `new`."""
    [document], found = documents.parse(text, "the process"), documents.parse(new, "the new part")
    if len(found) != 1 or (isinstance(found[0].data, dict) and "process" in found[0].data):
        raise InvalidError('the new part is a step or a list of steps, such as "run: NAME".')
    [part] = found
    step, at = part.data, place
    if isinstance(step, list):
        step, at = {"steps": step}, (*place, "steps")
    document.data = _with(document.data, place, step)
    stream, yaml = io.StringIO(), YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width = False, 1 << 20
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.add_multi_representer(int, _as_written)
    yaml.representer.add_multi_representer(float, _as_written)
    yaml.dump(document.data, stream)
    document.text, document.file = stream.getvalue(), part.file
    document.lines = {(*at, *below): line for below, line in part.lines.items()}
    process.parse([document])
    return document.text


def _with(data: Any, place: Place, step: Any) -> Any:
    if not place:
        return step
    key = place[0]
    if isinstance(key, str):
        return data | {key: _with(data[key], place[1:], step)}
    items = list(data) if isinstance(data, list) else [data]  # one step may stand for a list
    items[key] = _with(items[key], place[1:], step)
    return items


def _as_written(representer: Any, number: float) -> Any:
    kind = "int" if isinstance(number, int) else "float"
    return representer.represent_scalar(f"tag:yaml.org,2002:{kind}", str(number))
