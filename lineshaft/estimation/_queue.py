"""A closed queue, by approximate mean-value analysis."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._arguments import Floats


def response(think: float, service: float, jobs: float, variation: float) -> float:
    """The greater root of W^2 + b W - c, without cancellation. The kernels compile this too."""
    b = think - jobs * service
    c = service * think + service * service * (jobs - 1) * (variation - 1) / 2
    root = math.sqrt(b * b + 4 * c)
    return 2 * c / (b + root) if b > 0 else (root - b) / 2


@dataclass(frozen=True)
class Queue:
    """What is measured at a station that `jobs` circulate through, as a model's `h`.

    It maps (think time, service time) to (response time, utilisation, throughput).
    `variation` is the squared coefficient of variation of the service time.
    """

    jobs: float
    variation: float = 1.0

    def __post_init__(self) -> None:
        if not (1 <= self.jobs < math.inf and 0 <= self.variation < math.inf):
            raise InvalidError("a queue needs jobs of 1 or more, and a variation of 0 or more.")

    def __call__(self, x: ArrayLike) -> Floats:
        think, service = check.array("a queue's state", x, 2)
        if think < 0 or service <= 0:
            raise InvalidError("a queue's think time and service time must be positive.")
        time = response(think, service, self.jobs, self.variation)
        throughput = self.jobs / (think + time)
        return np.array([time, throughput * service, throughput])
