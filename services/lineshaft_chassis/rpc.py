"""Serving a proto service with a plain class, behind a guard.

A servicer's method takes the request and the Caller, and raises Lineshaft's own errors.
"""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass

from lineshaft import InvalidError, LineshaftError, _wire
from lineshaft_chassis import metrics
from lineshaft_chassis.access import Caller, Guard

log = logging.getLogger("lineshaft")

Context = grpc.aio.ServicerContext[Any, Any]

#: gRPC refuses more than 8 kB of trailers, and may write a byte as three.
_MAX_MESSAGE_BYTES = 2400


def handlers(name: str, servicer: object, guard: Guard) -> grpc.GenericRpcHandler:
    descriptor = _wire.service(name)
    methods = {m.name: _handler(m, getattr(servicer, m.name), guard) for m in descriptor.methods}
    return grpc.method_handlers_generic_handler(descriptor.full_name, methods)


def seconds(wait: int) -> float:
    """The time for which a request asks to be held."""
    if wait < 0:
        raise InvalidError("a wait cannot be negative.")
    return min(wait, _wire.MAX_WAIT) / 1e9


def _handler(method: MethodDescriptor, serve: Callable[..., Any], guard: Guard) -> Any:
    right, succeeded = _wire.right(method), metrics.REQUESTS.labels(method.name, "OK")

    async def admit(context: Context) -> Caller:
        headers: Any = dict(context.invocation_metadata() or ())
        return await guard.admit(method.name, right, headers, context.peer())

    async def refuse(context: Context, error: Exception) -> NoReturn:
        if not isinstance(error, LineshaftError):
            log.error("%s failed", method.full_name, exc_info=error)
            error = LineshaftError(
                f"{method.name} failed inside the server; its log has the cause."
            )
        code = next(code for kind, code in _wire.CODES.items() if isinstance(error, kind))
        metrics.REQUESTS.labels(method.name, code.name).inc()
        text = str(error).encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
        await context.abort(code, text, ((_wire.PROTOCOL_HEADER, _wire.PROTOCOL),))

    async def unary(request: Any, context: Context) -> Any:
        try:
            response = await serve(request, await admit(context))
        except Exception as error:
            await refuse(context, error)
        succeeded.inc()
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
        succeeded.inc()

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
