"""Plays the last hour of a winder, whose web swings, and whose link fails for twenty seconds."""

import time

import numpy as np

import lineshaft

SAMPLES, OUTAGE = 3600, range(3000, 3020)

tension = np.random.default_rng(1).normal(0, 1, SAMPLES)
for k in range(2, SAMPLES):
    tension[k] += 1.4 * tension[k - 1] - 0.95 * tension[k - 2]
times = (int(time.time()) - np.arange(SAMPLES, 0, -1)) * 10**9

with lineshaft.connect() as plant:
    plant.publish(
        "line1/winder/tension", np.delete(times, OUTAGE), np.delete(250 + tension, OUTAGE)
    )
