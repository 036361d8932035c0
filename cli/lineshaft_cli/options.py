"""What many commands share."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

import lineshaft
from lineshaft import InvalidError, _json
from lineshaft._errors import suggest

if TYPE_CHECKING:
    from google.protobuf.message import Message

M = TypeVar("M", bound="Message")

#: Seconds for which a command waits for a service that is away.
PATIENCE = 4

Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The data folder. Else LINESHAFT_DATA, or the user's own."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Pattern = Annotated[
    str, typer.Argument(help='A path with all below it, or a pattern with "+" and "#".')
]
From = Annotated[
    str | None,
    typer.Option("--from", metavar="T", help="Inclusive: an ISO time, -2h, today, last-month."),
]
To = Annotated[str | None, typer.Option("--to", metavar="T", help="Exclusive.")]
During = Annotated[
    str | None,
    typer.Option(metavar="PERIOD", help="Sets both: yesterday, last-week, last-month, 2026-03."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="FIELD=VALUE", help="Only events with this field in their data."),
]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this file.")]
Zone = Annotated[str | None, typer.Option(metavar="ZONE", help="An IANA zone. Else the plant's.")]
Stale = Annotated[
    bool,
    typer.Option("--stale", help="Answer without the broker, perhaps lacking the newest data."),
]
Limit = Annotated[int, typer.Option(min=1, metavar="N", help="List at most this many.")]
Assignments = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY=VALUE]...", help="A value is JSON, or else text."),
]


def group(help: str) -> typer.Typer:
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def connect(data: Path | None) -> "lineshaft.Plant":
    return lineshaft.connect(data=data, timeout=PATIENCE)


def ask(plant: "lineshaft.Plant", request: "Message", response: type[M], **options: Any) -> M:
    """For the methods that the SDK leaves to the gRPC API."""
    from lineshaft._blocking import finish

    return finish(plant._twin._link.ask(request, response, **options))


def stream(plant: "lineshaft.Plant", request: "Message", response: type[M]) -> Iterator[M]:
    from lineshaft._blocking import iterate

    return iterate(plant._twin._link.stream(request, response))


def choice(word: str, what: str, known: Iterable[str]) -> str:
    if word.lower() not in known:
        raise InvalidError(f'unknown {what} "{word}". {suggest(word, known)}')
    return word.lower()


def value_of(text: str, schema: Any = None) -> Any:
    """JSON, or else text. Where the schema wants text, 007 and true stay text."""
    options = schema.get("anyOf", [schema]) if isinstance(schema, dict) else []
    named = [each.get("type") for each in options if isinstance(each, dict)]
    types = {name for each in named for name in (each if isinstance(each, list) else [each])}
    if types - {"null"} == {"string"} and not (text == "null" and "null" in types):
        return text
    if "boolean" in types and text.lower() in _TRUTH and types <= {"boolean", "null"}:
        return _TRUTH[text.lower()]
    try:
        value = _json.loads(text, "the value") if text else text
    except InvalidError:
        return text
    # Order 1.10 is not order 1.1.
    changed = isinstance(value, float) and "string" in types and json.dumps(value) != text
    return text if changed else value


_TRUTH = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


def assignments(words: list[str] | None, schemas: dict[str, Any] | None = None) -> dict[str, Any]:
    return {key: value_of(text, (schemas or {}).get(key)) for key, text in pairs(words).items()}


def pairs(words: list[str] | None) -> dict[str, str]:
    given: dict[str, str] = {}
    for word in words or ():
        key, found, text = word.partition("=")
        if not found or not key or key in given:
            problem = "is given twice" if key in given else "is not written as KEY=VALUE"
            raise InvalidError(f'the argument "{word}" {problem}.')
        given[key] = text
    return given
