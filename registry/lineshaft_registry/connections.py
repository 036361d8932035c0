"""The connection service: devices that people add through the API, and their gateways run."""

import asyncio
import json
import time
from functools import partial
from typing import Any

import sqlalchemy as sa

from lineshaft import _paths
from lineshaft import v1 as pb
from lineshaft._access import Caller
from lineshaft._errors import MAX_ERROR
from lineshaft._model import new_event
from lineshaft_chassis.announcer import Announcer
from lineshaft_chassis.database import Database
from lineshaft_registry import aliases, wiring
from lineshaft_registry.gateways import Contact, Gateways
from lineshaft_registry.schema import connections
from lineshaft_registry.wiring import Keys, Wiring

#: Seconds for which a gateway's question is held, and a change waits for its gateway to have it.
_HOLD, _DELIVERY = 5.0, 5.0
#: Seconds for which one event stands for a person's previews of one url.
_AUDIT_PAUSE = 600.0
_PAGE = 500


class Connections:
    def __init__(self, database: Database, announcer: Announcer) -> None:
        self._database, self._announcer = database, announcer
        self._gateways, self._wiring = Gateways(), Wiring(announcer)
        self._audited: dict[tuple[str, ...], float] = {}

    async def load(self) -> "Connections":
        await self._wiring.load(self._database)
        return self

    async def ListGateways(
        self, request: pb.ListGatewaysRequest, caller: Caller
    ) -> pb.ListGatewaysResponse:
        query = sa.select(connections.c.gateway, connections.c.gateway_name).distinct()
        named = await self._database.read(lambda c: c.execute(query).all())
        found = {id_: self._gateway(id_, name) for id_, name in named}
        found |= {id_: c.describe() for id_, c in self._gateways.known.items() if c.present}
        return pb.ListGatewaysResponse(
            gateways=sorted(found.values(), key=lambda g: (g.name, g.id))
        )

    async def ReadRegisterList(
        self, request: pb.ReadRegisterListRequest, caller: Caller
    ) -> pb.ReadRegisterListResponse:
        contact = await self._gateways.choose(request.gateway)
        answer = await self._gateways.order(contact, pb.GatewayOrder(read_list=request))
        return pb.ReadRegisterListResponse.FromString(answer)

    async def BrowseServer(
        self, request: pb.BrowseServerRequest, caller: Caller
    ) -> pb.BrowseServerResponse:
        contact, keys = await self._address(request)
        answer = await self._gateways.order(contact, pb.GatewayOrder(browse=request))
        await self._audit("connection.browsed", contact, keys, caller)
        return pb.BrowseServerResponse.FromString(answer)

    async def PreviewConnection(
        self, request: pb.PreviewConnectionRequest, caller: Caller
    ) -> pb.PreviewConnectionResponse:
        contact, keys = await self._address(request)
        order = pb.GatewayOrder(actor=caller.name, preview=request)
        answer = await self._gateways.order(contact, order)
        await self._audit("connection.previewed", contact, keys, caller)
        return pb.PreviewConnectionResponse.FromString(answer)

    async def SaveConnection(
        self, request: pb.SaveConnectionRequest, caller: Caller
    ) -> pb.SaveConnectionResponse:
        path = request.path = _paths.path(request.path)
        contact, keys = await self._address(request)
        await self._gateways.order(contact, pb.GatewayOrder(save=request))
        revision = request.revision if request.HasField("revision") else None
        save = partial(self._wiring.save, path, keys, contact, revision, caller.name)
        await self._database.write(save)
        await self._deliver(contact.id, path)
        return pb.SaveConnectionResponse(connection=await self._whole(path, False))

    async def ListConnections(
        self, request: pb.ListConnectionsRequest, caller: Caller
    ) -> pb.ListConnectionsResponse:
        query = sa.select(*wiring.SUMMARY).where(connections.c.path >= request.page_token)
        query = query.order_by(connections.c.path).limit(_PAGE + 1)
        found = await self._database.read(
            lambda c: [(row, aliases.claimed_row(c, row.path)) for row in c.execute(query).all()]
        )
        return pb.ListConnectionsResponse(
            connections=[self._summary(*rows) for rows in found[:_PAGE]],
            next_page_token="".join(row.path for row, _ in found[_PAGE:]),
        )

    async def GetConnection(
        self, request: pb.GetConnectionRequest, caller: Caller
    ) -> pb.GetConnectionResponse:
        connection = await self._whole(_paths.path(request.path), request.yaml)
        return pb.GetConnectionResponse(connection=connection)

    async def RemoveConnection(
        self, request: pb.RemoveConnectionRequest, caller: Caller
    ) -> pb.RemoveConnectionResponse:
        path = _paths.path(request.path)
        gateway = await self._database.write(partial(self._wiring.remove, path, caller.name))
        await self._deliver(gateway, path)
        return pb.RemoveConnectionResponse(removed=bool(gateway))

    async def FetchOrders(
        self, request: pb.FetchOrdersRequest, caller: Caller
    ) -> pb.FetchOrdersResponse:
        held = dict(request.held)
        with self._gateways.asking(request) as contact:

            def wanted() -> dict[str, int]:
                return self._wiring.saved.get(contact.id, {})

            await contact.changes.until(lambda: contact.unsent or wanted() != held, _HOLD)
            response = pb.FetchOrdersResponse(removed=held.keys() - wanted().keys())
            if new := [path for path, saved in wanted().items() if held.get(path) != saved]:
                read = partial(wiring.for_gateway, contact.id, new)
                response.connections.extend(await self._database.read(read))
            elif contact.unsent:
                response.orders.append(contact.unsent.pop(0))  # one may fill a message
            return response

    async def AnswerOrder(
        self, request: pb.AnswerOrderRequest, caller: Caller
    ) -> pb.AnswerOrderResponse:
        self._gateways.answer(request)
        return pb.AnswerOrderResponse()

    async def _address(
        self,
        request: pb.BrowseServerRequest | pb.PreviewConnectionRequest | pb.SaveConnectionRequest,
    ) -> tuple[Contact, Keys]:
        """Finds the gateway, and puts a saved password into the request."""
        path = request.path and _paths.path(request.path)
        old = await self._database.read(partial(wiring.find, path)) if path else None
        keys = wiring.keys_of(request.keys_json, old)
        request.keys_json = json.dumps(keys, ensure_ascii=False, separators=(",", ":"))
        return await self._gateways.choose(request.gateway or (old.gateway if old else "")), keys

    async def _deliver(self, gateway: str, path: str) -> None:
        for each in self._gateways.known.values():
            if each.id == gateway or path in each.report.held:
                each.changes.notify()
        if (contact := self._gateways.known.get(gateway)) and contact.present:
            saved = self._wiring.saved[gateway]
            await contact.changes.until(
                lambda: contact.report.held.get(path) == saved.get(path), _DELIVERY
            )

    async def _audit(self, type_: str, contact: Contact, keys: Keys, caller: Caller) -> None:
        """Only once the gateway has found that the url holds no password."""
        now, subject = time.monotonic(), (type_, contact.id, keys["url"], caller.name)
        self._audited = {key: end for key, end in self._audited.items() if end > now}
        if subject not in self._audited:
            self._audited[subject] = now + _AUDIT_PAUSE
            data = {"url": keys["url"], "gateway": contact.id, "gateway_name": contact.report.name}
            event = new_event(type_, "lineshaft/registry", data, caller.name)
            await self._database.write(lambda tx: self._announcer.add(tx, event))

    async def _whole(self, path: str, yaml: bool) -> pb.Connection:
        row, device = await self._database.read(
            lambda c: (wiring.existing(path, c), aliases.claimed_row(c, path))
        )
        connection, keys = self._summary(row, device), json.loads(row.device_keys)
        keys.pop("password", None)
        connection.keys_json = json.dumps(keys, ensure_ascii=False)
        if yaml:
            from lineshaft_definitions.printing import plant_file

            secret = {"password": "${env:DEVICE_PASSWORD}"} if row.has_password else {}
            signals = {"signals": keys.pop("signals")}
            devices = {connection.device or path: keys | secret | signals}
            connection.yaml = await asyncio.to_thread(plant_file, devices, secret)
        return connection

    def _summary(self, row: Any, device: Any) -> pb.Connection:
        gateway = self._gateway(row.gateway, row.gateway_name)
        problem = self._problem(row, device, gateway)
        same = ("path", "url", "signals", "has_password", "revision", "saved", "saved_by")
        return pb.Connection(
            **{key: getattr(row, key) for key in same},
            gateway=gateway,
            device=device.path if device else "",
            online=not problem,
            problem=problem[:MAX_ERROR],
        )

    def _problem(self, row: Any, device: Any, gateway: pb.Gateway) -> str:
        if not gateway.present:
            return f"{gateway.name} is not in touch"
        report = self._gateways.known[row.gateway].report
        if problem := report.problems.get(row.path):
            return problem
        if report.held.get(row.path) != row.saved or not (device and device.instance):
            return "its gateway is taking it up"
        if device.host != report.host_id:
            return f"the path belongs to {device.host_name}"
        if device.retired:
            return "its device is retired"
        return "" if device.online else str(device.reason) or "it is offline"

    def _gateway(self, id: str, name: str) -> pb.Gateway:
        contact = self._gateways.known.get(id)
        return contact.describe() if contact else pb.Gateway(id=id, name=name)
