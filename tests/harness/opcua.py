"""An OPC UA server on a thread, with the habits of a PLC that asyncua's own lacks."""

import asyncio
import dataclasses
import inspect
import itertools
import logging
import threading
from datetime import UTC, datetime, timedelta
from unittest import mock

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server import binary_server_asyncio
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from tests.harness.processes import until

URI, OTHER = "urn:test:press", "urn:test:other"
LIMITS = {
    "Read": ("MaxNodesPerRead", "NodesToRead"),
    "Browse": ("MaxNodesPerBrowse", "NodesToBrowse"),
    "CreateMonitoredItems": ("MaxMonitoredItemsPerCall", "ItemsToCreate"),
}

logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


def _with_null_arrays(structure):
    """A server may send an empty array as null (Part 6, 5.2.5), and asyncua's never does."""
    if isinstance(structure, list):
        return [_with_null_arrays(each) for each in structure] or None
    if not dataclasses.is_dataclass(structure) or "uaprotocol" not in type(structure).__module__:
        return structure
    names = [each.name for each in dataclasses.fields(structure) if each.init]
    return dataclasses.replace(
        structure, **{name: _with_null_arrays(getattr(structure, name)) for name in names}
    )


class _Processor(UaProcessor):
    """Has operation limits and two continuation points, and answers while a method runs."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.press, self.pages, self.points = self.iserver.press, {}, itertools.count()
        self.press.processors.append(self)
        issue = self._connection.open

        def by_its_clock(parameters, server):
            parameters.RequestedLifetime = self.press.token_lifetime
            result = issue(parameters, server)
            result.SecurityToken.CreatedAt += self.press.skew
            self.press.renewals += parameters.RequestType == ua.SecurityTokenRequestType.Renew
            return result

        self._connection.open, self.methods = by_its_clock, []

    def send_response(self, handle, sequence, response, *rest, **keys):
        if isinstance(response, ua.PublishResponse | ua.CallResponse):
            response = _with_null_arrays(response)
        super().send_response(handle, sequence, response, *rest, **keys)

    async def _process_message(self, typeid, header, sequence, body):
        service = ua.ObjectIdNames[typeid.Identifier].partition("Request_")[0]
        if service == "Call":
            running = super()._process_message(typeid, header, sequence, body)
            self.methods.append(asyncio.create_task(running))
            return True
        if service not in (*LIMITS, "BrowseNext", "Write"):
            return await super()._process_message(typeid, header, sequence, body)
        given = struct_from_binary(getattr(ua, f"{service}Parameters"), body.copy())
        if service in LIMITS and len(getattr(given, LIMITS[service][1])) > self.press.limit:
            self.press.excesses += 1
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        if service == "Write":
            self.press.writes += given.NodesToWrite
        if service == "Browse":
            response = ua.BrowseResponse()
            response.Results = [self._page(r.References) for r in await self.session.browse(given)]
        elif service == "BrowseNext":
            response, [point] = ua.BrowseNextResponse(), given.ContinuationPoints
            rest = self.pages.pop(point)
            response.Parameters.Results = [
                self._page([] if given.ReleaseContinuationPoints else rest)
            ]
        else:
            return await super()._process_message(typeid, header, sequence, body)
        self.send_response(header.RequestHandle, sequence, response)
        return True

    def _page(self, references):
        result, size = ua.BrowseResult(), self.press.page
        if len(references) > size:
            if len(self.pages) >= 2:
                return ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints))
            result.ContinuationPoint = str(next(self.points)).encode()
            self.pages[result.ContinuationPoint] = references[size:]
        result.References = references[:size]
        return result


class Press:
    """Namespace 2 is URI and 3 is OTHER. A node's id is its name as text."""

    def __init__(self, certificate=None, key=None):
        self.limit, self.page, self.token_lifetime, self.skew = 40, 7, 3_600_000, timedelta()
        self.writes, self.calls, self.logins, self.processors = [], [], [], []
        self.excesses = self.renewals = 0
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._patch = mock.patch.object(binary_server_asyncio, "UaProcessor", _Processor)
        self._files = certificate, key

    def __enter__(self):
        self._patch.start()
        self._thread.start()
        self.run(self._start(*self._files))
        return self

    def __exit__(self, *_):
        self.run(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._patch.stop()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.logins.append((username, password))
        return User(UserRole.User) if not username or password == "s3cret" else None

    def node(self, name, index=2):
        return self.server.get_node(ua.NodeId(name, index)) if name else self.server.nodes.objects

    def _names(self, name, label, index):
        label = name.rpartition(".")[2] if label is None else label
        return ua.NodeId(name, index), ua.QualifiedName(label, index)

    def folder(self, name, parent=None, *, label=None, index=2):
        parent = self.node(parent or name.rpartition(".")[0], index)
        return self.run(parent.add_object(*self._names(name, label, index)))

    def variable(self, name, value, kind=None, *, label=None, index=2, unit=None, **keys):
        """It lies below the node whose name comes before its last dot."""
        parent = self.node(name.rpartition(".")[0], index)
        variant = ua.Variant(value, kind and ua.VariantType[kind])
        node = self.run(parent.add_variable(*self._names(name, label, index), variant, **keys))
        self.run(node.set_writable())
        self.run(node.write_value_rank(1 if variant.is_array else -1))
        if unit:
            unit = ua.EUInformation(DisplayName=ua.LocalizedText(unit))
            self.run(node.add_property(ua.NodeId(f"{name}#", index), "0:EngineeringUnits", unit))
        return node

    def method(self, name, function, inputs=None, outputs=None, index=2):
        """Arguments are given by name and type."""

        async def run(_, *arguments):
            self.calls.append((name, index, *arguments))
            result = function(*[each.Value for each in arguments])
            return await result if inspect.isawaitable(result) else result

        arguments = [
            [
                ua.Argument(
                    key, ua.NodeId(getattr(ua.ObjectIds, kind.strip("[]"))), kind.count("[") or -1
                )
                for key, kind in (side or {}).items()
            ]
            for side in (inputs, outputs)
        ]
        parent = self.node(name.rpartition(".")[0], index)
        return self.run(parent.add_method(*self._names(name, None, index), run, *arguments))

    def set(self, name, value, *, status="Good", time=None, index=2):
        time = time or datetime.now(UTC) + self.skew
        value = ua.DataValue(ua.Variant(value), ua.StatusCode(status), SourceTimestamp=time)
        self.run(self.server.write_attribute_value(ua.NodeId(name, index), value))

    def number_namespaces(self, *uris):
        table = self.server.nodes.namespace_array
        self.run(table.write_value([*self.run(table.read_value())[:2], *uris]))

    @property
    def subscriptions(self):
        return self.server.iserver.subscription_service.subscriptions

    def subscription_to(self, name):
        """The number of the newest, or 0."""
        numbers = [
            number
            for number, each in list(self.subscriptions.items())
            for item in list(each.monitored_item_srv._monitored_items.values())
            if item.read_value_id.NodeId.Identifier == name
        ]
        return max(numbers, default=0)

    async def _start(self, certificate, key):
        self.server = server = Server(user_manager=self)
        server.iserver.press = self
        await server.init()
        server.set_server_name("Test Press")
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        if certificate:
            await server.load_certificate(certificate)
            await server.load_private_key(key, format="pem")
        for uri in (URI, OTHER):
            await server.register_namespace(uri)
        for name, _ in LIMITS.values():
            node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}")
            await server.get_node(node).write_value(self.limit, ua.VariantType.UInt32)
        await server.start()
        self.port = server.bserver.port
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    async def _stop(self):
        await self.server.stop()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


def latest(plant, device):
    """By signal: its value, or its status code's name where it is bad."""
    return {
        each.path.removeprefix(f"{device}/"): (
            ua.StatusCode(each.status).name if each.quality == "bad" else each.value
        )
        for each in plant.latest(f"{device}/#")
    }


def shows(plant, device, **wanted):
    """Waits for these values."""
    seen = {}

    def there():
        seen.update(latest(plant, device))
        return all(name in seen and seen[name] == value for name, value in wanted.items())

    try:
        until(there)
    except AssertionError:
        raise AssertionError(f"{device} shows {seen}, and not {wanted}") from None
    return seen
