"""`/v1/history`, written by the same code as the command's exports."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import wait as wait_for
from typing import Any, TypeVar

from aiohttp import web

from lineshaft import InvalidError, Series, _query
from lineshaft import v1 as pb
from lineshaft._model import word
from lineshaft._samples import Block
from lineshaft._series import Piece
from lineshaft_chassis.tables import layouts, plain, workbook
from lineshaft_console import encoding
from lineshaft_console.answers import CSV
from lineshaft_console.decoding import at, truth
from lineshaft_console.exchange import Exchange
from lineshaft_console.outlets import JSON, Outlet

T = TypeVar("T")

OPTIONS = ("format", "during", "wide", "quality")
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
FORMATS = {"json": JSON, "csv": CSV, "xlsx": XLSX}
#: Further ones wait their turn.
MAX_WRITERS = 32
#: Rows are spelt in one go, during which no other thread runs, so few at a time.
_ROWS = 2048

_writers = ThreadPoolExecutor(MAX_WRITERS, "history-writer")


async def answer(exchange: Exchange) -> web.StreamResponse:
    format, options = exchange.format(*FORMATS), exchange.asked.options
    request, zone = exchange.asked.message, exchange.asked.zone
    if not request.path:
        raise InvalidError('give "path": a signal, or a pattern such as "line1/oven/%23".')
    start, end = (getattr(request, n) if request.HasField(n) else None for n in ("start", "end"))
    window = _query.Window.of(start, end, options.get("during"), zone)
    if "during" in options:
        request.start, request.end = window.start, window.end
    with at("wide"):
        wide = truth(options.get("wide", "false"))
    with at("quality"):
        quality = truth(options.get("quality", "false"))
    file = "" if format == "json" else f"history.{format}"
    outlet = Outlet(exchange.request, FORMATS[format], file)

    def write(pipe: _Pipe) -> None:
        answers = [pipe.series()]
        out: Any = pipe  # as much of a file as the writers need
        if wide:
            table = layouts.wide(answers, request, zone, quality)
        else:
            table = layouts.long(answers, request, zone)
        table = table.in_batches(_ROWS)
        if format == "xlsx":
            workbook.write(table, out, lambda _: None)
        elif format == "csv":
            plain.csv(table, out)
        else:
            pipe.write('{"samples": ')
            plain.json_array(table, out)
            rest = {"series": list(pipe.described.values()), "warnings": pipe.warnings}
            pipe.write(f",{encoding.dumps(rest)[1:]}\n")

    async with exchange.stream() as responses:
        await (pipe := _Pipe(responses, outlet)).serve(write)
    if pipe.warnings:
        outlet.headers["Lineshaft-Warnings"] = ascii(" ".join(pipe.warnings)[:2000])[1:-1]
    return await outlet.finish()


class _Pipe:
    """Lets blocking code on a thread read the historian's stream and write the answer."""

    def __init__(self, responses: AsyncGenerator[Any, None], outlet: Outlet) -> None:
        self._responses, self._outlet, self._loop = responses, outlet, asyncio.get_running_loop()
        self._left = threading.Event()
        self._busy: asyncio.Task[Any] | None = None
        self.warnings: list[str] = []
        self.described: dict[str, dict[str, Any]] = {}

    async def serve(self, work: Callable[["_Pipe"], None]) -> None:
        try:
            await self._loop.run_in_executor(_writers, work, self)
        finally:
            self._left.set()
            if self._busy:  # the stream cannot be closed while it is being read
                self._busy.cancel()
                await asyncio.wait([self._busy])

    def series(self) -> Iterator[Series]:
        while (response := self._on_loop(self._next)) is not None:
            self.warnings += response.warnings
            if response.HasField("samples"):
                block = Block.unpack(response.samples)
                path, type_ = block.paths[0], word(pb.ValueType, block.type)
                if len(block) or path not in self.described:
                    self.described[path] = {"path": path, "type": type_, "sloped": response.sloped}
                piece = Piece(block, response.state_json, response.labels[:], response.sloped)
                yield Series._unpack([piece])

    def write(self, data: str | bytes) -> int:
        raw = data.encode() if isinstance(data, str) else data
        self._on_loop(lambda: self._outlet.write(raw))
        return len(data)

    def flush(self) -> None:
        pass

    async def _next(self) -> Any:
        return await anext(self._responses, None)

    def _on_loop(self, start: Callable[[], Coroutine[Any, Any, T]]) -> T:
        async def run() -> T:
            if self._left.is_set():
                raise ConnectionResetError
            self._busy = asyncio.current_task()
            try:
                return await start()
            finally:
                self._busy = None

        if not self._left.is_set():
            future = asyncio.run_coroutine_threadsafe(run(), self._loop)
            # The loop may stop without running it, and a waiting thread would keep the process.
            while not self._left.is_set():
                if wait_for([future], 0.5).done and not future.cancelled():
                    return future.result()
        raise ConnectionResetError
