"""The demo's outcome, read back through the public API."""

from collections.abc import Iterator

import lineshaft
from lineshaft_cli.demo.story import TEMPERATURE

_FIRST_TRANSPORT = ["close_clamp", "move", "open_clamp"]


def findings(
    plant: lineshaft.Plant, collected: list[lineshaft.Event]
) -> Iterator[tuple[str, bool]]:
    """Each claim, and whether it is true."""
    events = list(plant.events())
    arm = [(c.path.rpartition("/")[2], c.state) for c in reversed(plant.calls("line1/arm"))]
    transports = [(c.state, c.result) for c in reversed(plant.calls("services/transport"))]
    temperature, position = plant.history(TEMPERATURE), plant.history("line1/arm/position")
    fired = [e for e in events if (e.type, e.source) == ("process.started", "services/overheat")]
    order = [f"{event.type} {event.source}" for event in events]

    def status(number: int) -> object:
        return plant.call("erp/get_order", {"order": number})["status"]

    def in_order(*wanted: str) -> bool:
        rest = iter(order)
        return all(each in rest for each in wanted)

    online = {device.path for device in plant.devices() if device.online}
    yield "all four devices are online", online == {"erp", "line1/arm", "line1/sensor", "services"}
    yield (
        "the first transport gripped, moved and released",
        arm[:3] == [(name, "succeeded") for name in _FIRST_TRANSPORT]
        and transports[:1] == [("succeeded", {"position": "B"})]
        and status(4710) == "delivered",
    )
    hot = temperature.values[temperature.values > 45]
    yield (
        "the rule fired once, on the first stored temperature above 45 °C",
        len(fired) == 1 and len(hot) > 0 and fired[0].data["value"] == hot[0],
    )
    yield (
        "the second transport was aborted, and never released its part",
        "process.aborted services/transport" in order
        and [state for state, _ in transports[1:]] == ["failed"]
        and arm[3:] == [("close_clamp", "succeeded"), ("move", "failed"), ("stop", "succeeded")]
        and plant.read("line1/arm/clamped").value is True,
    )
    yield "the arm stopped between B and D", 1 < position.values[-1] < 10
    yield (
        "the ERP marked the order delayed, after the arm had stopped",
        status(4711) == "delayed"
        and in_order("call.succeeded line1/arm/stop", "call.sent erp/update_order"),
    )
    yield "the monitor raised an alarm", f"alarm.raised {TEMPERATURE}" in order
    owed = [e.id for e in events if e.type.partition(".")[0] in ("process", "line", "alarm")]
    got = [event.id for event in collected]
    yield (
        "the ERP's pull point gave its events once each, in order",
        "line.stopped" in {event.type for event in collected}
        and got[0] in owed
        and got == owed[owed.index(got[0]) :][: len(got)],
    )
