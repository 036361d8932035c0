"""Ten minutes of a simulated shop floor, a sample a second, for the estimators of plant.yaml.

It publishes the first nine at once, and the last as it passes. What the estimators are to find
out is published below "truth/", for comparison.
"""

import time

import numpy as np

import lineshaft
from lineshaft.estimation import Queue

SECONDS = 600


def station(random):
    """Its tool wears all the time, and halfway a harder material comes."""
    seconds = np.arange(SECONDS)
    service = 0.008 * 1.001**seconds * np.where(seconds < SECONDS / 2, 1, 1.2)
    exact = np.array([Queue(jobs=50)([1.0, each]) for each in service])
    lead_time, utilisation, throughput = (exact * random.normal(1, 0.02, exact.shape)).T
    measured = {"lead_time": lead_time, "utilisation": utilisation, "throughput": throughput}
    return measured, {"service_time": service}


def mill(random):
    levels = {"idle": (2, 0.5), "cutting": (10, 2), "rubbing": (11, 3.5)}
    modes = np.repeat(["idle", "cutting", "rubbing", "cutting", "idle", "cutting"], SECONDS // 6)
    now, exact = np.array(levels["idle"]), []
    for mode in modes:
        exact.append(now := levels[mode] + (now - levels[mode]) / np.e)
    power, vibration = random.normal(exact, [1, 0.5]).T
    return {"power": power, "vibration": vibration}, {"mode": modes.tolist()}


def agv(random):
    """It waits, drives off, takes a bend each way, and stops."""
    legs = {"standing": 20, "changing_speed": 3, "straight": 30, "left": 9}
    lap = [*legs.items(), ("straight", 26), ("right", 9), ("straight", 20), ("changing_speed", 3)]
    modes = np.resize([mode for mode, seconds in lap for _ in range(seconds)], SECONDS)
    position, speed, heading, push, exact = 0j, 0.0, 0.0, 0.5, []
    for mode in modes:
        push = {"standing": 0.5, "straight": -0.5}.get(mode, push)
        for _ in range(10):
            speed += push / 10 * (mode == "changing_speed")
            heading += np.radians({"left": 20, "right": -20}.get(mode, 0)) / 10
            position += speed * np.exp(1j * heading) / 10
        exact.append((position.real, position.imag, speed))
    x, y, speeds = np.transpose(exact)
    measured = {"x": random.normal(x, 0.1), "y": random.normal(y, 0.1)}
    return measured, {"x": x, "y": y, "speed": speeds, "mode": modes.tolist()}


def tank(random):
    """Its sensor reads 1.8% high, which nobody knows. At one time a batch is drawn off."""
    seconds = np.arange(SECONDS)
    level = 300 + 10 * np.sin(seconds / 60) - 100 * (seconds > 400)
    return {"level": random.normal(1.018 * level, 1)}, {"level": level}


def belt(random):
    levels = {"cartons": (10, 30), "crates": (11.5, 32), "drums": (14, 29)}
    loads = np.repeat(["cartons", "crates", "drums", "crates"], SECONDS // 4)
    weight, height = random.normal([levels[load] for load in loads], [1, 2]).T
    return {"weight": weight, "height": height}, {"class": loads.tolist()}


def simulate(seed=0):
    """The samples of each path."""
    random, columns = np.random.default_rng(seed), {}
    for machine in (station, mill, agv, tank, belt):
        for root, signals in zip(("line1", "truth"), machine(random), strict=True):
            columns |= {f"{root}/{machine.__name__}/{name}": signals[name] for name in signals}
    return columns


if __name__ == "__main__":
    columns, done = simulate(), 0
    times = int(time.time()) + 60.0 - SECONDS + np.arange(SECONDS)
    with lineshaft.connect() as plant:
        while done < SECONDS:
            due = slice(done, done := np.searchsorted(times, time.time()))
            plant.publish_table(times[due], {path: each[due] for path, each in columns.items()})
            time.sleep(1)
