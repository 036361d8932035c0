"""The gateway as a service."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from typing import NoReturn

from lineshaft import LineshaftError, _durable
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._host import Host
from lineshaft._link import AsyncLink
from lineshaft._model import new_id
from lineshaft._samples import Block
from lineshaft_chassis import metrics
from lineshaft_chassis.service import Apply, Node, Service
from lineshaft_definitions import device_types
from lineshaft_definitions.plant import Plant
from lineshaft_gateway.adoption import Adoption
from lineshaft_gateway.configuration import Configured, configure
from lineshaft_gateway.connecting.desk import Desk
from lineshaft_gateway.fleet import Fleet
from lineshaft_gateway.outbox import Outbox
from lineshaft_gateway.recorder import Recorder
from lineshaft_gateway.scout import Scout
from lineshaft_gateway.sightings import Server, server_of

#: Seconds for which the start waits for devices, and the first samples for the registry.
_START_WAIT = 1.5


@asynccontextmanager
async def open_service(node: Node, link: AsyncLink) -> AsyncIterator[Service]:
    outbox = Outbox(node.folder / "outbox", node.plant.settings.limits.outbox)
    metrics.BACKLOG.labels("outbox").set_function(lambda: outbox.size)
    id_file = node.folder / "gateway.id"
    try:
        if not id_file.exists():
            _durable.replace(id_file, new_id())
        id_, recorder = id_file.read_text().strip(), Recorder(outbox, node.folder / "gateway.last")
    except OSError as error:
        raise LineshaftError(f"cannot use {error.filename}: {error.strerror}.") from None
    with closing(recorder):
        gateway = Gateway(node, link, id_, outbox, recorder)
        tasks = [gateway.attach, gateway.publish, gateway.note_time, outbox.tidy, gateway.fleet.run]
        tasks += [gateway.scout.browse, gateway.scout.report, gateway.desk.run]
        yield Service(
            {"GatewayService": gateway}, tasks, [gateway.host.settled.wait], prepare=gateway.prepare
        )


class Gateway:
    def __init__(
        self, node: Node, link: AsyncLink, id: str, outbox: Outbox, recorder: Recorder
    ) -> None:
        self._node, self._link, self._outbox, self._recorder = node, link, outbox, recorder
        name = f"the gateway on {socket.gethostname()}"
        hello = pb.Hello(host_id=id, instance=new_id(), name=name)
        self.host = Host(
            link,
            hello,
            lambda call: self.fleet.call(call),
            lambda claimed: self.fleet.claimed(claimed),
            clock=recorder.clock,
        )
        self._adoption = Adoption(node.folder / "found.json")
        self._listed, self._site = configure(node.plant), node.plant.settings.site
        self._adopted = self._adoption.devices(self._site)
        self._servers = _servers(self._listed)
        self.desk: Desk = Desk(node, link, hello, self._own, self._change)
        self.fleet: Fleet = Fleet(self.host, recorder, self._devices())
        self.scout = Scout(node, link, hello, self._adoption, lambda: self._servers, self._adopt)
        self.host.set_types(_types(node.plant))
        #: The devices offered when the last attempt to publish succeeded, or None after a failure.
        self._offers: int | None = None

    def prepare(self, plant: Plant) -> Apply:
        devices, types = configure(plant), _types(plant)

        async def apply() -> dict[str, list[str]]:
            self.host.set_types(types)
            self._listed, self._servers = devices, _servers(devices)
            if self._site != plant.settings.site:
                self._site = plant.settings.site
                self._adopted = await asyncio.to_thread(self._adoption.devices, self._site)
            self.desk.closed = not plant.settings.connections
            return self._change()

        return apply

    async def _adopt(self) -> None:
        self._adopted = await asyncio.to_thread(self._adoption.devices, self._site)
        self._change()

    def _change(self) -> dict[str, list[str]]:
        return self.fleet.change(self._devices())

    def _own(self) -> dict[str, Configured]:
        """An entry in the plant file takes the place of a found device with the same path."""
        return {each.path: each for each in (*self._adopted, *self._listed)}

    def _devices(self) -> list[Configured]:
        return list(({each.path: each for each in self.desk.devices()} | self._own()).values())

    async def attach(self) -> None:
        # Claiming a device as offline would fail the calls that have waited out a restart.
        with suppress(TimeoutError):
            async with asyncio.timeout(_START_WAIT):
                for station in list(self.fleet.stations.values()):
                    await station.tried.wait()
        await self.host.run(say_goodbye="registry" not in self._node.services)

    async def publish(self) -> NoReturn:
        await self._outbox.send(self._send, self._recorder.confess_damage)

    async def _send(self, request: pb.PublishRequest) -> None:
        if (offers := self.host.offers) != self._offers:
            # A rule that fires on the first fresh sample should find this gateway's devices.
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * _START_WAIT):
                    await self.host.settled.wait()
        if self.fleet.foreign:
            self._leave_out_foreign(request)
        self._offers = None
        await self._link.ask(request, pb.PublishResponse)
        self._offers = offers

    def _leave_out_foreign(self, request: pb.PublishRequest) -> None:
        """What this run has scanned of devices that turned out to be another's."""
        for batch in request.batches:
            if batch.producer == self._recorder.producer.id:
                blocks = map(Block.unpack, batch.samples)
                own = [
                    b.where([path not in self.fleet.foreign for path in b.paths]) for b in blocks
                ]
                del batch.samples[:]
                batch.samples.extend(block.pack() for block in own if len(block))

    async def note_time(self) -> NoReturn:
        while True:
            await asyncio.sleep(1)
            self._recorder.flush()

    async def DescribeGateway(
        self, request: pb.DescribeGatewayRequest, caller: Caller
    ) -> pb.DescribeGatewayResponse:
        return pb.DescribeGatewayResponse(
            devices=[channel.path for channel in self.fleet.channels()],
            outbox_bytes=self._outbox.size,
            outbox_limit_bytes=self._outbox.limit,
        )


def _servers(devices: list[Configured]) -> set[Server]:
    return {server for each in devices if (server := server_of(each.settings.url))}


def _types(plant: Plant) -> dict[str, str]:
    return device_types.parents(plant.settings.types, plant.document)
