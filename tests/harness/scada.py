"""The OPC UA server on a thread, and asyncua's client as a SCADA system."""

import asyncio
import functools
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager

from asyncua import Client, ua

from lineshaft._site import Site
from lineshaft_northbound.opcua import server
from lineshaft_northbound.opcua.settings import OpcUa


@contextmanager
def serving(site, **settings):
    """Gives its URL."""
    started, stop = Future(), threading.Event()
    own = Site(site.url, None, site.data, "tokens/northbound.token")

    async def main():
        try:
            async with server.serving(OpcUa(port=0, **settings), own, site.data) as port:
                started.set_result(port)
                await asyncio.to_thread(stop.wait)
        except Exception as error:
            started.set_exception(error)

    thread = threading.Thread(target=asyncio.run, args=[main()])
    thread.start()
    try:
        yield f"opc.tcp://127.0.0.1:{started.result(120)}"
    finally:
        stop.set()
        thread.join()


def client(url, token, timeout=60):
    made = Client(url, timeout=timeout, watchdog_intervall=3600)
    if token is not None:
        made.set_user("scada")
        made.set_password(token)
    return made


def node(client, path):
    return client.get_node(ua.NodeId(path, 2))


def in_loop(test):
    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run


async def eventually(ask, wanted, seconds=60):
    end = time.monotonic() + seconds
    while (found := await ask()) != wanted and time.monotonic() < end:
        await asyncio.sleep(0.05)
    assert found == wanted


def plain(value):
    return value.Value.Value, value.StatusCode.name


async def shows(client, path, value, status="Good"):
    async def read():
        return plain(await node(client, path).read_data_value(raise_on_bad_status=False))

    await eventually(read, (value, status))


async def names(parent):
    return [each.BrowseName.Name for each in await parent.get_children_descriptions()]


class Screen:
    """What a subscription has told."""

    def __init__(self):
        self.seen = []

    async def watch(self, client, path, **options):
        self.subscription = await client.create_subscription(50, self)
        options = {"queuesize": 100, "sampling_interval": 0} | options
        await self.subscription.subscribe_data_change(node(client, path), **options)
        return self

    def datachange_notification(self, node, value, data):
        self.seen.append(plain(data.monitored_item.Value))

    async def shows(self, value, status="Good"):
        async def last():
            return self.seen[-1:]

        await eventually(last, [(value, status)])
