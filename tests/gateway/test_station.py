import asyncio
from contextlib import closing, suppress

from lineshaft import v1 as pb
from lineshaft._host import Host
from lineshaft.drivers import DeviceSettings, Driver
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.outbox import Outbox
from lineshaft_gateway.recorder import Recorder
from lineshaft_gateway.station import Station


def test_station_stops_although_its_drivers_library_swallows_the_cancellation(tmp_path):
    class Deaf(Driver):
        scanning = asyncio.Event()

        async def scan(self):
            self.scanning.set()
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(600)

    async def main(recorder):
        device = Configured("a", Deaf, DeviceSettings(url="deaf://"), {})
        station = Station(device, Host(None, pb.Hello(), None), recorder, lambda path: False)
        task = asyncio.create_task(station.run())
        await Deaf.scanning.wait()
        task.cancel()
        await asyncio.wait([task], timeout=10)
        return task.cancelled()

    with closing(Recorder(Outbox(tmp_path / "outbox", 10**6), tmp_path / "notes")) as recorder:
        assert asyncio.run(main(recorder))
