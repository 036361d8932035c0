"""Finding the driver for a URL. It is loaded only when a device needs it."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from lineshaft import InvalidError
from lineshaft._errors import explain, suggest
from lineshaft.drivers import Driver

GROUP = "lineshaft.drivers"
#: By scheme: the class, and the extra that holds its library.
_BUILT_IN = {
    scheme: (f"lineshaft_gateway.{package}.driver:{name}", package)
    for package, name, schemes in [
        ("modbus", "Modbus", ["modbus", "modbus+tcp", "modbus+rtu"]),
        ("opcua", "OpcUa", ["opc.tcp"]),
        ("mqtt", "Mqtt", ["mqtt", "mqtts"]),
        ("s7", "S7", ["s7"]),
        ("line", "Line", ["serial", "tcp"]),
        ("program", "Program", ["exec"]),
        ("http", "Http", ["http", "https"]),
    ]
    for scheme in schemes
}


def driver_for(url: str) -> type[Driver[Any]]:
    scheme, found, _ = url.lower().partition("://")
    if not found:
        raise InvalidError('the url needs a scheme, as in "modbus://plc:502/1".')
    return _load(scheme)


@cache
def _load(scheme: str) -> type[Driver[Any]]:
    if scheme in _BUILT_IN:
        target, extra = _BUILT_IN[scheme]
        try:
            built_in: type[Driver[Any]] = EntryPoint(scheme, target, GROUP).load()
        except ImportError as error:
            raise InvalidError(
                f'this driver needs {error.name}: pip install "lineshaft[{extra}]".'
            ) from None
        return built_in
    others = {each.name.lower(): each for each in entry_points(group=GROUP)}
    if scheme not in others:
        meant = "opc.tcp" if scheme.startswith("opc") else scheme
        raise InvalidError(
            f'no driver for "{scheme[:40]}". {suggest(meant, [*_BUILT_IN, *others])}'
        )
    try:
        driver = others[scheme].load()
    except Exception as error:
        raise InvalidError(f"{others[scheme].value} cannot be loaded: {explain(error)}.") from None
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise InvalidError(f"{others[scheme].value} is no subclass of lineshaft.drivers.Driver.")
    return driver
