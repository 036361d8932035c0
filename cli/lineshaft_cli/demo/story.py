"""What happens in the demo, told as it happens."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

import lineshaft
from lineshaft_cli.demo.erp import Erp

TEMPERATURE = "line1/sensor/temperature"
_PATIENCE = 30.0
#: More than `train` in the plant file, or the monitor would learn the overheating as normal.
_HEALTHY = 160


class InterruptedStoryError(Exception):
    """Ctrl-C was pressed."""


class Story:
    def __init__(self, plant: lineshaft.Plant, erp: Erp, over: threading.Event) -> None:
        self._plant, self._erp, self._over = plant, erp, over
        self._told: set[str] = set()

    def tell(self) -> None:
        plant = self._plant
        _heading(
            "A cell has an arm (a Python device), a thermometer (Modbus TCP) and an ERP (HTTP)."
        )
        for device in plant.devices():
            members = [each.name for each in device.signals]
            members += [each.name for each in device.operations]
            state = "online" if device.online else "offline"
            print(f"    {device.path:14}{state:8}{', '.join(members)}")
        self._wait("the first temperature", lambda: plant.latest("line1/sensor/#"))

        _heading("The ERP calls the composed service transport: grip, move to B, release.")
        first = plant.submit("services/transport", {"target": "B", "order": 4710})
        self._wait("the first transport", lambda: first.state not in ("queued", "sent"))
        first.wait()
        self._wait("its events", lambda: self._heard("process.succeeded", "services/transport"))
        self._wait("the monitor to learn", lambda: len(plant.history(TEMPERATURE)) >= _HEALTHY)

        _heading("Order 4711 sets out for D, 20 seconds away. On the way, the cell overheats.")
        second = plant.submit("services/transport", {"target": "D", "order": 4711})
        self._wait("the arm", lambda: float(plant.read("line1/arm/position").value or 0) > 1.2)
        plant.write("line1/sensor/heater", True)
        self._wait("the rule", lambda: self._heard("process.succeeded", "services/overheat"))
        self._wait("the monitor", lambda: self._heard("alarm.raised", TEMPERATURE))
        plant.write("line1/sensor/heater", False)

        _heading("The line stands, and the ERP knows.")
        with suppress(lineshaft.CallError):
            second.wait(_PATIENCE)
        peak = plant.history(TEMPERATURE, aggregate="maximum").values[0]
        print(f"    The transport ended {second.state}: {second.error}")
        position = plant.read("line1/arm/position").value
        print(f"    The arm is at {position} m of 10 m, and holds its part.")
        print(f"    Order 4711 is {self._erp.orders['4711']['status']}.", end=" ")
        print(f"The ERP has collected {len(self._erp.inbox)} events from its pull point.")
        print(
            f"    The history has {len(plant.history(TEMPERATURE))} temperatures, up to {peak} °C."
        )

    def _heard(self, type: str, source: str) -> bool:
        return any((event.type, event.source) == (type, source) for event in self._erp.inbox)

    def _wait(self, what: str, done: Callable[[], object]) -> None:
        until = time.monotonic() + _PATIENCE
        while True:
            finished = done()
            self._narrate()
            if finished:
                return
            if time.monotonic() > until:
                raise lineshaft.LineshaftError(f"the demo waited {_PATIENCE:.0f} s for {what}.")
            if self._over.wait(0.1):
                raise InterruptedStoryError

    def _narrate(self) -> None:
        types = [
            "call.succeeded",
            "call.failed",
            "process.started",
            "process.aborted",
            "alarm.raised",
        ]
        for event in self._plant.events(types=types):
            if event.id not in self._told and (line := _line(event)):
                self._told.add(event.id)
                clock = event.time.astimezone(self._plant.timezone).strftime("%H:%M:%S.%f")[:-3]
                print(f"    {clock}  {line}", flush=True)


def _heading(text: str) -> None:
    print(f"\n{text}", flush=True)


def _line(event: lineshaft.Event) -> str:
    data = event.data
    if event.type == "alarm.raised":
        return (
            f"the monitor raises an alarm: expected {data['expected']:.2f} °C, saw {data['seen']}"
        )
    if event.type == "process.started":
        name = event.source.removeprefix("services/")
        return (
            f"the rule {name} fires at {data['value']} °C" if "value" in data else f"{name} starts"
        )
    if event.type == "process.aborted":
        return f"transport is {data['error']}"
    if event.source.startswith("services/"):
        return ""
    arguments = "".join(f" {key}={value}" for key, value in data["arguments"].items())
    return f"{event.source}{arguments}: {data.get('error', 'done')}"
