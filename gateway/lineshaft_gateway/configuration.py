"""The `devices` of a plant file."""

from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from lineshaft import FileError, InvalidError, _paths
from lineshaft import v1 as pb
from lineshaft._errors import suggest
from lineshaft_definitions.documents import Place
from lineshaft_definitions.plant import Plant, with_environment
from lineshaft_definitions.problems import file_error, validate
from lineshaft_gateway.driver import Driver

#: The module of each scheme's driver, which is loaded only when a device needs it.
DRIVERS = {
    "modbus": "lineshaft_gateway.modbus.driver",
    "http": "lineshaft_gateway.http",
    "https": "lineshaft_gateway.http",
}


@dataclass(frozen=True)
class Configured:
    description: pb.Device
    driver: Driver
    #: Nanoseconds between scans.
    every: int


def configure(plant: Plant) -> list[Configured]:
    """Reports the problems of all devices together."""
    devices, problems = [], []
    meanings: set[str] = set()
    for name, data in plant.settings.devices.items():
        try:
            devices.append(_device(plant, name, data, meanings))
        except FileError as error:
            problems.append(str(error))
    if problems:
        raise file_error(problems)
    return devices


def _device(plant: Plant, name: str, data: Any, meanings: set[str]) -> Configured:
    document, place = plant.document, ("devices", name)

    def refuse(message: str, *below: str) -> FileError:
        return FileError(document.problem((*place, *below), message))

    def reserve(path: str, *below: str) -> str:
        try:
            path = _paths.path(path)
        except InvalidError as error:
            raise refuse(str(error), *below) from None
        if path in meanings:
            raise refuse(f"{path} would mean two things. Rename one of them.", *below)
        if path.partition("/")[0] in _paths.RESERVED:
            raise refuse(f"{path}: that path is Lineshaft's own. Choose another.", *below)
        meanings.add(path)
        return path

    path = reserve(name)
    data = with_environment(data, document, place)
    if not isinstance(data, dict):
        raise refuse(f"{path}: a device needs keys, the first of them its url.")
    if "url" not in data:
        near = next((key for key in data if "mean" in suggest(key, ["url"])), None)
        raise refuse(f'{path}: the key "url" is missing.', *filter(None, [near]))
    scheme, found, _ = str(data["url"]).lower().partition("://")
    if not found:
        raise refuse(f'{path}: the url needs a scheme, as in "modbus://plc:502/1".', "url")
    if scheme not in DRIVERS:
        raise refuse(f'{path}: no driver for "{scheme}". {suggest(scheme, DRIVERS)}', "url")
    module = import_module(DRIVERS[scheme])
    settings = validate(module.Settings, data, document, place, partial(_subject, path))
    for section in ("signals", "operations"):
        for member in data.get(section) or ():
            reserve(f"{path}/{member}", section, member)
    driver: Driver = module.DRIVER(path, settings)
    description = pb.Device(
        path=path,
        type=settings.type,
        tags=settings.tags,
        site=settings.site or plant.settings.site,
        signals=driver.signals,
        operations=driver.operations,
        concurrency=settings.concurrency,
        reason="it has not answered yet",
    )
    return Configured(description, driver, settings.every)


def _subject(device: str, place: Place) -> str:
    in_member = len(place) > 3 and place[2] in ("signals", "operations")
    return f"{device}/{place[3]}" if in_member else device
