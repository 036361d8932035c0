"""A scale as an SDK device. Start "lineshaft up", run this, and try:

lineshaft watch line1/scale
lineshaft call line1/scale/tare
"""

import random
import time

import lineshaft

scale = lineshaft.Device("line1/scale", type="scale")
weight = scale.signal("weight", float, unit="kg")
zero = 0.0


def load() -> float:
    return random.gauss(1.25, 0.01)


@scale.operation(idempotent=True)
def tare(offset: float = 0.0) -> float:
    """Takes the present load, less an offset, as zero."""
    global zero
    zero = round(load() - offset, 3)
    return zero


with scale:
    while True:
        weight.set(round(load() - zero, 3))
        time.sleep(0.5)
