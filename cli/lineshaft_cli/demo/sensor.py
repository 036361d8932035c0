"""The cell's thermometer behind Modbus, with a heater on coil 0."""

import random
from typing import Any

import numpy as np

from lineshaft_gateway.modbus.simulator import Simulator
from lineshaft_gateway.playback import Playback

_ROOM, _HOT = 38.0, 52.0
#: Of the way to its target, for each read.
_RATE = 0.01


class Cell(Playback):
    def __init__(self) -> None:
        super().__init__(["temperature"], np.zeros((1, 1)), None)
        self.simulator = Simulator(self)
        self.simulator.on_write = self._switch
        self._temperature = self._target = _ROOM
        self._noise = random.Random(4711)

    def number(self, new_scan: bool = True) -> int:
        self._temperature += _RATE * (self._target - self._temperature)
        # The noise is smaller than a step near 45, so the reading crosses that once.
        self.values[0, 0] = round(self._temperature + self._noise.gauss(0, 0.01), 2)
        return 0

    def _switch(self, address: int, values: list[Any]) -> None:
        if address == 0:
            self._target = _HOT if values[0] else _ROOM
