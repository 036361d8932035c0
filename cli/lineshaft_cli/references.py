"""Following a JSON Schema's "$ref" within that schema."""

from typing import Any
from urllib.parse import unquote


def target(root: Any, reference: Any) -> Any:
    """What a JSON Pointer leads to (RFC 6901, 6). Any other reference allows any value."""
    if not isinstance(reference, str) or not (reference == "#" or reference.startswith("#/")):
        return {}
    for step in unquote(reference).split("/")[1:]:
        try:
            key = step.replace("~1", "/").replace("~0", "~")
            root = root[int(key) if isinstance(root, list) else key]
        except (LookupError, TypeError, ValueError):
            return {}
    return root
