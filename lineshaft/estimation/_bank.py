"""Models laid out as the arrays that the bank's kernel takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation import _spans
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._models import ANY_GAP, GROWTH, QUEUE, LinearModel, Model, NonlinearModel
from lineshaft.estimation._queue import Queue

METHODS = ("imm", "gpb1", "gpb2")
#: Rows go in blocks whose transitions hold about this many numbers.
_BLOCK = 1 << 18

Integers = NDArray[np.int64]
Spans = tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class Track:
    """What a filter knows after each row."""

    #: (rows, n) and (rows, n, n)
    means: Floats
    covariances: Floats
    #: Of each model, (rows, models).
    probabilities: Floats
    #: The prediction of each row from those before it, and the variance of its error, (rows, m).
    expected: Floats
    variance: Floats
    #: Of each row given those before it, (rows,). It is 0 for a missing one.
    log_likelihood: Floats


class Bank:
    def __init__(self, models: Sequence[Model], transitions: Floats, method: str) -> None:
        self.models, self._transitions, self._method = models, transitions, METHODS.index(method)
        self.size, self.width = len(models[0].Q), len(models[0].R)
        nonlinear = [model for model in models if isinstance(model, NonlinearModel)]
        self._nonlinear = nonlinear
        self.states = self.size * (2 if any(model.growth for model in nonlinear) else 1)
        self._continuous = all(model.continuous for model in models)
        # Only a single linear motion can cross a gap at once. A set may switch within it.
        self._leaps = len(models) == 1 and not any(
            model.growth or callable(model.f) for model in nonlinear
        )
        self._last: tuple[bytes, Spans] = b"", ()
        self._tables: tuple[Integers, Floats] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": None}

    def run(self, state: Floats, observations: Floats, dt: ArrayLike) -> Track:
        """Changes `state`, also where it fails."""
        count = len(observations)
        repeats = np.ones(count, np.int64)
        if self._continuous:
            dts = check.intervals(dt, count)
        elif self._leaps:
            dts = check.steps(dt, count, most=ANY_GAP).astype(float)
        else:
            steps = check.steps(dt, count)
            dts, repeats = np.minimum(steps, 1.0), np.maximum(steps, 1)
        track = self.blank(count)
        block = max(_BLOCK // (len(self.models) * max(self.states, self.width) ** 2), 1)
        for first in range(0, count, block):
            part = slice(first, first + block)
            spans, which = dts[part][:1], np.zeros(len(dts[part]), np.int64)
            if np.ndim(dt):
                spans, which = np.unique(dts[part], return_inverse=True)
            if self._last[0] != spans.tobytes():
                self._last = spans.tobytes(), self._spans(spans)
            self.advance(state, self._last[1], which, repeats[part], observations, track, part)
        return track

    def blank(self, count: int) -> Track:
        n, m = self.states, self.width
        shapes = (n,), (n, n), (len(self.models),), (m,), (m,), ()
        return Track(*(np.empty((count, *shape)) for shape in shapes))

    def advance(
        self,
        state: Floats,
        spans: Spans,
        which: Integers,
        repeats: Integers,
        observations: Floats,
        track: Track,
        part: slice,
    ) -> None:
        from lineshaft.estimation._kernels.bank import GPB2, bank

        self._tables = self._tables or self._describe()
        models, n, m = len(self.models), self.states, self.width
        slots = models * models if self._method == GPB2 else models
        xs, ps = state[models : models * (n + 1)], state[models * (n + 1) :]
        shapes = [slots, (slots, n), (slots, n, n), models, 2 * max(n, m), m, n]
        shapes += [(n, n), (n, n), (m, n), (m, m), (4, n)]
        done = bank(
            self._method,
            (state[:models], xs.reshape(models, n), ps.reshape(models, n, n)),
            *self._tables,
            spans,
            which,
            repeats,
            observations[part],
            tuple(column[part] for column in vars(track).values()),
            tuple(np.zeros(shape) for shape in shapes),
        )
        if done < len(which):
            for entry in (each for model in self._nonlinear for each in model.entries.values()):
                if error := entry.error:
                    entry.error = None
                    raise error
            raise InvalidError(
                f"the estimate is not finite at row {part.start + done} of observations: a value "
                "is too large, the model diverges, or one of its functions fails there."
            )

    def _describe(self) -> tuple[Integers, Floats]:
        codes = np.zeros((len(self.models), 2, 3), np.int64)
        codes[:, :, 2] = self.size
        numbers = np.tile([0.0, 0.0, 0.0, 1.0], (len(self.models), 1))
        for j, model in enumerate(self.models):
            if isinstance(model, LinearModel):
                continue
            for name, entry in model.entries.items():
                codes[j, int(name in "hH"), int(name.isupper())] = entry.address
            if type(model.h) is Queue:
                codes[j, 1, 0], numbers[j, :2] = QUEUE, (model.h.jobs, model.h.variation)
            if model.growth:
                codes[j, 0, 0] = GROWTH
            numbers[j, 2:] = model.floor or 0.0, model.iterations
        return codes, numbers

    def _spans(self, dts: Floats) -> Spans:
        n, size, shape = self.states, self.size, (len(dts), len(self.models))
        f, q = np.zeros((*shape, n, n)), np.zeros((*shape, n, n))
        h, r = np.zeros((*shape, self.width, n)), np.zeros((*shape, self.width, self.width))
        for j, model in enumerate(self.models):
            f[:, j, :size, :size], q[:, j, :size, :size] = model.over(dts)
            output = model.C if isinstance(model, LinearModel) else model.h
            h[:, j, :, :size], r[:, j] = 0 if callable(output) else output, model.R
            if isinstance(model, NonlinearModel) and model.growth:
                f[:, j, size:, size:] = np.eye(size)
                q[:, j, size:, size:] = dts[:, None, None] * model.growth[1] * np.eye(size)
        return dts.copy(), _spans.switches(self._transitions, dts), f, q, h, r
