"""Keeps the server running in a process of its own.

Its start takes seconds of Python, and each request is encoded in Python: in the process of `up`,
either would delay a rule.
"""

import asyncio
import logging
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn

from lineshaft import LineshaftError, _retry
from lineshaft._link import AsyncLink
from lineshaft._site import listen
from lineshaft_chassis.service import Node
from lineshaft_northbound.opcua.settings import OpcUa

#: Seconds that the server gets for signing its sessions out.
GRACE = 3.0
_LONGEST_PAUSE = 30.0


async def run(node: Node, link: AsyncLink, settings: OpcUa) -> NoReturn:
    # A port that is taken stops a start, but not a plant that is running.
    port = await _retry.persist("The OPC UA server", lambda: asyncio.to_thread(probe, settings))
    orders = pickle.dumps((settings.model_copy(update={"port": port}), link.site, node.folder))
    pauses = _retry.pauses(_LONGEST_PAUSE)
    while True:
        began = time.monotonic()
        outcome = await _once(orders)
        if time.monotonic() - began > 2 * _LONGEST_PAUSE:
            pauses = _retry.pauses(_LONGEST_PAUSE)
        _retry.log.warning("The OPC UA server has ended (%s). Starting it again.", outcome)
        await asyncio.sleep(next(pauses))


def probe(settings: OpcUa) -> int:
    """The port on which it can listen."""
    try:
        with listen(settings.host, settings.port, "northbound.opcua.port") as socket:
            return int(socket.getsockname()[1])
    except LineshaftError as error:
        raise type(error)(f"northbound.opcua: {error}") from None


async def _once(orders: bytes) -> str:
    try:
        # Popen uses vfork. uvloop's subprocesses fork, which runs gRPC's fork handlers.
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    except OSError as error:
        return str(error.strerror)
    assert child.stdin
    loop, ended = asyncio.get_running_loop(), asyncio.Event()

    def attend() -> None:
        _attend(child, orders)
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(ended.set)

    threading.Thread(target=attend, name="lineshaft-opcua", daemon=True).start()
    try:
        await ended.wait()
    finally:
        # The end of its input stops it, and so does the end of this process, however that comes.
        with suppress(OSError):
            child.stdin.close()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), GRACE)
        finally:
            child.kill()
        await ended.wait()
    return f"signal {-child.returncode}" if child.returncode < 0 else f"status {child.returncode}"


def _attend(child: "subprocess.Popen[bytes]", orders: bytes) -> None:
    """Gives it its orders, and passes on what it says until it has ended."""
    assert child.stdin
    assert child.stdout
    with suppress(OSError, ValueError):
        child.stdin.write(orders)
        child.stdin.flush()
    with child.stdout:
        for raw in child.stdout:
            line = raw.decode(errors="replace").rstrip()
            word, _, rest = line.partition(" ")
            level = logging.getLevelNamesMapping().get(word)
            _retry.log.log(level or logging.WARNING, "OPC UA server: %s", rest if level else line)
    child.wait()
