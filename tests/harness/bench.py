import asyncio
from contextlib import asynccontextmanager

from lineshaft import _times
from lineshaft import v1 as pb
from lineshaft._host import Host, Invocation
from lineshaft._samples import Block
from lineshaft.drivers import Driver
from lineshaft_gateway.channel import Channel, Surroundings
from lineshaft_gateway.complaints import Complaints
from lineshaft_gateway.configuration import Configured
from lineshaft_gateway.fleet import Fleet
from lineshaft_gateway.recorder import Recorder
from lineshaft_gateway.station import end


class Bench:
    """The gateway's core in the test's own event loop, with a clock that the test moves."""

    #: As the recorder's outbox.
    has_room, waits_in_memory = True, False

    def __init__(self, folder):
        self.now, self._batches = 1_800_000_000 * 10**9, []
        self.append = self._batches.append
        self.recorder, self.host = Recorder(self, folder / "notes"), Host(None, pb.Hello(), None)
        self.recorder.clock = lambda: self.now

    def wait(self, seconds):
        self.now += round(seconds * 1e9)

    def samples(self, name):
        """By time, of which each holds the one that was written last."""
        self.recorder.flush()
        blocks = (Block.unpack(each) for batch in self._batches for each in batch.samples)
        found = {s.time_ns: s for b in blocks for s in b.samples() if s.path == f"d/{name}"}
        return [found[moment] for moment in sorted(found)]

    def values(self, name):
        return [sample.value for sample in self.samples(name)]

    def channel(self, **keys):
        """The feed of a device whose link is up."""
        around = Surroundings(device(**keys), self.host, self.recorder, Complaints(), None)
        channel = Channel("d", around)
        channel.begin()
        channel.link_up()
        return channel

    @asynccontextmanager
    async def fleet(self, *devices):
        fleet = Fleet(self.host, self.recorder, devices)
        running = asyncio.create_task(fleet.run())
        try:
            async with asyncio.timeout(30):
                yield fleet
        finally:
            await end([running])


def device(driver=Driver, operations=None, **keys):
    settings = driver.Settings.model_validate({"url": "bench://"} | keys)
    return Configured("d", driver, settings, operations or {}, "", repr(keys))


def invocation(member, seconds=60, **arguments):
    return Invocation("id", "d", member, arguments, "", _times.monotonic() + int(seconds * 1e9), 0)


async def eventually(condition):
    while not condition():
        await asyncio.sleep(0.001)
