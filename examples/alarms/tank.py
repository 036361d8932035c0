"""A tank that fills until it is drained."""

import time

import lineshaft

tank = lineshaft.Device("tank", type="tank")
level = tank.signal("level", float, unit="%")
state = {"level": 85.0}


@tank.operation(idempotent=True)
def drain() -> None:
    state["level"] = 20.0


with tank:
    while True:
        state["level"] = min(state["level"] + 1, 100)
        level.set(state["level"])
        time.sleep(0.1)
