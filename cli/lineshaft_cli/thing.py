"""A device as a W3C Thing Description 1.1, whose forms name the gRPC methods that serve it."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from jsonschema import Draft202012Validator

from lineshaft import DeviceInfo, OperationInfo, SignalInfo, _wire
from lineshaft import v1 as pb
from lineshaft_cli.references import target

#: Those whose addresses `describe` needs.
SERVICES = ("registry", "broker", "historian")
#: References are written out, since a data schema has none. What lies beyond these is left open.
MAX_DEPTH, MAX_NODES = 32, 10_000

_TYPES = {"float": "number", "integer": "integer", "boolean": "boolean", "text": "string"}
#: The keywords that mean the same in JSON Schema and in a data schema (TD 1.1, 5.3.2).
_SHARED = {"title", "description", "const", "default", "format", "readOnly", "writeOnly"}
_SHARED |= {"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"}
_SHARED |= {"minLength", "maxLength", "pattern", "contentEncoding", "contentMediaType"}
_SHARED |= {"minItems", "maxItems", "required"}
_META = Draft202012Validator(Draft202012Validator.META_SCHEMA)
_UNIQUE = Draft202012Validator({"uniqueItems": True, "minItems": 1})

Json = dict[str, Any]


def describe(device: DeviceInfo, addresses: Mapping[str, str]) -> Json:
    forms = _Forms(addresses)
    facts = {"type": device.type, "supertypes": device.supertypes}
    facts |= {"tags": device.tags, "site": device.site}
    # Without "format", a bearer token would be taken for a JWT (TD 1.1, 5.4).
    bearer = {"scheme": "bearer", "format": "opaque", "in": "header", "name": "authorization"}
    return {
        "@context": ["https://www.w3.org/2022/wot/td/v1.1", {"lineshaft": "urn:lineshaft:"}],
        "id": f"urn:lineshaft:device:{quote(device.path)}",
        "title": device.path,
        **{f"lineshaft:{name}": value for name, value in facts.items() if value},
        "securityDefinitions": {"token": bearer},
        "security": "token",
        "properties": {
            signal.name: _property(signal, f"{device.path}/{signal.name}", forms)
            for signal in device.signals
        },
        "actions": {
            operation.name: _action(operation, f"{device.path}/{operation.name}", forms)
            for operation in device.operations
        },
        "events": {
            type_: {"forms": [forms.events(device.path, type_)]}
            for type_ in ("device.online", "device.offline")
        },
    }


class _Forms:
    def __init__(self, addresses: Mapping[str, str]) -> None:
        self._addresses = addresses

    def of(self, op: str, message: Any, **request: Any) -> Json:
        service, method = _wire.route(message.DESCRIPTOR)
        return {
            "op": op,
            "href": f"grpc://{self._addresses[service]}{method}",
            "contentType": "application/grpc+proto",
            "lineshaft:request": request,
        }

    def events(self, path: str, type: str) -> Json:
        wanted = {"paths": [path], "types": [type]}
        return self.of("subscribeevent", pb.SubscribeRequest, events=wanted)


def _property(signal: SignalInfo, path: str, forms: _Forms) -> Json:
    facts = {"description": signal.description, "unit": signal.unit}
    ways = [forms.of("readproperty", pb.ReadLatestRequest, path=path)]
    ways += [forms.of("observeproperty", pb.SubscribeRequest, signals=[path])]
    ways += [forms.of("writeproperty", pb.SubmitCallRequest, path=path)] * signal.writable
    return {
        "type": _TYPES[signal.type],
        **{name: value for name, value in facts.items() if value},
        **({"enum": list(dict.fromkeys(signal.choices))} if signal.choices else {}),
        "readOnly": not signal.writable,
        "observable": True,
        "forms": ways,
    }


def _action(operation: OperationInfo, path: str, forms: _Forms) -> Json:
    facts = {
        "description": operation.description,
        "input": _DataSchema(operation.input).of(operation.input),
        "output": _DataSchema(operation.output).of(operation.output),
        "lineshaft:interrupts": operation.interrupts,
    }
    return {
        **{name: value for name, value in facts.items() if value},
        "idempotent": operation.idempotent,
        # The answer is a call, which may not have ended yet.
        "synchronous": False,
        "forms": [
            forms.of("invokeaction", pb.SubmitCallRequest, path=path),
            forms.of("queryaction", pb.GetCallRequest),
            forms.of("cancelaction", pb.CancelCallRequest),
        ],
    }


class _DataSchema:
    """It may allow more than the JSON Schema does, and never less."""

    def __init__(self, root: Json) -> None:
        self._root, self._left = root, MAX_NODES
        self._sound: dict[str, bool] = {}

    def of(self, schema: Any, trail: tuple[str, ...] = ("#",)) -> Json:
        self._left -= 1
        if not isinstance(schema, dict) or len(trail) > MAX_DEPTH or self._left < 0:
            return {}
        below, found = (*trail, ""), {}
        if (reference := schema.get("$ref")) and reference not in trail:
            found = self.of(self._referenced(reference), (*trail, reference))
        for part in schema.get("allOf", ()):
            found |= self.of(part, below)
        found |= {name: value for name, value in schema.items() if name in _SHARED}
        if "enum" in schema and _UNIQUE.is_valid(schema["enum"]):
            found["enum"] = schema["enum"]
        if "properties" in schema:
            found["properties"] = {k: self.of(v, below) for k, v in schema["properties"].items()}
        if "prefixItems" in schema:
            found["items"] = [self.of(each, below) for each in schema["prefixItems"]]
        elif "items" in schema:
            found["items"] = self.of(schema["items"], below)
        options = [
            self.of(each, below) for each in schema.get("anyOf") or schema.get("oneOf") or ()
        ]
        if isinstance(kind := schema.get("type"), str):
            found["type"] = kind
        elif kind and not options:
            options = [{"type": each} for each in kind if each != "integer" or "number" not in kind]
        if options:
            # A data schema knows only "oneOf", which refuses a value that fits two options.
            kinds = {each.get("type", "").replace("integer", "number") for each in options} - {""}
            found["oneOf" if len(kinds) == len(options) else "anyOf"] = options
        return found

    def _referenced(self, reference: str) -> Any:
        """The registry has checked the schema, but a reference may point at any JSON in it."""
        schema = target(self._root, reference)
        if reference not in self._sound:
            self._sound[reference] = _META.is_valid(schema)
        return schema if self._sound[reference] else {}
