"""What a driver is made of. It knows its protocol, and the gateway does all the rest."""

from lineshaft._host import Invocation
from lineshaft._sections import ProblemError, Section, one_of
from lineshaft.drivers._driver import Driver, Feed, Group, LinkError, LoginError, NotSentError
from lineshaft.drivers._settings import (
    DeviceSettings,
    File,
    Interval,
    OperationSettings,
    SignalSettings,
)

__all__ = [
    "DeviceSettings",
    "Driver",
    "Feed",
    "File",
    "Group",
    "Interval",
    "Invocation",
    "LinkError",
    "LoginError",
    "NotSentError",
    "OperationSettings",
    "ProblemError",
    "Section",
    "SignalSettings",
    "one_of",
]
