"""Lineshaft's SDK: `connect` to a plant, or be a `Device` in it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lineshaft._errors import (
    CallError,
    ConflictError,
    DeniedError,
    FileError,
    FullError,
    GapError,
    InvalidError,
    LineshaftError,
    NotFoundError,
    OutcomeUnknownError,
    UnauthenticatedError,
    UnavailableError,
)

if TYPE_CHECKING:
    from lineshaft import aio as aio
    from lineshaft._alarms import Alarm, AlarmSignal
    from lineshaft._blocking import Call, Direct, Plant, PullPoint, connect
    from lineshaft._device import Device, Signal
    from lineshaft._event_queries import EventPage
    from lineshaft._model import DeviceInfo, Event, OperationInfo, Sample, SignalInfo
    from lineshaft._query import HistoryWarning
    from lineshaft._series import Histories, Series
    from lineshaft._spans import Span

__all__ = [
    "Alarm",
    "AlarmSignal",
    "Call",
    "CallError",
    "ConflictError",
    "DeniedError",
    "Device",
    "DeviceInfo",
    "Direct",
    "Event",
    "EventPage",
    "FileError",
    "FullError",
    "GapError",
    "Histories",
    "HistoryWarning",
    "InvalidError",
    "LineshaftError",
    "NotFoundError",
    "OperationInfo",
    "OutcomeUnknownError",
    "Plant",
    "PullPoint",
    "Sample",
    "Series",
    "Signal",
    "SignalInfo",
    "Span",
    "UnauthenticatedError",
    "UnavailableError",
    "connect",
]

# Loaded on first use, so that a command pays only for what it needs.
_LATE = {
    "_alarms": ("Alarm", "AlarmSignal"),
    "_blocking": ("Call", "Direct", "Plant", "PullPoint", "connect"),
    "_device": ("Device", "Signal"),
    "_event_queries": ("EventPage",),
    "_model": ("DeviceInfo", "Event", "OperationInfo", "Sample", "SignalInfo"),
    "_query": ("HistoryWarning",),
    "_series": ("Histories", "Series"),
    "_spans": ("Span",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "aio":
            return import_module("lineshaft.aio")
        for module, names in _LATE.items():
            if name in names:
                return getattr(import_module(f"lineshaft.{module}"), name)
        raise AttributeError(f"module 'lineshaft' has no attribute {name!r}")
