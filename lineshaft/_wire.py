"""What clients and servers agree on beyond the protos."""

from functools import cache

import grpc
from google.protobuf import descriptor_pool
from google.protobuf.descriptor import Descriptor, MethodDescriptor, ServiceDescriptor

from lineshaft import _errors
from lineshaft._times import MINUTE
from lineshaft.v1 import access_pb2

#: Rises only when an older peer could no longer be served correctly.
PROTOCOL = "1"
PROTOCOL_HEADER = "lineshaft-protocol"
MAX_MESSAGE = 16 << 20
#: Small messages share one of about this size, since gRPC costs more than what they say.
BUNDLE_BYTES = 1 << 20
#: The longest that one request may be held.
MAX_WAIT = MINUTE
KEEPALIVE_MS = 5000
#: The characters of an idempotency key.
MAX_KEY = 200

CODES: dict[type[_errors.LineshaftError], grpc.StatusCode] = {
    _errors.InvalidError: grpc.StatusCode.INVALID_ARGUMENT,
    _errors.NotFoundError: grpc.StatusCode.NOT_FOUND,
    _errors.ConflictError: grpc.StatusCode.FAILED_PRECONDITION,
    _errors.UnauthenticatedError: grpc.StatusCode.UNAUTHENTICATED,
    _errors.DeniedError: grpc.StatusCode.PERMISSION_DENIED,
    _errors.UnavailableError: grpc.StatusCode.UNAVAILABLE,
    _errors.FullError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    _errors.LineshaftError: grpc.StatusCode.INTERNAL,
}

#: For both ends. The pings find a link that was cut without being closed.
OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE),
    ("grpc.keepalive_time_ms", KEEPALIVE_MS),
    ("grpc.keepalive_timeout_ms", 2 * KEEPALIVE_MS),
    ("grpc.http2.ping_timeout_ms", 2 * KEEPALIVE_MS),
    ("grpc.http2.max_pings_without_data", 0),
]


def service(name: str) -> ServiceDescriptor:
    found: ServiceDescriptor = descriptor_pool.Default().FindServiceByName(f"lineshaft.v1.{name}")
    return found


def served_by(descriptor: ServiceDescriptor) -> str:
    return str(descriptor.GetOptions().Extensions[access_pb2.served_by])  # type: ignore[index]


def right(method: MethodDescriptor) -> int:
    return int(method.GetOptions().Extensions[access_pb2.right])  # type: ignore[index]


@cache
def route(request: Descriptor) -> tuple[str, str]:
    """The service and the method that take a request. `buf lint` sees to it that there is one."""
    return next(
        (served_by(descriptor), f"/{descriptor.full_name}/{method.name}")
        for descriptor in request.file.services_by_name.values()
        for method in descriptor.methods
        if method.input_type is request
    )
