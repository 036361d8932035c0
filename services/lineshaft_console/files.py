"""The pages, which hold nothing of the plant and so need no token."""

import gzip
import hashlib
from functools import lru_cache
from pathlib import Path

from aiohttp import web

from lineshaft._errors import shorten
from lineshaft_console.problems import Refusal

PREFIX = "/console/"
_FOLDER = Path(__file__).with_name("pages")
_ENTRIES = {"/": "index.html", "/docs": "api/index.html"}
#: The system's own table may be wrong, as on Windows, and a module with a wrong type is refused.
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}


class Files:
    def __init__(self) -> None:
        self._known: dict[str, Path] = {}

    def has(self, path: str) -> bool:
        return path in _ENTRIES or path.startswith(PREFIX)

    async def get(self, request: web.BaseRequest) -> web.Response:
        """A request only picks from the files that were found, so it names no path on disk."""
        name = _ENTRIES.get(request.path) or request.path.removeprefix(PREFIX)
        if not self._known:
            found = (file for file in _FOLDER.rglob("*") if file.suffix in _TYPES)
            self._known = {file.relative_to(_FOLDER).as_posix(): file for file in found}
        if not (file := self._known.get(name)):
            raise Refusal(404, f"the console has no file {shorten(name)}.")
        data, packed, tag = _content(file, file.stat().st_mtime_ns)
        headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            data, headers["Content-Encoding"] = packed, "gzip"
        return web.Response(body=data, headers=headers | {"Content-Type": _TYPES[file.suffix]})


@lru_cache(500)
def _content(file: Path, changed: int) -> tuple[bytes, bytes, str]:
    data = file.read_bytes()
    return data, gzip.compress(data, 5), f'W/"{hashlib.sha256(data).hexdigest()[:20]}"'
