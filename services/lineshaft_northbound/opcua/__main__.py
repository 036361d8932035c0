"""The server's process. It reads its orders from its input, and ends when that does."""

import asyncio
import gc
import logging
import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from lineshaft import LineshaftError, _retry
from lineshaft._site import Site
from lineshaft_northbound.opcua.outlet import GRACE
from lineshaft_northbound.opcua.settings import OpcUa

_NICENESS = 5


def _watch_parent(stop: threading.Event) -> None:
    while os.read(0, 1):
        pass
    stop.set()
    time.sleep(GRACE)
    os._exit(0)


async def _serve(settings: OpcUa, site: Site, folder: Path, stop: threading.Event) -> None:
    # The standard nodes are many objects, which the collector would walk again and again.
    gc.disable()
    from lineshaft_northbound.opcua import channels, server

    channels.bound_decoding()
    async with server.serving(settings, site, folder):
        gc.freeze()
        gc.enable()
        try:
            await asyncio.to_thread(stop.wait)
        finally:
            stop.set()  # after a failure, that thread would keep the process alive


def main() -> None:
    logging.basicConfig(format="%(levelname)s %(message)s")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    _retry.log.setLevel(logging.INFO)
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)  # where cores are short, rules go first
    try:
        settings, site, folder = pickle.load(sys.stdin.buffer)
    except EOFError:
        return
    stop = threading.Event()
    threading.Thread(target=_watch_parent, args=[stop], daemon=True).start()
    try:
        asyncio.run(_serve(settings, site, folder, stop))
    except LineshaftError as error:
        _retry.log.error("%s", error)
        sys.exit(1)
    os._exit(0)  # freeing every node would only keep the parent waiting


if __name__ == "__main__":
    main()
