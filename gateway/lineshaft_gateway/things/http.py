"""The HTTP binding (`htv:`; TD 1.1, 8.3.1)."""

from collections.abc import Sequence
from typing import Any

from lineshaft_gateway.http import settings
from lineshaft_gateway.things import schemas
from lineshaft_gateway.things.binding import Affordance, Binding
from lineshaft_gateway.things.draft import (
    Draft,
    LeftOutError,
    inert,
    keyword,
    listed,
    mapping,
    quoted,
)
from lineshaft_gateway.things.forms import Form, kind_of

#: These would send a request elsewhere, or take the place of the gateway's own.
_NOT_ITS_TO_SET = (
    *("host", "authorization", "cookie", "connection", "upgrade", "expect", "idempotency-key"),
    *("content-length", "transfer-encoding", "forwarded", "x-forwarded-host"),
    *("x-http-method-override", "x-http-method", "x-method-override", "accept-encoding"),
)
_ABOUT_CONTENT = {"Content-Type", "Accept"}


class Http(Binding):
    reading = frozenset({"readproperty"})

    def __init__(self, draft: Draft, forms: Sequence[Form]) -> None:
        super().__init__(draft, forms)
        self._polls: set[str] = set()

    def property(
        self, name: str, schema: Affordance, read: Form | None, write: Form | None
    ) -> None:
        reading: dict[str, Any] = {}
        writing: dict[str, Any] = {}
        headers: dict[str, str] = {}
        if read:
            # A form for reading and writing can name the method of only one.
            shared = "writeproperty" in read.operations
            if (method := _method(read, "get")) != "get" and not shared:
                raise LeftOutError(f"it is read with {quoted(method.upper())}, and a poll is a GET")
            reading, headers = {"get": read.fixed() or "/"}, self._headers(name, read)
            headers |= _accept(read)
        with self.draft.leaving_out(name, "cannot be written" if read else "left out"):
            if write:
                own = self._headers(name, write)
                # A signal has one set of headers, and a poll must not carry those of a command.
                if read and any(headers.get(k) != own[k] for k in own.keys() - _ABOUT_CONTENT):
                    raise LeftOutError("a write needs other headers than a read")
                writing = self._writing(schema, write, bool(read))
                headers = own | _content(write) | headers
        if not reading and not writing:
            return
        poll = str((reading, headers))
        if read and len(self._polls) >= settings.MAX_ROUTES and poll not in self._polls:
            raise LeftOutError(f"a device polls at most {settings.MAX_ROUTES} routes")
        for leaf, keys, part in schemas.leaves(self.draft, name, schema):
            with self.draft.leaving_out(leaf):
                keys = reading | keys | ({} if part.get("readOnly") is True else writing)
                self.draft.add("signals", leaf, keys | _given(headers=headers), settings.Signal)
                self._polls |= {poll} if read else set()

    def action(self, name: str, action: Affordance, form: Form) -> None:
        if (method := _method(form, "post")) not in settings.METHODS:
            raise LeftOutError(f"the method {quoted(method.upper())} is not supported")
        route, parameters = form.expanded(as_parameters=True)
        inputs = {
            each: schemas.json_schema(self.draft, form.variables[each]) for each in parameters
        }
        optional = [n for n, may in parameters.items() if may and "default" not in inputs[n]]
        keys, has_body = {method: route or "/"}, method in settings.WRITE_METHODS
        if "input" in action:
            schema = schemas.json_schema(self.draft, action["input"])
            if schemas.has_only_fields(schema) and not inputs.keys() & schema["properties"].keys():
                inputs |= schema["properties"]
                optional += schemas.optional_fields(schema)
                if not has_body:
                    self.draft.note(name, f"a {method.upper()} sends its input in the query")
            elif method == "get":
                raise LeftOutError("a GET has no body for its input")
            else:
                argument = "value"
                while argument in inputs:
                    argument += "_"
                inputs[argument], keys["body"] = schema, f"${{{argument}}}"
        elif has_body:
            keys["body"] = ""
        headers = self._headers(name, form) | _content(form) | _accept(form)
        output = schemas.json_schema(self.draft, action["output"]) if "output" in action else None
        rest = _given(inputs=inputs, optional=optional, output=output, headers=headers)
        operation = keys | rest | schemas.operation_keys(action)
        self.draft.add("operations", name, operation, settings.Operation)
        if action.get("synchronous") is False:
            self.draft.note(name, "a call succeeds when the Thing accepts it, before it is done")

    def _writing(self, schema: Affordance, form: Form, readable: bool) -> dict[str, str]:
        method = _method(form, "put")
        if method == "get" and "readproperty" in form.operations:
            method = "put"
        if method not in settings.WRITE_METHODS:
            raise LeftOutError(f"a write is a PUT, POST or PATCH, and no {quoted(method.upper())}")
        whole = method == "put" and readable
        partial = (
            schemas.has_several_values(schema) if method == "post" else schemas.fields_of(schema)
        )
        if partial and not whole and method != "patch":
            raise LeftOutError("one field alone needs a PATCH, or a GET and a PUT")
        return {method: form.fixed() or "/"}

    def _headers(self, name: str, form: Form) -> dict[str, str]:
        headers, given = {}, {str(key).lower() for key in mapping(self.draft.given.get("headers"))}
        for each in listed(form.terms.get("headers")):
            terms = {key.rpartition(":")[2]: value for key, value in mapping(each).items()}
            field, value = str(terms.get("fieldName")), terms.get("fieldValue")
            if field.lower() in _NOT_ITS_TO_SET or not isinstance(value, str):
                self.draft.note(name, f"its header {quoted(field)} is not sent")
            elif field.lower() not in given:
                headers[inert(field).title()] = inert(value)
        return headers


def _method(form: Form, usual: str) -> str:
    return keyword(form.terms.get("methodName") or usual)


def _content(form: Form) -> dict[str, str]:
    return {} if form.content_type == "application/json" else {"Content-Type": form.content_type}


def _accept(form: Form) -> dict[str, str]:
    usual = form.response_type == "application/json" or kind_of(form.response_type) == "form"
    return {} if usual else {"Accept": form.response_type}


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}
