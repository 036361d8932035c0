"""Plays the last hours of an oven, at the end of which it cools although its door is shut."""

import time

import numpy as np

import lineshaft

SECOND = 10**9
BURNER = [6.0, 9.0, 7.0, 3.0, 0.0, -2.0, -4.0, -5.0, -5.0, -4.0, -3.0, -2.0]
SAMPLES, LEAK = 3000, 2900

random = np.random.default_rng(1)
times = time.time_ns() - 5 * SECOND * np.arange(SAMPLES, 0, -1)
temperature = 180 + np.resize(BURNER, SAMPLES) + random.normal(0, 0.3, SAMPLES)
openings = np.cumsum(random.integers(40, 120, 100))
openings = openings[openings < LEAK - 100]
# The leak looks just like an opening, and is well within the temperatures of any hour.
for start in [*openings, LEAK]:
    temperature[start:] -= 8 * 0.5 ** np.arange(SAMPLES - start)

with lineshaft.connect() as plant:
    for start in openings:
        plant.emit("door.opened", "line1/oven", time=int(times[start]))
    plant.publish("line1/oven/temperature", times, temperature)
print(f"The door was opened {len(openings)} times. The leak is at {times[LEAK]} ns.")
