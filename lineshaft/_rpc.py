"""Serving a proto service with a plain class, behind a guard.

A servicer's method takes the request and the Caller, and raises Lineshaft's own errors.
"""

import logging
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import aclosing
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from lineshaft import _wire
from lineshaft._access import Caller, Guard
from lineshaft._errors import InvalidError, LineshaftError

log = logging.getLogger("lineshaft")

Context = grpc.aio.ServicerContext[Any, Any]

#: gRPC refuses more than 8 kB of trailers, and may write a byte as three.
_MAX_MESSAGE_BYTES = 2400


#: Is told of each request that has ended: its method and its status code.
Count = Callable[[str, str], object]


def new_server() -> grpc.aio.Server:
    options = [
        *_wire.OPTIONS,
        ("grpc.http2.min_ping_interval_without_data_ms", _wire.KEEPALIVE_MS // 2),
        ("grpc.keepalive_permit_without_calls", 1),
        # By default gRPC lets a second server share the port, and splits the clients between them.
        ("grpc.so_reuseport", 0),
    ]
    return grpc.aio.server(options=options)


async def add_standard_services(server: grpc.aio.Server, names: Iterable[str]) -> Any:
    """Health and reflection for these proto services. Gives the health servicer."""
    protos, checks = [_wire.service(name).full_name for name in names], health.aio.HealthServicer()
    for proto in protos:
        await checks.set(proto, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection(
        [*protos, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    return checks


def handlers(
    name: str, servicer: object, guard: Guard, count: Count = lambda method, code: None
) -> grpc.GenericRpcHandler:
    descriptor = _wire.service(name)
    methods = {
        m.name: _handler(m, getattr(servicer, m.name), guard, count) for m in descriptor.methods
    }
    return grpc.method_handlers_generic_handler(descriptor.full_name, methods)


def seconds(wait: int) -> float:
    """The time for which a request asks to be held."""
    if wait < 0:
        raise InvalidError("a wait cannot be negative.")
    return min(wait, _wire.MAX_WAIT) / 1e9


def refusal(method: str, error: BaseException) -> tuple[grpc.StatusCode, str]:
    if not isinstance(error, LineshaftError):
        log.error("%s failed", method, exc_info=error)
        error = LineshaftError(f"{method} failed inside the server; its log has the cause.")
    code = next(code for kind, code in _wire.CODES.items() if isinstance(error, kind))
    return code, str(error).encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")


def _handler(
    method: MethodDescriptor, serve: Callable[..., Any], guard: Guard, count: Count
) -> Any:
    right = _wire.right(method)

    async def admit(context: Context) -> Caller:
        headers: Any = dict(context.invocation_metadata() or ())
        return await guard.admit(method.name, right, headers, context.peer())

    async def refuse(context: Context, error: Exception) -> NoReturn:
        code, text = refusal(method.name, error)
        count(method.name, code.name)
        await context.abort(code, text, ((_wire.PROTOCOL_HEADER, _wire.PROTOCOL),))

    async def unary(request: Any, context: Context) -> Any:
        try:
            response = await serve(request, await admit(context))
        except Exception as error:
            await refuse(context, error)
        count(method.name, "OK")
        return response

    async def stream(request: Any, context: Context) -> None:
        try:
            responses: AsyncIterator[Any]
            async with aclosing(serve(request, await admit(context))) as responses:
                async for response in responses:
                    try:
                        await context.write(response)
                    except Exception:  # gRPC has no public type for "the client has left"
                        return
        except Exception as error:
            await refuse(context, error)
        count(method.name, "OK")

    kind: Any = grpc.unary_unary_rpc_method_handler
    if method.client_streaming:
        kind = grpc.stream_stream_rpc_method_handler
    elif method.server_streaming:
        kind = grpc.unary_stream_rpc_method_handler
    return kind(
        stream if method.server_streaming else unary,
        GetMessageClass(method.input_type).FromString,
        GetMessageClass(method.output_type).SerializeToString,
    )
