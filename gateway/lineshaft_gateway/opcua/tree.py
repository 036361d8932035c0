"""The variables and methods below a node, each with a name that can be part of a path."""

import hashlib
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.ua import NodeClass
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds as Ids

from lineshaft import NotFoundError
from lineshaft_gateway.opcua import statuses
from lineshaft_gateway.opcua.addresses import node_id
from lineshaft_gateway.opcua.session import Session
from lineshaft_gateway.opcua.values import label

MAX_DEPTH = 16
MAX_NODES = 15_000
#: Of one level, and of all. The latter leaves room in a path for the device's own.
_MAX_LEVEL, _MAX_NAME = 100, 400
_HOUSEKEEPING = {node_id(Ids.Server), node_id(Ids.Aliases)}
_PROPERTY = node_id(Ids.HasProperty)


@dataclass
class Tree:
    variables: dict[str, ua.NodeId] = field(default_factory=dict)
    #: Each with its object.
    methods: dict[str, tuple[ua.NodeId, ua.NodeId]] = field(default_factory=dict)


async def walk(
    session: Session, root: ua.NodeId, taken: Collection[str], warn: Callable[[str], None]
) -> Tree:
    """Level by level, so that a node with several parents gets its shortest name, once."""
    [kind] = await session.read([root], AttributeIds.NodeClass)
    if kind.StatusCode and kind.StatusCode.is_bad():
        raise NotFoundError(statuses.describe(kind.StatusCode.value))
    tree, seen, count = Tree(), {root, *_HOUSEKEEPING}, 0
    level = [("", root, bool(kind.Value and kind.Value.Value == NodeClass.Variable))]
    for _ in range(MAX_DEPTH):
        parents, level = level, []
        results = await session.browse([n for _, n, _ in parents], Ids.HierarchicalReferences)
        for (prefix, parent, is_variable), result in zip(parents, results, strict=True):
            if not result.StatusCode.is_good():
                cause = statuses.describe(result.StatusCode.value)
                warn(f"not all below {prefix or '/'!r} could be browsed: {cause}")
            # A variable's properties describe it, and its components are its fields.
            children = [
                each
                for each in result.References
                if each.NodeClass in (NodeClass.Object, NodeClass.Variable, NodeClass.Method)
                and not (is_variable and each.ReferenceTypeId == _PROPERTY)
            ]
            for name, child in _named(session, prefix, children, taken):
                if child.NodeId in seen:
                    continue
                if len(name) > _MAX_NAME:
                    warn(f"nodes below {prefix[:60]!r} are left out: their names are too long")
                    continue
                if (count := count + 1) > MAX_NODES:
                    warn(f'browsing ends after {MAX_NODES:,} nodes. Give "browse" a lower node')
                    return tree
                if child.NodeClass == NodeClass.Method:
                    # Objects of one type may share a method, so it does not count as seen.
                    tree.methods[name] = child.NodeId, parent
                    continue
                seen.add(child.NodeId)
                level.append((f"{name}/", child.NodeId, child.NodeClass == NodeClass.Variable))
                if child.NodeClass == NodeClass.Variable:
                    tree.variables[name] = child.NodeId
        if not level:
            return tree
    warn(f'browsing ends {MAX_DEPTH} levels down. Give "browse" a lower node')
    return tree


def level_name(text: Any) -> str:
    name = unicodedata.normalize("NFC", label(text, _MAX_LEVEL)).replace("/", "_")
    return f"_{name}" if name in ("", ".", "..", "+", "#") else name


def _named(
    session: Session, prefix: str, children: list[Any], taken: Collection[str]
) -> list[tuple[str, Any]]:
    """Namesakes all get a suffix made of their ids, so the server's order decides nothing."""
    unique = {child.NodeId: child for child in children}.values()
    names = [prefix + level_name(child.BrowseName.Name) for child in unique]
    counts, named = Counter(names), {}
    for name, child in zip(names, unique, strict=True):
        if counts[name] > 1 or (name in taken and child.NodeClass == NodeClass.Variable):
            address = str(session.namespaces.address(child.NodeId)).encode(errors="replace")
            name += f"~{hashlib.sha256(address).hexdigest()[:8]}"
        named[name] = child
    return sorted(named.items())
