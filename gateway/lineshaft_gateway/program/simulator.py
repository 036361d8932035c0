"""A program that prints a line of JSON for each row."""

import asyncio
import json
import math
import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from lineshaft_gateway.playback import Options, Playback


@asynccontextmanager
async def serve(playback: Playback, options: Options) -> AsyncIterator[dict[str, Any]]:
    printing = asyncio.create_task(_print(playback))
    try:
        yield {
            "url": "exec://",
            "stream": _own_command(),
            "signals": {name: {"type": "float"} for name in playback.names},
            "operations": {
                "say": {"inputs": {"text": "string"}, "run": ["printf", "%s", "${text}"]}
            },
        }
    finally:
        printing.cancel()


async def _print(playback: Playback) -> None:
    try:
        async for row in playback.rows():
            values = {name: value if math.isfinite(value) else None for name, value in row.items()}
            print(json.dumps(values), flush=True)
    except BrokenPipeError:
        # Python would complain of the pipe once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        playback.finished.set()


def _own_command() -> list[str]:
    """As it works from any folder."""
    words = [part for word in sys.argv for part in word.split("=", word.startswith("--replay="))]
    files = [0, *(index + 1 for index, word in enumerate(words) if word == "--replay")]
    return [str(Path(word).absolute()) if i in files else word for i, word in enumerate(words)]
