"""Methods and writes. Each is a call, made with the session's token."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from lineshaft import _calls, _times
from lineshaft import v1 as pb
from lineshaft._errors import CallError, LineshaftError, UnavailableError
from lineshaft._model import new_id
from lineshaft_northbound.opcua import arguments, limits, values
from lineshaft_northbound.opcua.arguments import Argument
from lineshaft_northbound.opcua.nodes import path_of
from lineshaft_northbound.opcua.sessions import Request
from lineshaft_northbound.opcua.standard import Attribute
from lineshaft_northbound.opcua.tree import parent
from lineshaft_northbound.opcua.values import Codes, StatusError, counted, status

_OUTCOMES = {
    "failed": Codes.BadDeviceFailure,
    "expired": Codes.BadRequestTimeout,
    "cancelled": Codes.BadRequestCancelledByRequest,
    "unknown": Codes.BadUnknownResponse,
}
#: How long an answer may take where the client does not say.
_LONGEST = 60 * _times.MINUTE


@dataclass
class _Errand:
    path: str = ""
    given: dict[str, Any] | None = None
    outputs: tuple[Argument, ...] = ()
    #: One for each argument, where one of them is wrong.
    verdicts: tuple[int, ...] = ()
    call: _calls.Call | None = None
    code: int = 0
    text: str = ""

    def fail(self, error: StatusError | LineshaftError) -> None:
        self.code, self.text = values.code_of(error), str(error)


async def call(request: Request) -> Any:
    errands = await _run(request, counted(request.parameters.MethodsToCall, limits.CALLS), _method)
    results = [
        ua.CallMethodResult(
            StatusCode=status(each.code),
            InputArgumentResults=[status(code) for code in each.verdicts],
            OutputArguments=_results(each),
        )
        for each in errands
    ]
    return ua.CallResponse(Results=results, DiagnosticInfos=_reasons(request, errands))


async def write(request: Request) -> Any:
    errands = await _run(request, counted(request.parameters.NodesToWrite, limits.WRITES), _signal)
    # The type was right, so it is the value that the registry has refused.
    codes = (Codes.BadOutOfRange if e.code == Codes.BadInvalidArgument else e.code for e in errands)
    return ua.WriteResponse(
        Results=[status(code) for code in codes], DiagnosticInfos=_reasons(request, errands)
    )


def _method(request: Request, asked: ua.CallMethodRequest, errand: _Errand) -> None:
    space, tree = request.session.space, request.session.view.tree
    if asked.MethodId in space.standard:
        raise StatusError(Codes.BadNotExecutable)
    path = errand.path = space.find(asked.MethodId).path
    operation = tree.member(path_of(asked.MethodId))
    if not isinstance(operation, pb.Operation):
        raise StatusError(Codes.BadMethodInvalid)
    if path_of(asked.ObjectId) not in (parent(path), tree.members[path][0].path):
        raise StatusError(Codes.BadMethodInvalid)
    wanted, sent = arguments.inputs(operation.input_schema_json), asked.InputArguments or []
    if len(sent) > len(wanted):
        raise StatusError(Codes.BadTooManyArguments)
    if any(each.required for each in wanted[len(sent) :]):
        raise StatusError(Codes.BadArgumentsMissing)
    given: dict[str, Any] = {}
    verdicts, problems = [], []
    for argument, variant in zip(wanted, sent, strict=False):
        try:
            given = _with(given, argument, argument.decode(variant))
            verdicts.append(0)
        except StatusError as error:
            verdicts.append(error.code)
            problems.append(str(error) or f"{argument.name}: {status(error.code).name}.")
    if problems:
        errand.verdicts = tuple(verdicts)
        raise StatusError(Codes.BadInvalidArgument, " ".join(problems))
    errand.given, errand.outputs = given, arguments.outputs(operation.output_schema_json)


def _with(given: dict[str, Any], argument: Argument, value: Any) -> dict[str, Any]:
    if value is None and not argument.required:
        return given
    if argument.name == arguments.REST and isinstance(value, dict):
        return value | given
    if argument.name == arguments.REST or (value is None and not argument.nullable):
        raise StatusError(Codes.BadTypeMismatch)
    return given | {argument.name: value}


def _signal(request: Request, asked: ua.WriteValue, errand: _Errand) -> None:
    space = request.session.space
    if asked.NodeId in space.standard:
        raise StatusError(Codes.BadNotWritable)
    errand.path = space.find(asked.NodeId).path
    signal = request.session.view.tree.member(path_of(asked.NodeId))
    if asked.AttributeId != Attribute.Value or not (
        isinstance(signal, pb.Signal) and signal.writable
    ):
        raise StatusError(Codes.BadNotWritable)
    if asked.IndexRange or (asked.Value.StatusCode and asked.Value.StatusCode.value):
        raise StatusError(Codes.BadWriteNotSupported)
    argument = Argument("value", values.KINDS.get(signal.type, values.ANY))
    errand.given = _with({}, argument, argument.decode(asked.Value.Value or ua.Variant()))


async def _run(
    request: Request, operations: list[Any], prepare: Callable[[Request, Any, _Errand], None]
) -> list[_Errand]:
    """Nothing starts once the client has given up, and the answer comes before it does."""
    session, errands = request.session, [_Errand() for _ in operations]
    patience = min(request.header.TimeoutHint * 10**6 or _LONGEST, _LONGEST)
    due = request.arrived + min(patience * 3 // 4, _times.MINUTE)
    async with session.calling:
        await request.filled(series=False)
        for asked, errand in zip(operations, errands, strict=True):
            try:
                prepare(request, asked, errand)
                session.note(errand.path)
                errand.call = await _submit(request, errand, due)
            except (StatusError, LineshaftError) as error:
                errand.fail(error)
    with suppress(TimeoutError):
        async with asyncio.timeout((request.arrived + patience * 0.9 - _times.monotonic()) / 1e9):
            await asyncio.gather(*(_wait(each.call) for each in errands if each.call))
    for errand in errands:
        if (made := errand.call) and made.state != "succeeded":
            errand.code = _OUTCOMES.get(made.state, Codes.BadTimeout)
            told = f"ended {made.state}: {made.error}" if made.state in _OUTCOMES else "goes on."
            errand.text = f"call {made.id} {told}"
    return errands


async def _submit(request: Request, errand: _Errand, due: int) -> _calls.Call:
    link, left = request.session.view.link, (due - _times.monotonic()) / 1e9
    if left <= 0:
        raise StatusError(_OUTCOMES["expired"], "its time had passed before it was stored.")
    asked = pb.SubmitCallRequest(
        path=errand.path,
        arguments_json=_calls.arguments_json(errand.path, errand.given),
        idempotency_key=new_id(),
    )
    try:
        return _calls.Call(link, await link.insist(lambda: _calls.submit(link, asked, due), left))
    except UnavailableError as error:
        raise StatusError(_OUTCOMES["unknown"], f"{error} The call may have been stored.") from None


async def _wait(made: _calls.Call) -> None:
    while made.state in ("queued", "sent"):
        try:
            await made.wait()
        except CallError:
            return
        except LineshaftError:
            await asyncio.sleep(0.5)


def _results(errand: _Errand) -> list[ua.Variant]:
    if errand.code or not errand.call:
        return []
    result = errand.call.result
    fields = result if isinstance(result, dict) else {}
    return [
        each.encode(result if each.name == arguments.WHOLE else fields.get(each.name))
        for each in errand.outputs
    ]


def _reasons(request: Request, errands: list[_Errand]) -> list[ua.DiagnosticInfo]:
    if not (request.header.ReturnDiagnostics and any(each.text for each in errands)):
        return []
    texts: list[Any] = [each.text or None for each in errands]
    return [ua.DiagnosticInfo(AdditionalInfo=text) for text in texts]
