"""A Python function as an operation: its schemas, and running it."""

import asyncio
import inspect
import json
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, get_type_hints

import pydantic
from pydantic_core import to_jsonable_python

from lineshaft import v1 as pb
from lineshaft._errors import InvalidError, OutcomeUnknownError
from lineshaft._host import Invocation


class Operation:
    def __init__(
        self, function: Callable[..., Any], name: str, idempotent: bool, interrupts: bool
    ) -> None:
        self._function = function
        hints = get_type_hints(function, include_extras=True)
        fields: dict[str, Any] = {}
        for parameter in inspect.signature(function).parameters.values():
            if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                raise InvalidError(f"{name}: every argument of an operation needs a name.")
            default = ... if parameter.default is parameter.empty else parameter.default
            # Under an alias, an argument may have a name that pydantic keeps for itself.
            field = pydantic.Field(default, alias=parameter.name)
            fields[f"argument_{parameter.name}"] = (hints.get(parameter.name, Any), field)
        try:
            config = pydantic.ConfigDict(extra="forbid")
            self._model = pydantic.create_model(name, __config__=config, **fields)
            inputs = self._model.model_json_schema()
            result = pydantic.TypeAdapter(hints.get("return", Any))
            output = result.json_schema(mode="serialization")
        except pydantic.PydanticUserError as error:
            cause = error.message.split(". ")[0]
            raise InvalidError(f"{name}: an annotation has no JSON Schema ({cause}).") from None
        self.description = pb.Operation(
            name=name,
            description=inspect.getdoc(function) or "",
            input_schema_json=json.dumps(inputs),
            output_schema_json=json.dumps(output),
            idempotent=idempotent,
            interrupts=interrupts,
        )

    async def __call__(self, invocation: Invocation) -> Any:
        checked = self._model.model_validate(invocation.arguments)
        arguments = {name.removeprefix("argument_"): value for name, value in checked}
        result = await run(self._function, invocation, **arguments)
        try:
            return to_jsonable_python(result)
        except ValueError:
            return result


async def run(
    function: Callable[..., Any], invocation: Invocation, /, *args: Any, **kw: Any
) -> Any:
    invocation.check_deadline()
    bound = partial(function, *args, **kw)
    return await start(bound, invocation.member, invocation.check_deadline)


async def start(
    function: Callable[[], Any], name: str, check: Callable[[], None] = lambda: None
) -> Any:
    """Runs a coroutine on the loop, and anything else on a thread of its own.

    A pool could be full of blocked calls just when a `stop` needs a thread.
    """
    if inspect.iscoroutinefunction(function):
        return await function()
    outcome: Future[Any] = Future()
    started = threading.Event()

    def work() -> None:
        outcome.set_running_or_notify_cancel()
        started.set()
        try:
            check()
            outcome.set_result(function())
        except StopIteration as error:  # which an asyncio future cannot carry
            outcome.set_exception(RuntimeError(repr(error)))
        except Exception as error:
            outcome.set_exception(error)
        except BaseException as error:
            outcome.set_exception(OutcomeUnknownError(f"the operation was ended by {error!r}."))

    threading.Thread(target=work, name=f"lineshaft-{name}", daemon=True).start()
    # Waiting here makes handlers begin in the order of their calls: a move, then its stop.
    started.wait()
    return await asyncio.wrap_future(outcome)
