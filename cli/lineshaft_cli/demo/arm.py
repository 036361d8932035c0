"""A robot arm with a clamp, as an SDK device."""

import threading
from typing import Literal

import lineshaft

#: Metres along the rail.
STATIONS = {"A": 0.0, "B": 1.0, "C": 4.0, "D": 10.0}
_STEP, _STEP_SECONDS = 0.05, 0.1


def build(url: str, token: str) -> lineshaft.Device:
    arm = lineshaft.Device("line1/arm", type="arm", url=url, token=token)
    position = arm.signal("position", float, unit="m")
    clamped = arm.signal("clamped", bool)
    stopping, at = threading.Event(), 0.0
    position.set(at)
    clamped.set(False)

    @arm.operation(idempotent=True)
    def close_clamp() -> None:
        clamped.set(True)

    @arm.operation(idempotent=True)
    def open_clamp() -> None:
        clamped.set(False)

    @arm.operation
    def move(to: Literal["A", "B", "C", "D"]) -> str:
        """Moves to a station."""
        nonlocal at
        stopping.clear()
        while at != STATIONS[to]:
            if stopping.wait(_STEP_SECONDS):
                raise lineshaft.LineshaftError(f"stopped at {at} m")
            at = round(at + (_STEP if at < STATIONS[to] else -_STEP), 2)
            position.set(at)
        return to

    @arm.operation(idempotent=True, interrupts=True)
    def stop() -> None:
        """Halts where it is, and keeps its grip."""
        stopping.set()

    return arm
