"""The OPC UA driver."""

import asyncio
import itertools
import math
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from lineshaft import (
    InvalidError,
    LineshaftError,
    NotFoundError,
    OutcomeUnknownError,
    _paths,
    _status,
)
from lineshaft.drivers import Driver, Invocation, LinkError
from lineshaft_gateway.opcua import members, statuses, tree, values
from lineshaft_gateway.opcua.members import Method, Variable
from lineshaft_gateway.opcua.roster import Roster
from lineshaft_gateway.opcua.session import Session, make
from lineshaft_gateway.opcua.settings import OBJECTS, OpcUaSettings
from lineshaft_gateway.opcua.subscription import Subscription
from lineshaft_gateway.opcua.wire import GarbledError, RefusedError

#: Seconds between two checks of the server, and at most between two looks for lacking nodes.
_CHECK_TIME, _LOOK_TIME = 1.0, 5.0


class OpcUa(Driver[OpcUaSettings]):
    Settings = OpcUaSettings

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        async with Session.open(self.settings, self.feed.warn) as self._session:
            self._subscription = Subscription(self._session, self.settings, self.feed)
            self._roster = Roster(self._session, self._subscription, self.settings, self.feed)
            await self._roster.complete()
            yield

    async def listen(self) -> None:
        checks_per_look = math.ceil(min(_LOOK_TIME, self.settings.timeout / 1e9) / _CHECK_TIME)
        async with asyncio.TaskGroup() as group:
            group.create_task(self._subscription.listen())
            group.create_task(self._session.keep_keys())
            for count in itertools.count(1):
                await asyncio.sleep(_CHECK_TIME)
                grown = await self._session.check()
                if grown or not count % checks_per_look:
                    await self._roster.complete(browse_again=grown)

    def encode(self, name: str, value: Any) -> ua.Variant:
        if not (variable := self._roster.variables.get(name)):
            raise InvalidError(self._roster.problems[name])
        if variable.array:
            raise InvalidError("an array cannot be written")
        return values.variant(value, variable.kind)

    async def write(self, name: str, value: ua.Variant, invocation: Invocation) -> None:
        request, node = ua.WriteRequest(), self._roster.variables[name].node
        # Many PLCs refuse a value that comes with a status or a time.
        bare = ua.DataValue(value, StatusCode=None)
        request.Parameters.NodesToWrite = [
            make(ua.WriteValue, NodeId=node, AttributeId=AttributeIds.Value, Value=bare)
        ]
        _judge((await self._command(request, invocation)).value)

    async def call(self, invocation: Invocation) -> Any:
        if not (method := self._roster.methods.get(invocation.member)):
            raise InvalidError(f"{self._roster.problems[invocation.member].rstrip('.')}.")
        request, arguments = ua.CallRequest(), method.arguments(invocation.arguments)
        request.Parameters.MethodsToCall = [
            ua.CallMethodRequest(method.object, method.node, arguments)
        ]
        timeout = self.settings.operations[invocation.member].timeout
        result = await self._command(request, invocation, timeout and timeout / 1e9)
        verdicts = zip(method.inputs, result.InputArgumentResults or (), strict=False)
        wrong = "".join(f' "{name}" is {each.name}.' for name, each in verdicts if each.is_bad())
        _judge(result.StatusCode.value, wrong)
        return method.result(result.OutputArguments or ())

    async def discover(self, seconds: float) -> dict[str, dict[str, Any]]:
        """One device, since each takes a session. Browsing takes as long as it needs."""
        root, warn = self.settings.browse or OBJECTS, self.feed.warn
        async with Session.open(self.settings, warn) as session:
            try:
                found = await tree.walk(session, session.namespaces.node(root), (), warn)
            except NotFoundError as error:
                raise NotFoundError(
                    f"{root} cannot be browsed: {str(error).rstrip('.')}."
                ) from None
            variables = await members.variables(session, list(found.variables.values()))
            methods = await members.methods(session, list(found.methods.values()))
        signals, operations, address = {}, {}, session.namespaces.address
        for name, variable in zip(found.variables, variables, strict=True):
            if isinstance(variable, Variable) and variable.simple:
                signals[name] = _given(
                    at=str(address(variable.node)),
                    type=variable.type,
                    unit=variable.unit,
                    description=_telling(variable.description, name),
                )
        for name, method in zip(found.methods, methods, strict=True):
            if isinstance(method, Method):
                operations[name] = _given(
                    method=str(address(method.node)),
                    object=str(address(method.object)),
                    description=_telling(method.description, name),
                    inputs={key: each.schema.get("type") for key, each in method.inputs.items()},
                )
        if left := len(variables) - len(signals):
            warn(f"Variables left out, as arrays, structures, bytes or unreadable: {left:,}.")
        path = re.sub(r"\W+", "_", session.name).strip("_").lower()
        path = "server" if path in ("", *_paths.RESERVED) else path
        return {path: _given(signals=signals, operations=operations)}

    async def _command(
        self, request: Any, invocation: Invocation, seconds: float | None = None
    ) -> Any:
        invocation.check_deadline()
        try:
            results = (await self._session.wire.ask(request, seconds)).Results or []
        except RefusedError as error:
            _judge(error.code)
            raise
        except GarbledError as error:
            raise OutcomeUnknownError(f"{error}. The call may or may not have run.") from None
        if len(results) != 1:
            raise LinkError(f"the server gave {len(results)} results for one command")
        return results[0]


def _judge(code: int, details: str = "") -> None:
    if code >= _status.UNCERTAIN:
        answer = f"the server answered {statuses.describe(code)}.{details}"
        if code < _status.BAD or statuses.bare(code) in statuses.OUTCOME_OPEN:
            raise OutcomeUnknownError(f"{answer} The call may or may not have run.")
        raise LineshaftError(answer)


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}


def _telling(description: str, name: str) -> str:
    """Many servers describe a node by its own name."""
    return "" if description == name.rpartition("/")[2] else description
