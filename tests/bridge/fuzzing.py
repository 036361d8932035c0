"""Hooks for schemathesis, which keep its requests short and on this machine."""

import os
from urllib.parse import quote

import schemathesis

#: A port of the test's own, at which nothing listens.
PORT = os.environ["FUZZ_PORT"]


def tamed(value, key=""):
    if isinstance(value, dict):
        return {name: tamed(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [tamed(each, key) for each in value]
    if key == "wait":
        return "1ms"
    if key == "url" and isinstance(value, str):
        scheme = ("http", "modbus")[len(value) % 2]
        return f"{scheme}://127.0.0.1:{PORT}/{quote(value, errors='ignore')}"
    return value


@schemathesis.hook
def before_call(context, case, kwargs):
    case.body = tamed(case.body)
    if case.query:
        case.query = tamed(dict(case.query))
    if case.path.startswith("/v1/call/"):
        case.query = dict(case.query or {}) | {"wait": "50ms", "queue": "1m"}
