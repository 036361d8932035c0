"""Each route as an operation of OpenAPI."""

from typing import Any

from lineshaft import v1 as pb
from lineshaft._wire import MAX_KEY
from lineshaft_console import answers, calls, history, problems, watching
from lineshaft_console.fields import Kind
from lineshaft_console.openapi.schemas import (
    DURATION_IN,
    Schema,
    Schemas,
    comment,
    described,
    is_output,
    reference,
)
from lineshaft_console.outlets import JSON
from lineshaft_console.routes import KEY, Route

_TEXT: Schema = {"type": "string"}
_FLAG: Schema = {"type": "boolean"}
_PROBLEM = reference("Problem", "responses")
CALL_PARAMETERS = [reference(name, "parameters") for name in ("wait", "queue", "IdempotencyKey")]
CALL_RESPONSES = {"202": reference("OpenCall", "responses"), "default": _PROBLEM}


def _parameter(name: str, schema: Schema, description: str, place: str = "query") -> Schema:
    return {"name": name, "in": place, "schema": schema, "description": description}


def content(schema: Schema, media_type: str = JSON) -> Schema:
    return {"content": {media_type: {"schema": schema}}}


def _object(**members: Schema) -> Schema:
    return {"type": "object", "properties": members}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


_HISTORY_PARAMETERS = [
    _parameter("format", _TEXT | {"enum": list(history.FORMATS)}, "CSV and XLSX are files."),
    _parameter("during", _TEXT, "In place of a start and an end: `last-month`, `2026-W11`, …"),
    _parameter("wide", _FLAG, "A column for each signal, joined on time."),
    _parameter("quality", _FLAG, "With `wide`, a column of qualities beside each."),
]
_HISTORY = _object(
    samples=_list({"anyOf": [reference("Sample"), {"type": "object", "title": "With `wide`"}]}),
    series=_list(_object(path=_TEXT, type=_TEXT, sloped=_FLAG)),
    warnings=_list(_TEXT),
)
_WATCH = (
    "Server-sent events: `samples` and `backfill` (lists of samples), `event`, `gap`, `position` "
    "(at the start, and as a heartbeat), and `problem` before it ends."
)
SESSION: dict[str, Any] = {
    "/v1/session": {
        "post": {
            "operationId": "OpenSession",
            "tags": ["Identity"],
            "summary": "Signs a browser in, with the code of a link or with a token.",
            "security": [],
            "requestBody": content(_object(code=_TEXT, token=_TEXT)),
            "responses": {"200": {"description": "It sets a cookie."}, "default": _PROBLEM},
        },
        "delete": {
            "operationId": "CloseSession",
            "tags": ["Identity"],
            "summary": "Signs a browser out.",
            "security": [],
            "responses": {"200": {"description": "The session has ended."}, "default": _PROBLEM},
        },
    }
}


def components(known: Schemas) -> dict[str, Any]:
    call = known.message(pb.Call.DESCRIPTOR, sent=False)
    problem = _object(type=_TEXT, title=_TEXT, status={"type": "integer"}, detail=_TEXT)
    statuses = ", ".join(f"{status} if it is `{state}`" for state, status in calls.STATUSES.items())
    return {
        "securitySchemes": {
            "bearer": {"type": "http", "scheme": "bearer"},
            "basic": {"type": "http", "scheme": "basic", "description": "The token as password."},
        },
        "parameters": {
            "wait": _parameter("wait", DURATION_IN, "For the end: 25s unless given, at most 1m."),
            "queue": _parameter(
                "queue", DURATION_IN, "Wait this long for its turn, also for an offline device."
            ),
            "IdempotencyKey": _parameter(
                "Idempotency-Key",
                _TEXT | {"minLength": 1, "maxLength": MAX_KEY},
                "A second request with the same key does nothing, and gets the first one's answer.",
                "header",
            ),
        },
        "responses": {
            "Problem": {"description": f"What went wrong. It has a call's fields too: {statuses}."}
            | content(reference("Problem"), problems.MEDIA_TYPE),
            "OpenCall": {"description": "It goes on. Poll the address in `Location`."}
            | content(call),
        },
        "schemas": known.named | {"Problem": problem | {"required": list(problem["properties"])}},
    }


def tag(service: Any) -> str:
    return str(service.name.removesuffix("Service"))


def describe(route: Route, known: Schemas) -> Schema:
    method = route.method
    summary, _, more = comment(method).partition(". ")
    is_second = route.verb == "POST" and method.name in ("ReadHistory", "Subscribe")
    operation: Schema = {
        "operationId": method.name + "ByBody" * is_second,
        "tags": [tag(method.containing_service)],
        "summary": summary.rstrip(".") + ".",
        "description": more,
        "parameters": _parameters(route, known),
        "responses": {"200": _response(route, known), "default": _PROBLEM},
    }
    if body := _body(route, known):
        operation["requestBody"] = body
    if method.name == "SubmitCall":
        operation["responses"] |= CALL_RESPONSES
    return operation


def _parameters(route: Route, known: Schemas) -> list[Schema]:
    name, found = route.method.name, list[Schema]()
    for *_, field in route.variables:
        place = {"name": field.name, "in": "path", "required": True}
        found.append(place | {"schema": known.field(field, True)} | described(field))
    own = calls.OPTIONS if name == "SubmitCall" else ()
    for key, (*_, field) in () if route.body == "*" else route.parameters.items():
        if key not in (*own, KEY) and not is_output(field):
            schema = known.field(field, True)
            if field.kind is Kind.MAP:
                schema = _list(_TEXT | {"pattern": "=", "examples": ["order=4711"]})
            found.append({"name": key, "in": "query", "schema": schema} | described(field))
    if own:
        return found + CALL_PARAMETERS
    if name == "ReadHistory":
        return found + _HISTORY_PARAMETERS
    if route.listing and name != "Subscribe":
        formats = _TEXT | {"enum": ["json", "csv"]}
        found.append(_parameter("format", formats, "CSV has the rows of all pages."))
    return found + CALL_PARAMETERS[-1:] * route.takes_key


def _body(route: Route, known: Schemas) -> Schema | None:
    field, bound = route.body_field, [place[-1] for place in route.variables]
    if field is None:
        return content(known.object(route.method.input_type, True, bound)) if route.body else None
    if field.kind is Kind.BYTES:
        return content(_TEXT | {"format": "binary"}, "application/octet-stream")
    if field.kind is Kind.MESSAGE and not field.many:
        return content(known.object(field.proto.message_type, True, bound))
    schema = known.field(field, True) or {"type": "object"}
    return content({"anyOf": [schema["items"], schema]} if field.is_list else schema)


def _response(route: Route, known: Schemas) -> Schema:
    output, field = route.method.output_type, route.answer_field
    if route.method.name == "Subscribe":
        return {"description": _WATCH} | content(_TEXT, watching.MEDIA_TYPE)
    if field and field.kind is Kind.BYTES:
        return {"description": comment(output)} | content(_TEXT, answers.media_type(route))
    if route.method.name == "ReadHistory":
        kinds = {kind: {"schema": _TEXT} for kind in history.FORMATS.values()}
        about = "Rows by path and time. Some aggregates add `state`, and shifts and ranges `label`."
        return {"description": about, "content": kinds | {JSON: {"schema": _HISTORY}}}
    schema = known.message(field.proto.message_type if field else output, False)
    if route.method.server_streaming and not route.listing:
        schema = _object(**{answers.ITEMS: _list(schema)})
    kinds = {JSON: {"schema": schema}} | ({answers.CSV: {"schema": _TEXT}} if route.listing else {})
    return {"description": comment(output), "content": kinds}
