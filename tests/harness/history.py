"""The historian's store without a server around it."""

from lineshaft import v1 as pb


async def write(store, blocks):
    entry = pb.Entry(samples=[block.pack() for block in blocks])
    await store.take(pb.SubscribeResponse(entries=[entry], position=store.kept + 1))
