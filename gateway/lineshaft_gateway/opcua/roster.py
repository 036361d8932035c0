"""Which node each of a device's members stands for in one session, and which are still lacking."""

import time
from collections.abc import Mapping

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes as Codes

from lineshaft import InvalidError, NotFoundError, _status
from lineshaft.drivers import Feed, LinkError, SignalSettings
from lineshaft_gateway.opcua import members, statuses, tree
from lineshaft_gateway.opcua.members import Method, Variable
from lineshaft_gateway.opcua.session import Session
from lineshaft_gateway.opcua.settings import OpcUaSettings
from lineshaft_gateway.opcua.subscription import Item, Subscription

#: The signals that are declared without a pause for other devices.
_AT_ONCE = 500


class Roster:
    def __init__(
        self, session: Session, subscription: Subscription, settings: OpcUaSettings, feed: Feed
    ) -> None:
        self._session, self._subscription = session, subscription
        self._settings, self._feed = settings, feed
        self.variables: dict[str, Variable] = {}
        self.methods: dict[str, Method] = {}
        #: By member, why it cannot be used.
        self.problems: dict[str, str] = {}
        self._watched: set[str] = set()
        #: The nodes of the plant file's signals, and those that browsing has added.
        self._named: dict[str, ua.NodeId] = {}
        self._browsed: dict[str, ua.NodeId] = {}
        self._tree_found = False
        #: The signals that were watched in this session, and no longer are.
        self._gone: set[str] = set()

    async def complete(self, *, browse_again: bool = False) -> None:
        """Looks for all that is lacking. A PLC may answer before it has loaded its program."""
        self._gone.update(await self._subscription.remove_gone(time.monotonic()))
        self._watched -= self._gone
        lacking = {n: s for n, s in self._settings.signals.items() if n not in self._watched}
        for name, signal in lacking.items():
            try:
                self._named[name] = self._session.namespaces.node(signal.at)
            except NotFoundError as error:
                self._fail(name, str(error), Codes.BadNodeIdUnknown)
        nodes = {name: self._named[name] for name in lacking if name in self._named}
        nodes |= {name: self._browsed[name] for name in self._gone & self._browsed.keys()}
        await self._find_methods()
        if browse_again or not self._tree_found:
            nodes |= await self._browse()
        await self._watch(await self._declare(nodes))

    async def _browse(self) -> dict[str, ua.NodeId]:
        settings = self._settings
        if not settings.browse:
            return {}
        try:
            root = self._session.namespaces.node(settings.browse)
            taken = {*settings.signals, *settings.operations}
            found = await tree.walk(self._session, root, taken, self._feed.warn)
        except NotFoundError as error:
            problem = f"{settings.browse} cannot be browsed: {error}"
            if not (settings.signals or settings.operations):
                raise LinkError(problem) from None
            self._feed.warn(problem)
            return {}
        self._tree_found = bool(found.variables)
        known = {*self._named.values(), *self._browsed.values()}
        new = {
            n: v for n, v in found.variables.items() if v not in known and n not in self._browsed
        }
        self._browsed |= new
        return new

    async def _declare(self, nodes: Mapping[str, ua.NodeId]) -> list[Item]:
        items, names, blank = [], list(nodes), SignalSettings.model_construct()
        for start in range(0, len(names), _AT_ONCE):
            some, declared = names[start : start + _AT_ONCE], {}
            found = await members.variables(self._session, [nodes[name] for name in some])
            for name, variable in zip(some, found, strict=True):
                given = self._settings.signals.get(name)
                if isinstance(variable, int):
                    if given or name in self._gone:
                        self._refused(name, variable)
                elif given or variable.simple:
                    index = given.index if given else None
                    self.variables[name] = variable
                    declared[name] = variable.settings(given or blank, index)
                    items.append(Item(name, variable.node, index))
            if declared:
                self._feed.declare(declared)
        return items

    async def _watch(self, items: list[Item]) -> None:
        for item, code in zip(items, await self._subscription.add(items), strict=True):
            if code >= _status.BAD:
                self._refused(item.name, code)
            else:
                self._watched.add(item.name)
                self._gone.discard(item.name)

    async def _find_methods(self) -> None:
        pairs, node = {}, self._session.namespaces.node
        for name, given in self._settings.operations.items():
            try:
                if name not in self.methods:
                    pairs[name] = node(given.method), node(given.object) if given.object else None
            except NotFoundError as error:
                self._unusable(name, str(error))
        found = await members.methods(self._session, list(pairs.values()))
        for name, method in zip(pairs, found, strict=True):
            try:
                if isinstance(method, str):
                    raise InvalidError(method)
                self._feed.declare({}, {name: method.settings(self._settings.operations[name])})
                self.methods[name] = method
            except InvalidError as error:
                self._unusable(name, str(error))

    def _refused(self, name: str, code: int) -> None:
        if statuses.bare(code) == Codes.BadAttributeIdInvalid:
            self._fail(name, 'its node is no variable. "browse" takes all below a node', code)
        else:
            self._fail(name, f"the server gives {statuses.describe(code)}", code)

    def _fail(self, name: str, why: str, code: int) -> None:
        self.problems[name] = why
        self._feed.fail(name, why, code)

    def _unusable(self, name: str, why: str) -> None:
        self.problems[name] = why
        self._feed.warn(f"{name} cannot be called: {why}")
