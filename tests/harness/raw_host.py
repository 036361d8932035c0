import itertools
import queue
import time

import grpc

from lineshaft import v1 as pb
from lineshaft.v1.registry_pb2_grpc import RegistryServiceStub


def described(path, *signals, operations=(), **fields):
    """A signal is a message, or the name of a float."""
    signals = [
        pb.Signal(name=each, type=pb.VALUE_TYPE_FLOAT) if isinstance(each, str) else each
        for each in signals
    ]
    operations = [pb.Operation(name=each) if isinstance(each, str) else each for each in operations]
    return pb.Device(path=path, signals=signals, operations=operations, **{"online": True} | fields)


class RawHost:
    """A host that says only what the test tells it to, and heartbeats."""

    _instances = itertools.count()

    def __init__(self, site, id):
        self._channel, self._outgoing = grpc.insecure_channel(site.url), queue.Queue()
        self.dispatched = []
        self._send(hello=pb.Hello(host_id=id, instance=f"raw{next(self._instances)}", name=id))
        headers = [("authorization", f"Bearer {site.admin_token}")]
        stub = RegistryServiceStub(self._channel)
        self._answers = stub.Attach(self._requests(), metadata=headers, timeout=120)
        self.next("welcome")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.leave()

    def _requests(self):
        while True:
            try:
                request = self._outgoing.get(timeout=0.5)
            except queue.Empty:
                request = pb.AttachRequest()
            request.monotonic, request.time = time.monotonic_ns(), time.time_ns()
            yield request
            if request.HasField("goodbye"):
                return

    def _send(self, **body):
        self._outgoing.put(pb.AttachRequest(**body))

    def next(self, kind):
        for answer in self._answers:
            if answer.HasField("dispatch"):
                self.dispatched.append(answer.dispatch)
            if answer.HasField(kind):
                return getattr(answer, kind)
        raise AssertionError(f"the stream ended without a {kind}")

    def claim(self, *devices, **fields):
        self._send(claim=pb.Claim(devices=devices, **fields))
        return self.next("claimed")

    def presence(self, path, online):
        self._send(presence=pb.Presence(path=path, online=online))
        self.claim()

    def leave(self):
        self._send(goodbye=pb.Goodbye())
        try:
            list(self._answers)
        except grpc.RpcError as error:
            ended = error.details()
            assert "lease has ended" in ended or "claim it anew" in ended, ended
        self._channel.close()
