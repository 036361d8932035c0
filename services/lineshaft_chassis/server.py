"""Running services in one process, on one port."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import replace
from functools import partial

from lineshaft import ConflictError, _durable, _retry, _rpc
from lineshaft import v1 as pb
from lineshaft._access import Guard, RemoteIdentities
from lineshaft._link import AsyncLink
from lineshaft._site import ADDRESS_FILE, Site, join
from lineshaft_chassis import folder, metrics
from lineshaft_chassis.copier import Copier
from lineshaft_chassis.reloading import Reloader
from lineshaft_chassis.service import Node, Opener, Service, Task

#: Seconds for which a process waits for services in other processes before it calls itself ready.
_READY_WAIT = 2.0


async def serve(
    node: Node, openers: Mapping[str, Opener], when_ready: Callable[[], Awaitable[object]]
) -> None:
    """Runs the services until `when_ready` returns, or until cancelled."""
    async with AsyncExitStack() as stack:
        folder.check_usable(node.folder)  # before a lock is left in it
        stack.enter_context(folder.occupy(node.folder, node.services))
        links: dict[str, AsyncLink] = {}
        copier = stack.enter_context(closing(Copier(node.folder, links)))
        copying = next((name for name in node.services if name in folder.STORING), None)
        server = _rpc.new_server()
        node.listen(node.port, "--port").close()  # gRPC does not tell why it cannot listen
        try:
            node.port = server.add_insecure_port(join(node.host, node.port))
        except RuntimeError:
            raise ConflictError(
                f"port {node.port} is in use. Choose another with --port."
            ) from None

        services: dict[str, Service] = {}
        tasks: list[Task] = []
        for name in node.services:
            link = links[name] = AsyncLink(_site(node, name))
            stack.push_async_callback(link.close)
            service = await stack.enter_async_context(openers[name](node, link))
            if name == copying:
                service = replace(service, servicers={**service.servicers, "BackupService": copier})
            services[name] = service
            guard = Guard(f"lineshaft/{name}", service.identify or RemoteIdentities(link), link)
            server.add_generic_rpc_handlers(
                [
                    _rpc.handlers(proto, each, guard, metrics.count_request)
                    for proto, each in service.servicers.items()
                ]
            )
            tasks += [*service.tasks, guard.run]
            if "registry" not in node.services and name not in ("gateway", "northbound", "console"):
                tasks.append(partial(_advertise, node, name, link))

        followers = [each.prepare for each in services.values() if each.prepare]
        if followers and node.plant.document.file:
            reloader = Reloader(node, followers, link)
            tasks += [reloader.run, reloader.announce]

        protos = [proto for each in services.values() for proto in each.servicers]
        checks = await _rpc.add_standard_services(server, protos)
        await server.start()
        stack.push_async_callback(server.stop, 0.2)
        stack.push_async_callback(checks.enter_graceful_shutdown)
        if "registry" in node.services:
            _durable.replace(node.folder / ADDRESS_FILE, node.address(node.port) + "\n")
            stack.callback((node.folder / ADDRESS_FILE).unlink, missing_ok=True)

        async with asyncio.TaskGroup() as group:
            running = [group.create_task(task()) for task in tasks]
            alone = set(node.services) != set(folder.SERVICES)
            with suppress(TimeoutError):
                async with asyncio.timeout(_READY_WAIT if alone else None):
                    for wait in (wait for each in services.values() for wait in each.ready):
                        await wait()
            try:
                node.ready = True
                await when_ready()
            finally:
                node.ready = False
            for task in running:
                task.cancel()


def _site(node: Node, service: str) -> Site:
    own = folder.token_file(service)
    if "registry" in node.services:
        return Site(node.address(node.port), None, node.folder, own)
    from lineshaft_chassis.discovery import find_registry

    site = Site.find(data=node.folder)
    interface = node.multicast if service == "gateway" else node.host
    return replace(
        site, token_file=own, discover=partial(find_registry, interface) if interface else None
    )


async def _advertise(node: Node, service: str, link: AsyncLink) -> None:
    host = "" if node.everywhere else node.host
    request = pb.AdvertiseRequest(service=service, host=host, port=node.port)
    ask = partial(link.ask, request, pb.AdvertiseResponse)
    await _retry.repeat(f"{service}, looking for the registry", ask, 1.0)
