"""Writing signals, and the operations that do nothing else. They work with every driver."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from lineshaft import InvalidError, LineshaftError, OutcomeUnknownError
from lineshaft._errors import explain, suggest
from lineshaft.drivers import (
    Driver,
    Invocation,
    NotSentError,
    OperationSettings,
    ProblemError,
    SignalSettings,
)
from lineshaft_definitions.steps import Value
from lineshaft_gateway.conversions import Conversion
from lineshaft_gateway.placeholders import no_history
from lineshaft_gateway.points import Point


class Operation(OperationSettings):
    #: Values by signal, written in this order.
    write: dict[str, Value] = Field(min_length=1)

    def values(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return {name: each.evaluate(arguments, no_history) for name, each in self.write.items()}

    def check(self, name: str, signals: Mapping[str, SignalSettings]) -> None:
        for signal, value in self.write.items():
            if signal not in signals:
                raise ProblemError(f'unknown signal "{signal}". {suggest(signal, signals)}', signal)
            if why := signals[signal].read_only_because:
                raise ProblemError(why, signal)
            for unknown in value.names - self.inputs.keys():
                raise ProblemError(f'"{unknown}" is not among the "inputs" of {name}.', signal)
            try:
                if not value.names:
                    Conversion(signals[signal]).write(value.evaluate({}, no_history))
            except InvalidError as error:
                raise ProblemError(f"{name} cannot write {signal}: {error}.", signal) from None


def encode(
    driver: Driver[Any], points: Mapping[str, Point], values: Mapping[str, Any]
) -> dict[str, Any]:
    encoded = {}
    for name, value in values.items():
        try:
            encoded[name] = driver.encode(name, points[name].conversion.write(value))
        except Exception as error:  # nothing has been sent, so the outcome is not in doubt
            raise InvalidError(f"{name} was not written: {explain(error).rstrip('.')}.") from None
    return encoded


async def send(driver: Driver[Any], encoded: Mapping[str, Any], invocation: Invocation) -> None:
    written: list[str] = []
    for name, value in encoded.items():
        before = f" Before it, {', '.join(written)} was written." if written else ""
        try:
            await driver.write(name, value, invocation)
        except OutcomeUnknownError as error:
            raise OutcomeUnknownError(f"{error}{before}") from None
        except (LineshaftError, NotSentError) as error:
            if isinstance(error, NotSentError) and not written:
                raise
            cause = str(error).rstrip(".")
            raise LineshaftError(f"{name} was not written: {cause}.{before}") from None
        written.append(name)
        invocation = invocation.started()
