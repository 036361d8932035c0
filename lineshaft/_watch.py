"""A live subscription, one object at a time."""

import math
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, suppress

from lineshaft import v1 as pb
from lineshaft._errors import GapError, UnavailableError
from lineshaft._link import Link
from lineshaft._model import Event, Sample


async def follow(link: Link, request: pb.SubscribeRequest) -> AsyncGenerator[Sample | Event, None]:
    while True:
        with suppress(UnavailableError):
            async with aclosing(link.stream(request, pb.SubscribeResponse, math.inf)) as answers:
                async for answer in answers:
                    for item in _items(answer):
                        yield item
                    request.after = answer.position


def _items(answer: pb.SubscribeResponse) -> Iterator[Sample | Event]:
    from lineshaft._samples import ERASED, Block

    if answer.gap:
        raise GapError(
            "the watcher fell behind, and the log has been trimmed. "
            "What it missed is in the history."
        )
    for entry in answer.entries:
        if entry.HasField("event"):
            yield Event._unpack(entry.event)
        for samples in entry.samples:
            if samples.type != ERASED:
                yield from Block.unpack(samples).samples()
