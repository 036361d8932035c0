"""An OPC UA server that plays rows of numbers, without security.

Each column is a Double with its name as its id, in namespace 2, and `row` counts from 1. There
are also `Setpoint`, which can be written, and the method `Raise`, which adds to it.
"""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from lineshaft import ConflictError
from lineshaft_gateway.opcua.addresses import Address, node_id
from lineshaft_gateway.opcua.session import make
from lineshaft_gateway.opcua.settings import PORT
from lineshaft_gateway.playback import Options, Playback
from lineshaft_gateway.transports import Endpoint

NAMESPACE = "urn:lineshaft:simulator"
_INDEX = 2
#: Seconds in which a subscriber has fetched the last row.
_LAST_MESSAGE = 1.2


@asynccontextmanager
async def serve(playback: Playback, options: Options) -> AsyncIterator[dict[str, Any]]:
    place = Endpoint(options.host, PORT if options.port is None else options.port)
    asyncio.get_running_loop().set_exception_handler(_unless_client_has_left)
    server: Any = Server()
    await server.init()
    server.set_server_name("Simulator")
    server.set_endpoint(f"opc.tcp://{place}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    await _furnish(server, playback)
    try:
        await server.start()
    except OSError:
        raise ConflictError(
            f"cannot listen on {place}. Choose another with --port (0 picks a free one)."
        ) from None
    signals: dict[str, Any] = {name: {"at": _at(name)} for name in (*playback.names, "row")}
    signals[_free("setpoint", signals)] = {"at": _at("Setpoint"), "writable": True}
    try:
        async with asyncio.TaskGroup() as group:
            playing = group.create_task(_play(server, playback))
            yield {
                "url": f"opc.tcp://{Endpoint(place.host, server.bserver.port)}",
                "every": "100ms",
                "signals": signals,
                "operations": {_free("raise", signals): {"method": _at("Raise")}},
            }
            playing.cancel()
        if playback.finished.is_set():
            await asyncio.sleep(_LAST_MESSAGE)
    finally:
        await server.stop()


def _unless_client_has_left(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """asyncua goes on publishing to a closed connection, which uvloop answers with an error."""
    if "the handler is closed" not in str(context.get("exception")):
        loop.default_exception_handler(context)


def _at(name: str) -> str:
    return str(Address(NAMESPACE, name))


def _free(name: str, taken: dict[str, Any]) -> str:
    return _free(f"{name}_", taken) if name in taken else name


def _values(row: dict[str, float], number: int) -> dict[str, ua.DataValue]:
    now, lacking = datetime.now(UTC), make(ua.StatusCode, value=StatusCodes.BadNoData)
    variants = {name: ua.Variant(value, ua.VariantType.Double) for name, value in row.items()}
    variants["row"] = ua.Variant(number, ua.VariantType.Int64)
    return {
        name: make(
            ua.DataValue,
            Value=variant,
            StatusCode=ua.StatusCode() if math.isfinite(variant.Value) else lacking,
            SourceTimestamp=now,
        )
        for name, variant in variants.items()
    }


async def _furnish(server: Any, playback: Playback) -> None:
    await server.register_namespace(NAMESPACE)
    objects = server.nodes.objects

    def names(name: str) -> tuple[ua.NodeId, Any]:
        return node_id(name, _INDEX), make(ua.QualifiedName, Name=name, NamespaceIndex=_INDEX)

    def number(name: str) -> list[Any]:
        return [make(ua.Argument, Name=name, DataType=node_id(ObjectIds.Double))]

    async def raise_by(_: ua.NodeId, by: ua.Variant) -> list[ua.Variant]:
        await setpoint.write_value(value := await setpoint.read_value() + by.Value)
        return [ua.Variant(value, ua.VariantType.Double)]

    for name, value in _values(playback.row(0), 1).items():
        await objects.add_variable(*names(name), value.Value)
        await server.write_attribute_value(node_id(name, _INDEX), value)
    setpoint = await objects.add_variable(*names("Setpoint"), 20.0)
    await setpoint.set_writable()
    unit = make(ua.EUInformation, DisplayName=ua.LocalizedText("°C"))
    await setpoint.add_property(node_id("Setpoint.Unit", _INDEX), "0:EngineeringUnits", unit)
    await objects.add_method(*names("Raise"), raise_by, number("by"), number("setpoint"))


async def _play(server: Any, playback: Playback) -> None:
    subscriptions = server.iserver.subscription_service.subscriptions
    while not any(each.monitored_item_srv._monitored_items for each in subscriptions.values()):
        await asyncio.sleep(0.02)
    number = 0
    async for row in playback.rows():
        number += 1
        for name, value in _values(row, number).items():
            await server.write_attribute_value(node_id(name, _INDEX), value)
