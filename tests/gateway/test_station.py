import asyncio
from contextlib import asynccontextmanager, closing, suppress

from lineshaft import v1 as pb
from lineshaft._host import Host
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.outbox import Outbox
from lineshaft_gateway.recorder import Recorder
from lineshaft_gateway.station import Station


def test_station_stops_although_its_drivers_library_swallows_the_cancellation(tmp_path):
    class Deaf:
        scanning = asyncio.Event()

        @asynccontextmanager
        async def connect(self):
            yield self

        async def scan(self, clock):
            self.scanning.set()
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(600)
            return []

    async def main(recorder):
        device, host = pb.Device(path="a"), Host(None, pb.Hello(), None)
        host.offer(device)
        task = asyncio.create_task(Station(Configured(device, Deaf(), 10**9), host, recorder).run())
        await Deaf.scanning.wait()
        task.cancel()
        await asyncio.wait([task], timeout=10)
        return task.cancelled()

    with closing(Recorder(Outbox(tmp_path / "outbox", 10**6), tmp_path / "notes")) as recorder:
        assert asyncio.run(main(recorder))
