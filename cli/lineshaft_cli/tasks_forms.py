"""A task's form on the command line."""

import json
import sys
from collections.abc import Iterator
from typing import Any

import typer

from lineshaft import InvalidError
from lineshaft_cli import output
from lineshaft_cli.options import pairs, value_of

COLUMNS = ("field", "takes", "default", "description")
_ANSWERS = {"yes": True, "y": True, "no": False, "n": False}


def rows(form: dict[str, Any]) -> Iterator[output.Row]:
    for name, schema in form.items():
        yield {
            "field": name,
            "takes": _takes(schema),
            "default": _shown(schema["default"]) if "default" in schema else "(required)",
            "description": schema.get("description") or schema.get("title"),
        }


def typed(words: list[str] | None, form: dict[str, Any]) -> dict[str, Any]:
    return {name: _value(text, form.get(name, {})) for name, text in pairs(words).items()}


def ask_for_rest(form: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Asks nothing if all that is required is there, or if a name is wrong anyway."""
    rest = {name: schema for name, schema in form.items() if name not in given}
    if given.keys() - form.keys() or all("default" in schema for schema in rest.values()):
        return {}
    return {name: _ask(name, schema) for name, schema in rest.items()}


def _ask(name: str, schema: dict[str, Any]) -> Any:
    from lineshaft import _schemas

    [row] = rows({name: schema})
    about = f", {row['description']}" if row["description"] else ""
    default = f" [{row['default']}]" if "default" in schema else ""
    question = output.printable(f"{name} ({row['takes']}{about}){default}: ")
    while True:
        print(question, end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise typer.Abort
        if not line.strip():
            if "default" in schema:
                return schema["default"]
            continue
        value = _value(line.strip(), schema)
        try:
            _schemas.check_arguments("", json.dumps({"properties": {name: schema}}), {name: value})
        except InvalidError as error:
            output.tell(str(error).partition(" is wrong: ")[2] or str(error))
        else:
            return value


def _value(text: str, schema: dict[str, Any]) -> Any:
    """Also takes yes and no, and a choice in any letter case."""
    choices = schema.get("enum", ())
    for matches in (str.__eq__, lambda a, b: a.casefold() == b.casefold()):
        if len(found := [each for each in choices if matches(_shown(each), text)]) == 1:
            return found[0]
    if schema.get("type") == "boolean" and text.lower() in _ANSWERS:
        return _ANSWERS[text.lower()]
    return value_of(text, schema)


def _takes(schema: dict[str, Any]) -> str:
    if "enum" in schema:
        return " | ".join(map(_shown, schema["enum"]))
    kind = schema.get("type", "anything")
    return " | ".join(kind) if isinstance(kind, list) else kind.replace("boolean", "yes | no")


def _shown(value: Any) -> str:
    return value if isinstance(value, str) and value else json.dumps(value, ensure_ascii=False)
