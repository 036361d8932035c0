"""Writing a plant file for people to go on from."""

import io
from collections.abc import Collection, Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

#: From this depth on, a mapping stands on one line: devices, a device, its signals, a signal.
_ONE_LINE = 4


def plant_file(devices: Mapping[str, Mapping[str, Any]], verbatim: Collection[str] = ()) -> str:
    """Only in a device's `verbatim` keys does `${env:NAME}` read the environment."""
    yaml, stream = YAML(), io.StringIO()
    yaml.width = 1 << 20
    styled = _styled({"devices": devices}, 0)
    for path, keys in devices.items():
        styled["devices"][path].update({key: keys[key] for key in verbatim})
    yaml.dump(styled, stream)
    return stream.getvalue()


def _styled(data: Any, depth: int) -> Any:
    if isinstance(data, Mapping):
        styled: Any = CommentedMap(
            (_quoted(key), _styled(each, depth + 1)) for key, each in data.items()
        )
        if depth >= _ONE_LINE:
            styled.fa.set_flow_style()
    elif isinstance(data, list | tuple):
        styled = CommentedSeq(_styled(each, _ONE_LINE) for each in data)
        styled.fa.set_flow_style()
    else:
        styled = _quoted(data.replace("${env:", "$${env:")) if isinstance(data, str) else data
    return styled


def _quoted(text: Any) -> Any:
    """Only in double quotes is every kind of line break kept."""
    plain = not isinstance(text, str) or text.isprintable()
    return text if plain else DoubleQuotedScalarString(text)
