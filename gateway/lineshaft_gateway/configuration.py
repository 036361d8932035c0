"""The `devices` of a plant file."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Any

from lineshaft import FileError, InvalidError, _paths
from lineshaft._errors import suggest
from lineshaft.drivers import DeviceSettings, Driver, OperationSettings, ProblemError
from lineshaft_definitions import device_types
from lineshaft_definitions.device_types import Inherited
from lineshaft_definitions.documents import Place
from lineshaft_definitions.plant import Plant, with_environment
from lineshaft_definitions.problems import file_error, validate
from lineshaft_gateway import schemes

#: The signals and operations of one device.
MAX_MEMBERS = 20_000


@dataclass(frozen=True)
class Configured:
    #: With `+` levels, it stands for the devices that its driver finds.
    path: str
    driver: type[Driver[Any]]
    settings: DeviceSettings
    operations: Mapping[str, OperationSettings]
    site: str = ""
    #: Changes with all that it was made from.
    fingerprint: str = ""


def configure(plant: Plant) -> list[Configured]:
    """Reports the problems of all devices together, and adds to the plant's `notes` and `files`."""
    parents = device_types.parents(plant.settings.types, plant.document)
    devices, problems = [], []
    meanings: set[str] = set()
    for name, data in plant.settings.devices.items():
        try:
            devices.append(_Entry(plant, name, meanings).read(data, parents))
        except FileError as error:
            problems.append(str(error))
    if problems:
        raise file_error(problems)
    return devices


class _Entry:
    def __init__(self, plant: Plant, name: str, meanings: set[str]) -> None:
        self._plant, self._path, self._meanings = plant, name, meanings
        self._document = Inherited(plant.document.file, lines=plant.document.lines)
        self._place = ("devices", name)
        self._files: list[Path] = []
        folder = Path(plant.document.file).parent
        self._context = {"folder": folder, "files": self._files, "notes": plant.notes}

    def read(self, data: Any, parents: Mapping[str, str]) -> Configured:
        self._path = self._reserve(self._path)
        if not isinstance(data, dict):
            raise self._refuse("a device needs keys, the first of them its url.")
        try:
            return self._device(self._with_thing(self._with_types(data, parents)))
        finally:
            self._plant.files.update(self._files)

    def _with_types(self, data: dict[str, Any], parents: Mapping[str, str]) -> dict[str, Any]:
        name, types = str(data.get("type") or ""), self._plant.settings.types
        self._document.types = device_types.lineage(name, parents)
        if name and name not in types and "mean" in (hint := suggest(name, types)):
            note = f'{self._path}: the type "{name}" is not declared. {hint}'
            self._plant.notes.append(self._document.problem((*self._place, "type"), note))
        layers = [
            {key: value for key, value in (types[each] or {}).items() if key != "extends"}
            for each in reversed(self._document.types)
        ]
        data = reduce(device_types.merged, [*layers, data])
        return dict(with_environment(data, self._document, self._place))

    def _with_thing(self, data: dict[str, Any]) -> dict[str, Any]:
        if not (thing := data.pop("thing", None)):
            return data
        self._files.append(file := Path(self._document.file).parent / str(thing))
        from lineshaft_gateway import things

        found, notes = things.device_of(things.read(file), data.pop("url", None), str(file), data)
        self._plant.notes.extend(notes)
        return device_types.merged(found, data)

    def _device(self, data: dict[str, Any]) -> Configured:
        from lineshaft_gateway import writes

        if not data.get("url"):
            near = next((key for key in data if "mean" in suggest(key, ["url"])), None)
            raise self._refuse('the key "url" is missing.', *filter(None, [near]))
        try:
            driver = schemes.driver_for(str(data["url"]))
        except InvalidError as error:
            raise self._refuse(str(error), "url") from None
        if _paths.is_pattern(self._path) and (not driver.wildcards or self._path.endswith("#")):
            raise self._refuse('only MQTT devices may have a wildcard in their path, and only "+".')
        check = partial(validate, document=self._document, subject=self._subject)
        given = data.get("operations")
        all_write = driver.Settings.model_fields["operations"].annotation == dict[str, Any]
        writing = {
            name: check(writes.Operation, keys, place=(*self._place, "operations", name))
            for name, keys in (given.items() if isinstance(given, dict) else ())
            if all_write or (isinstance(keys, dict) and "write" in keys)
        }
        own = data
        if isinstance(given, dict):
            own = data | {"operations": {k: v for k, v in given.items() if k not in writing}}
        context = self._context | {"path": self._path}
        settings: Any = check(driver.Settings, own, place=self._place, context=context)
        operations: dict[str, Any] = settings.operations | writing
        if len(settings.signals) + len(operations) > MAX_MEMBERS:
            raise self._refuse(f"a device has at most {MAX_MEMBERS:,} signals and operations.")
        for section, members in (("signals", settings.signals), ("operations", operations)):
            for member in members:
                self._reserve(f"{self._path}/{member}", section, member)
        for name, operation in writing.items():
            try:
                operation.check(name, settings.signals)
            except ProblemError as error:
                raise self._refuse(str(error), "operations", name, "write", *error.below) from None
        site = settings.site or self._plant.settings.site
        return Configured(self._path, driver, settings, operations, site, self._digest(data, site))

    def _digest(self, *made_from: object) -> str:
        digest = hashlib.sha256(ascii(made_from).encode())
        for file in self._files:
            try:
                digest.update(file.read_bytes())
            except OSError as error:
                raise self._refuse(f"{file} cannot be read: {error.strerror}.") from None
        return digest.hexdigest()

    def _reserve(self, path: str, *below: str) -> str:
        try:
            if below and (_paths.is_pattern(below[1]) or _paths.pattern(path) != path):
                raise InvalidError(f'{path}: a name holds no "+" or "#" level, and is in NFC.')
            path = _paths.pattern(path)
            if path in self._meanings:
                raise InvalidError(f"{path} would mean two things. Rename one of them.")
            if path.partition("/")[0] in _paths.RESERVED:
                raise InvalidError(f"{path}: that path is Lineshaft's own. Choose another.")
        except InvalidError as error:
            raise FileError(self._document.problem((*self._place, *below), str(error))) from None
        self._meanings.add(path)
        return path

    def _refuse(self, message: str, *below: str | int) -> FileError:
        return FileError(self._document.problem((*self._place, *below), f"{self._path}: {message}"))

    def _subject(self, place: Place) -> str:
        in_member = len(place) > 3 and place[2] in ("signals", "operations")
        return f"{self._path}/{place[3]}" if in_member else self._path
