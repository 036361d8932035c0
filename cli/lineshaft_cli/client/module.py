"""The source of a typed client. Users' text enters it only as checked names and escaped strings."""

from collections.abc import Iterator

from lineshaft import DeviceInfo, OperationInfo, SignalInfo
from lineshaft_cli.client import hints, names
from lineshaft_cli.client.hints import Hints

_TYPES = {"float": "float", "integer": "int", "boolean": "bool", "text": "str"}
_START = '''\
"""A plant's devices, typed. Written by "lineshaft client"; run that again when they change."""

from __future__ import annotations

from typing import Any, Generic, Literal, NotRequired, TypedDict, TypeVar

import lineshaft

_T = TypeVar("_T")
#: An argument that is left out, so that the device's own default holds.
_DEFAULT: Any = object()


class _Device:
    def __init__(self, plant: lineshaft.Plant, path: str, queue: str | None) -> None:
        self._plant, self._path, self._queue = plant, path, queue

    def _call(self, member: str, arguments: dict[str, Any]) -> Any:
        given = {name: value for name, value in arguments.items() if value is not _DEFAULT}
        return self._plant.call(f"{self._path}/{member}", given, queue=self._queue)


class Signal(Generic[_T]):
    def __init__(self, device: _Device, name: str) -> None:
        self._device, self._name, self.path = device, name, f"{device._path}/{name}"

    def read(self) -> _T | None:
        """The latest value, or None if that is bad."""
        value: Any = self.sample().value
        typed: _T | None = value
        return typed

    def sample(self) -> lineshaft.Sample:
        """The latest value with its time and quality."""
        return self._device._plant.read(self.path)


class WritableSignal(Signal[_T]):
    def write(self, value: _T) -> None:
        self._device._call(self._name, {"value": value})'''
_INIT = "    def __init__(self, plant: lineshaft.Plant, *, queue: str | None = None) -> None:"


def source(devices: list[DeviceInfo]) -> str:
    members = [
        names.assign([*(s.name for s in each.signals), *(o.name for o in each.operations)])
        for each in devices
    ]
    attributes = names.assign(device.path for device in devices)
    # Within a class, a member would hide a type of the same name.
    taken = (name for each in (*members, attributes) for name in each.values())
    writer = _Writer(names.Scope(taken))
    classes = {path: writer.scope.take(names.class_name(path)) for path in attributes}
    bodies = [
        "\n".join(writer.device(device, classes[device.path], named))
        for device, named in zip(devices, members, strict=True)
    ]
    every = [
        "class Devices:",
        '    """All of them. With `queue`, calls wait that long."""',
        "",
        _INIT,
    ]
    every += [
        f"        self.{attributes[path]} = {classes[path]}(plant, queue=queue)"
        for path in sorted(attributes)
    ]
    return "\n\n\n".join([_START, *writer.definitions, *bodies, "\n".join(every)]) + "\n"


class _Writer:
    def __init__(self, scope: names.Scope) -> None:
        self.scope = scope
        self.definitions: list[str] = []

    def device(self, device: DeviceInfo, name: str, members: dict[str, str]) -> Iterator[str]:
        yield f"class {name}(_Device):"
        yield from _docstring(", ".join(filter(None, [device.path, device.type])), 1)
        yield from ("", _INIT, f"        super().__init__(plant, {device.path!r}, queue)")
        for signal in device.signals:
            yield from _signal(signal, members[signal.name])
        for operation in device.operations:
            yield ""
            yield from self._method(operation, members[operation.name], name)

    def _method(self, operation: OperationInfo, name: str, owner: str) -> Iterator[str]:
        schema, fields = operation.input, hints.fields(operation.input)
        inputs = Hints(schema, self.scope, self.definitions)
        named = names.assign(fields)
        parameters = [
            f"{named[key]}: {inputs.of(each, f'{owner} {name} {key}')}"
            + ("" if required else " = _DEFAULT")
            for key, (each, required) in fields.items()
        ]
        parameters = ["self", "*", *parameters] if parameters else ["self"]
        pairs = [f"{key!r}: {named[key]}" for key in fields]
        if schema.get("additionalProperties") is not False or "patternProperties" in schema:
            parameters, pairs = [*parameters, "**_more: Any"], ["**_more", *pairs]
        outputs = Hints(operation.output, self.scope, self.definitions)
        result = outputs.of(operation.output, f"{owner} {name} result")
        call = f"self._call({operation.name!r}, {{{', '.join(pairs)}}})"
        yield f"    def {name}({', '.join(parameters)}) -> {result}:"
        yield from _docstring(operation.description, 2)
        if result == "None":
            yield f"        {call}"
        else:
            yield from (f"        _result: {result} = {call}", "        return _result")


def _signal(signal: SignalInfo, name: str) -> Iterator[str]:
    hint = hints.literal(signal.choices) if signal.choices else _TYPES[signal.type]
    kind = "WritableSignal" if signal.writable else "Signal"
    yield f"        self.{name}: {kind}[{hint}] = {kind}(self, {signal.name!r})"
    unit = f"In {signal.unit}." if signal.unit else ""
    yield from _docstring("\n".join(filter(None, [signal.description, unit])), 2)


def _docstring(text: str, level: int) -> Iterator[str]:
    indent = "    " * level
    lines = [
        "".join('\\"' if c == '"' else repr(c)[1:-1] for c in line)
        for line in text.strip().split("\n")
    ]
    if len(lines) > 1:
        yield f'{indent}"""{lines[0]}'
        yield from (indent + line if line else "" for line in (*lines[1:], '"""'))
    elif lines[0]:
        yield f'{indent}"""{lines[0]}"""'
