"""What each kind of estimator provides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lineshaft_monitor.estimators.alignment import Floats, Rows

#: A measurement this many standard deviations from its estimate does not fit the model.
MISFIT = 5.0


@dataclass(frozen=True)
class Results:
    #: By the name of the output. A text of None is not published.
    columns: dict[str, NDArray[Any]]
    #: The rows that do not fit the model.
    doubtful: NDArray[np.bool_]


class Method:
    """A filter, which gets only rows in which `needed` inputs are held.

    Only `start` and `run` may refuse its numbers, with a ValueError.
    """

    #: How many inputs it takes to go on, and to start.
    needed = needed_first = 1

    def accept(self, index: int, values: Floats) -> Floats:
        """An input's values as the filter takes them, with NaN for those that cannot be."""
        return values

    def start(self, held: Floats) -> None:
        """Forgets everything. The next row has these values."""
        raise NotImplementedError

    def run(self, rows: Rows) -> Results:
        raise NotImplementedError

    def save(self) -> Any:
        raise NotImplementedError

    def load(self, saved: Any) -> None:
        raise NotImplementedError


def switching(count: int, chance: float) -> Floats:
    """The transitions of models that are left with that chance, for any other alike."""
    return np.where(np.eye(count, dtype=bool), 1 - chance, chance / (count - 1))


def chances(names: Sequence[str], probabilities: Floats) -> dict[str, NDArray[Any]]:
    return {f"probability/{name}": probabilities[:, i].round(4) for i, name in enumerate(names)}


def likeliest(names: Sequence[str], probabilities: Floats) -> NDArray[Any]:
    return np.asarray(np.array(names, object)[probabilities.argmax(axis=1)])
