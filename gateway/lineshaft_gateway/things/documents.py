"""Getting a description from a file or a server."""

import asyncio
import json
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import httpx

from lineshaft import FileError, InvalidError, LineshaftError, UnavailableError, _json
from lineshaft._files.text import read_text
from lineshaft.drivers import NotSentError
from lineshaft_gateway.http import exchange, trust
from lineshaft_gateway.http.exchange import Answer, NoAnswerError, UnreachedError, UntrustedError
from lineshaft_gateway.things.draft import quoted
from lineshaft_gateway.things.forms import joined

#: With its indentation. Without, the limit is that of all JSON.
MAX_BYTES = 4 << 20
MAX_REDIRECTS = 5
_TEXT_OR_NO_NUMBER = re.compile(r'"(?:[^"\\]|\\.)*+"|NaN|-?Infinity')
_HEADERS = exchange.HEADERS | {"Accept": "application/td+json, application/json;q=0.9"}


def read(file: Path) -> dict[str, Any]:
    if ":/" in str(file) and not file.exists():
        raise FileError('"thing" names a file. Save the description, or use "lineshaft discover".')
    return _parsed(read_text(file, MAX_BYTES), str(file))


async def fetch(
    url: str, seconds: float, *, headers: Mapping[str, str] | None = None, ca: Path | None = None
) -> dict[str, Any]:
    """Its `base` is made absolute, so that relative links lead to where it came from."""
    try:
        exchange.endpoint(url.partition("#")[0].partition("?")[0])
        place = httpx.URL(url)
    except httpx.InvalidURL:
        raise InvalidError("the url holds a character that it cannot have.") from None
    except ValueError as error:
        raise InvalidError(str(error)) from None
    name = str(place.copy_with(query=None, fragment=None))
    sent = httpx.Headers(_HEADERS)
    sent.update(headers)
    try:
        async with asyncio.timeout(seconds):
            place, answer = await _follow(place, name, seconds, sent, ca)
    except TimeoutError:
        raise UnavailableError(f"{name}: no description came within {seconds:g} s.") from None
    except UntrustedError as error:
        raise LineshaftError(f"{name}: the server cannot be trusted: {error}.") from None
    except (UnreachedError, NoAnswerError, NotSentError) as error:
        raise UnavailableError(f"{name}: {str(error).rstrip('.')}.") from None
    if not answer.response.is_success:
        raise LineshaftError(f"{name}: the answer is {answer.status}, and no Thing Description.")
    if len(answer.body) > MAX_BYTES:
        raise FileError(f"{name}: is larger than the limit of {MAX_BYTES >> 20} MB.")
    if not answer.is_text:
        raise FileError(f"{name}: a Thing Description is JSON in UTF-8, and this is not.")
    description = await asyncio.to_thread(_parsed, answer.text, name)
    base = description.get("base") or ""
    if isinstance(base, str) and "://" not in base:
        with suppress(ValueError):
            description["base"] = joined(str(place.copy_with(query=None, fragment=None)), base)
    return description


async def _follow(
    place: httpx.URL, name: str, seconds: float, headers: httpx.Headers, ca: Path | None
) -> tuple[httpx.URL, Answer]:
    for _ in range(MAX_REDIRECTS + 1):
        request, tls = httpx.Request("GET", place, headers=headers), trust.context(str(place), ca)
        answer = await exchange.send_once(request, await tls, seconds + 1, limit=MAX_BYTES)
        if not answer.response.has_redirect_location:
            return place, answer
        try:
            onward = place.join(answer.response.headers["location"])
        except (httpx.InvalidURL, ValueError):
            raise LineshaftError(f"{name}: it redirects to something that is no URL.") from None
        allowed = [(place.scheme, place.port), *[("https", None)] * (place.scheme == "http")]
        if onward.raw_host != place.raw_host or (onward.scheme, onward.port) not in allowed:
            raise LineshaftError(
                f"{name}: it redirects to another server, {quoted(onward.netloc.decode())}. "
                "If you trust that one, give its url."
            )
        place = onward.copy_with(userinfo=b"")
    raise LineshaftError(f"{name}: it redirects more than {MAX_REDIRECTS} times.")


def _parsed(text: str, source: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise FileError(f"{source}: the key {quoted(key)} stands twice in one object.")
        return found

    def no_number(word: str) -> NoReturn:
        bare = (each for each in _TEXT_OR_NO_NUMBER.finditer(text) if each[0] == word)
        raise json.JSONDecodeError(f"{word} is no number", text, next(bare).start())

    try:
        description = json.loads(text, object_pairs_hook=unique, parse_constant=no_number)
        _json.dumps(description, "the description")
    except FileError:
        raise
    except json.JSONDecodeError as error:
        raise FileError(
            f"{source}:{error.lineno}: a Thing Description is JSON, and this is not: "
            f"{error.msg.removesuffix(' at').lower()} at column {error.colno}."
        ) from None
    except InvalidError as error:
        raise FileError(f"{source}: {error}") from None
    except (ValueError, RecursionError):
        raise FileError(f"{source}: it is nested too deeply, or holds a huge number.") from None
    if not isinstance(description, dict):
        raise FileError(f"{source}: a Thing Description is one JSON object.")
    return description
