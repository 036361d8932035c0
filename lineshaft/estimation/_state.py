"""How every filter is saved and loaded."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from lineshaft._errors import InvalidError
from lineshaft.estimation._arguments import Floats


class Stateful:
    """All that a filter has learnt lies in the flat array `state`. Its settings do not."""

    _state: Floats
    #: The sizes that give each entry of the state its meaning.
    _layout: tuple[int, ...]

    @property
    def state(self) -> Floats:
        return self._state

    @state.setter
    def state(self, state: Floats) -> None:
        state = np.array(state, float)
        if state.ndim != 1 or not self._fits(state):
            raise InvalidError(f"the state is not from a {type(self).__name__} like this one.")
        self._state = state

    def save(self) -> dict[str, Any]:
        """The state as plain data, which strict JSON holds exactly."""
        state = [each if math.isfinite(each) else str(each) for each in self._state.tolist()]
        return {"filter": type(self).__name__, "layout": list(self._layout), "state": state}

    def load(self, saved: Mapping[str, Any]) -> Self:
        """Goes on from what `save` gave, for a filter made with the same arguments."""
        try:
            origin = saved["filter"], list(saved["layout"])
            state = np.array([float(each) for each in saved["state"]])
        except (KeyError, IndexError, TypeError, ValueError):
            raise InvalidError("saved must be what a filter's save() gave.") from None
        if origin != (here := (type(self).__name__, list(self._layout))):
            raise InvalidError(
                "saved is from a {} of the sizes {}, and this is a {} of the sizes {}.".format(
                    *origin, *here
                )
            )
        self.state = state
        return self

    def _fits(self, state: Floats) -> bool:
        return state.shape == self._state.shape and bool(np.isfinite(state).all())
