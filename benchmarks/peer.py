"""The peer: a bare gRPC server in its own process.

`Store` appends each request to a file and syncs. `Next` adds one to a number, and stores nothing.
"""

import asyncio
import json
import os
import sys
from contextlib import contextmanager

import grpc

METHOD = "/peer/Store"


@contextmanager
def running(folder):
    """Gives its address."""
    from tests.harness import Program

    program = Program([sys.executable, __file__, folder / "peer.bin"]).ready()
    try:
        yield program.url
    finally:
        program.kill()


async def serve(path):
    file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    syncing = None

    async def sync_soon():
        nonlocal syncing
        await asyncio.sleep(0)  # requests that arrive together share the fsync
        syncing = None
        os.fsync(file)

    async def store(request, context):
        nonlocal syncing
        os.write(file, request)
        syncing = syncing or asyncio.create_task(sync_soon())
        await syncing
        return b""

    async def next_(request, context):
        return json.dumps(json.loads(request) + 1).encode()

    server = grpc.aio.server()
    methods = {"Store": grpc.unary_unary_rpc_method_handler(store)}
    methods["Next"] = grpc.unary_unary_rpc_method_handler(next_)
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("peer", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"ready grpc=127.0.0.1:{port}", flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    import uvloop

    uvloop.run(serve(sys.argv[1]))
