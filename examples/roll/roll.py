"""A regulator that cancels the eccentricity of a simulated roll. Start "lineshaft up", run this,
and try:

lineshaft write line1/stand/regulating true
lineshaft history line1/stand/error --plot
lineshaft write line1/stand/gauge_covered true

The loop is closed in this program. Lineshaft gets its signals and brings its commands, so an
outage of the server does not touch the strip. Lengths are in micrometres.
"""

import itertools
import math
import random
import time

import numpy as np

import lineshaft
from lineshaft.estimation import HarmonicRegulator

#: Seconds in a step, and steps in a turn of the roll.
STEP, TURN = 0.02, 25
#: The mill's model: the share of the thickness error that is left a step later.
INERTIA = 0.6
#: How far the actuator moves the gap, and the gauge's range.
STROKE, RANGE = 60.0, 200.0
#: Steps without a reading that are bridged, and in which the gap then goes back to neutral.
PATIENCE, RAMP = 2 * TURN, TURN


class Roll:
    """Stands in for the mill. Its actuator is a tenth stronger than the model says."""

    def __init__(self, eccentricity=30.0):
        self.eccentricity, self.error, self.covered = eccentricity, 0.0, False
        self._steps, self._random = itertools.count(), random.Random(0)

    def measure(self):
        return math.nan if self.covered else self._random.gauss(self.error, 0.5)

    def advance(self, gap):
        angle = 2 * math.pi * next(self._steps) / TURN
        wobble = self.eccentricity * (math.sin(angle) + 0.4 * math.sin(2 * angle + 1))
        self.error = INERTIA * self.error + (1 - INERTIA) * (1.1 * gap + wobble)


class Regulator:
    """Knows how fast the roll turns, but not how far out of round it is, nor where."""

    def __init__(self):
        once, gain = 2 * math.pi / TURN, [1 - INERTIA]
        self._filter = HarmonicRegulator(
            [[INERTIA]], gain, gain, [[1]], [once, 2 * once], taps=2 * TURN, limit=STROKE
        )
        self._blank = self._filter.save()
        self.state, self._gap, self._missed, self._limited = "off", 0.0, 0, 0

    def step(self, reading, enabled=True):
        """The gap to set, for a reading that is NaN if there is none."""
        self._missed = self._missed + 1 if math.isnan(reading) else 0
        if not enabled or self._missed > PATIENCE:
            # Without readings its phase would drift from the roll's, and add to the error.
            self._filter.load(self._blank)
            self._gap -= np.clip(self._gap, -STROKE / RAMP, STROKE / RAMP)
            self.state = "blind" if enabled else "off"
            return self._gap
        # The filter knows what it has clipped, so nothing winds up.
        self._gap = self._filter.update([reading])[0, 0]
        self._limited = TURN if abs(self._gap) >= STROKE else max(self._limited - 1, 0)
        self.state = "coasting" if self._missed else "limited" if self._limited else "regulating"
        return self._gap


def checked(reading):
    return reading if abs(reading) <= RANGE else math.nan


def main():
    roll, regulator, enabled = Roll(), Regulator(), False
    stand = lineshaft.Device("line1/stand", type="roll_stand")
    error, gap = (stand.signal(name, float, unit="um") for name in ("error", "gap"))
    state = stand.signal("state", str)
    regulating, covered = (stand.signal(name, bool) for name in ("regulating", "gauge_covered"))

    @regulating.on_write
    def regulate(value):
        nonlocal enabled
        enabled = value

    @covered.on_write
    def cover(value):
        roll.covered = value

    with stand:
        regulating.set(False)
        covered.set(False)
        # The simulated roll waits for this loop. With a real one, give update() the steps missed.
        start, told = time.monotonic(), None
        for step in itertools.count(1):
            reading = checked(roll.measure())
            roll.advance(setting := regulator.step(reading, enabled))
            error.set(reading)
            gap.set(setting)
            if regulator.state != told:
                state.set(told := regulator.state)
            time.sleep(max(start + step * STEP - time.monotonic(), 0))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        print("stopped")
