"""The experiments that accept the estimation library. Tests and `bench accept` share them.

Each module has `figures(full)`. With `full` it makes all the stated runs, and else as few as
leave the same limits a fair test.
"""

import math
from dataclasses import dataclass

NAMES = ("anomalies", "parameters", "manoeuvres", "gaps", "spectra", "tolerances", "harmonics")


@dataclass(frozen=True)
class Figure:
    what: str
    ours: float
    least: float = -math.inf
    most: float = math.inf
    published: str = ""

    @property
    def met(self):
        return bool(self.least <= self.ours <= self.most)

    @property
    def limit(self):
        if math.isfinite(self.least) and math.isfinite(self.most):
            return f"{self.least:.4g} to {self.most:.4g}"
        if math.isfinite(self.least):
            return f">= {self.least:.4g}"
        return f"<= {self.most:.4g}" if math.isfinite(self.most) else ""
