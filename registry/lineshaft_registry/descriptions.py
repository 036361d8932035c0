"""Checking what a host says of a device."""

from functools import lru_cache
from typing import Any

from lineshaft import InvalidError, _json, _paths, _schemas, _site
from lineshaft import v1 as pb

MAX_BYTES = 4 << 20
MAX_TYPE = 200
_CACHED_SCHEMA = 10_000

_CHANGING: Any = ("online", "reason", "since", "host", "state", "supertypes", "alias")


def stored(device: pb.Device) -> bytes:
    """The part that changes only when the device is described anew."""
    copy = pb.Device()
    copy.CopyFrom(device)
    for name in _CHANGING:
        copy.ClearField(name)
    return copy.SerializeToString(deterministic=True)


def is_wild(description: bytes) -> bool:
    """Whether its host will use the same path whenever the device returns."""
    return bool(pb.Device.FromString(description).made_by)


def members(device: pb.Device) -> list[dict[str, Any]]:
    """The rows of the table `members`."""
    if _paths.path(device.path) != device.path:
        raise InvalidError(f"{device.path}: a path must be in Unicode's normal form C.")
    if device.ByteSize() > MAX_BYTES or len(device.type) > MAX_TYPE:
        raise InvalidError(
            f"{device.path}: a description is at most {MAX_BYTES >> 20} MB, "
            f"and a type {MAX_TYPE} characters."
        )
    if device.address and not _site.split(device.address):
        raise InvalidError(f"{device.path}: an address is host:port.")
    if device.concurrency < 0:
        raise InvalidError(f"{device.path}: concurrency is at least 1.")
    rows: dict[str, dict[str, Any]] = {}

    def add(name: str, schema: str | None, interrupts: bool = False) -> None:
        path = _paths.path(f"{device.path}/{name}")
        if path in rows:
            raise InvalidError(f"{path} would mean two things. Rename one of them.")
        rows[path] = {"path": path, "device": device.path, "schema": schema}
        rows[path]["interrupts"] = interrupts

    for signal in device.signals:
        if signal.type not in _schemas.OF_SIGNALS:
            raise InvalidError(f"{device.path}/{signal.name}: a signal needs a type.")
        add(signal.name, _schemas.of_write(signal) if signal.writable else None)
    for operation in device.operations:
        for text in (operation.input_schema_json, operation.output_schema_json):
            try:
                (_check_schema if len(text) <= _CACHED_SCHEMA else _check_schema.__wrapped__)(text)
            except InvalidError as error:
                raise InvalidError(f"{device.path}/{operation.name}: {error}") from None
        add(operation.name, operation.input_schema_json or "{}", operation.interrupts)
    return list(rows.values())


@lru_cache(1024)  # the devices of one type share their schemas, and a check is slow
def _check_schema(text: str) -> None:
    _schemas.checked(_json.loads(text or "{}", "its schema"))


def names(device: pb.Device) -> set[str]:
    return {each.name for each in device.signals} | {each.name for each in device.operations}
