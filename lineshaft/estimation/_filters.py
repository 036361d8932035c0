"""The Kalman filter, and the filters over several models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError, shorten, suggest
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._bank import METHODS, Bank, Track
from lineshaft.estimation._models import Model, NonlinearModel
from lineshaft.estimation._observability import linearised, require_observable
from lineshaft.estimation._state import Stateful

MAX_MODELS = 100
MAX_FORECAST = 1_000_000


class MultipleModelFilter(Stateful):
    """Tracks a state (n,) whose model switches, and tells which model holds.

    `transitions[i, j]` is the probability of a switch from model i to j in one step, or in one
    unit of time. x0 (n,), P0 (n, n) and `probabilities` (models,) hold before the first row; the
    last are equal unless given. `method` is "imm" for interacting multiple models, or "gpb1" or
    "gpb2" for the generalised pseudo-Bayesian filters (Gopalakrishnan, "Multi model estimators").
    """

    def __init__(
        self,
        models: Sequence[Model],
        transitions: ArrayLike,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        probabilities: ArrayLike | None = None,
        method: str = "imm",
        check_observable: bool = True,
    ) -> None:
        models = _checked(models)
        count, size = len(models), len(models[0].Q)
        if method not in METHODS:
            raise InvalidError(f'unknown method "{method}". {suggest(str(method), METHODS)}')
        chain = check.distribution("transitions", transitions, count, count)
        given = np.full(count, 1 / count) if probabilities is None else probabilities
        mu = check.distribution("probabilities", given, count)
        x, p = check.array("x0", x0, size), check.covariance("P0", P0, size)
        if check_observable:
            require_observable("the model" if count == 1 else "the set of models", models, x)
        else:
            for model in models:
                linearised(model, x)
        self._bank = Bank(models, chain, method)
        n = self._bank.states
        xs, ps = np.ones((count, n)), np.zeros((count, n, n))
        xs[:, :size], ps[:, :size, :size] = x, p
        for model, each in zip(models, ps, strict=True):
            if isinstance(model, NonlinearModel) and model.growth:
                each[size:, size:] = model.growth[0] * np.eye(size)
        self._state, self._layout = np.concatenate([mu, xs.ravel(), ps.ravel()]), (count, n)

    def update(self, observations: ArrayLike, *, dt: ArrayLike = 1) -> Track:
        """Predicts and then updates for each row of `observations` (rows, m). NaN is missing.

        `dt` is the time since the row before: one number, or (rows,). It is whole steps unless
        all models are continuous. After an error the filter is as it was.
        """
        state = self._state.copy()
        track = self._bank.run(
            state, check.rows("observations", observations, self._bank.width), dt
        )
        self._state = state
        return track

    def forecast(self, steps: int, *, dt: ArrayLike = 1) -> Track:
        """The next `steps` rows, `dt` apart, if nothing is measured. The filter stays as it is."""
        shape = check.whole("steps", steps, 0, MAX_FORECAST), self._bank.width
        return self._bank.run(self._state.copy(), np.full(shape, np.nan), dt)


class KalmanFilter(MultipleModelFilter):
    """The filter of one model: plain for a linear one, and else extended or iterated.

    x0 (n,) and P0 (n, n) hold before the first row. Kalman, "A New Approach to Linear Filtering
    and Prediction Problems", with the update in Joseph's form.
    """

    def __init__(
        self, model: Model, x0: ArrayLike, P0: ArrayLike, *, check_observable: bool = True
    ) -> None:
        if not isinstance(model, Model):
            raise InvalidError(
                f"model must be a LinearModel or a NonlinearModel, not {shorten(model)}."
            )
        super().__init__([model], [[1.0]], x0, P0, check_observable=check_observable)


def kalman(
    model: Model,
    observations: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike,
    *,
    dt: ArrayLike = 1,
    check_observable: bool = True,
) -> Track:
    """Runs a new `KalmanFilter` over `observations` (rows, m)."""
    new = KalmanFilter(model, x0, P0, check_observable=check_observable)
    return new.update(observations, dt=dt)


def imm(
    models: Sequence[Model],
    transitions: ArrayLike,
    observations: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike,
    *,
    dt: ArrayLike = 1,
    **options: Any,
) -> Track:
    """Runs a new `MultipleModelFilter`, with its `options`, over `observations` (rows, m).

    Each model restarts from a mixture of its own, so a row costs one Kalman step a model.
    """
    return MultipleModelFilter(models, transitions, x0, P0, **options).update(observations, dt=dt)


def gpb1(
    models: Sequence[Model],
    transitions: ArrayLike,
    observations: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike,
    **options: Any,
) -> Track:
    """As `imm`, but all models restart from the same mixture."""
    return imm(models, transitions, observations, x0, P0, method="gpb1", **options)


def gpb2(
    models: Sequence[Model],
    transitions: ArrayLike,
    observations: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike,
    **options: Any,
) -> Track:
    """As `imm`, but each model runs from the estimate of every model."""
    return imm(models, transitions, observations, x0, P0, method="gpb2", **options)


def _checked(given: Sequence[Model]) -> list[Model]:
    models = list(given) if np.iterable(given) else []
    if not 1 <= len(models) <= MAX_MODELS or not all(isinstance(each, Model) for each in models):
        raise InvalidError(
            f"models must be a list of 1 to {MAX_MODELS} of LinearModel or NonlinearModel."
        )
    sizes = [(len(model.Q), len(model.R)) for model in models]
    for i, size in enumerate(sizes):
        if size != sizes[0]:
            raise InvalidError(
                f"models must agree in shape, but models[0] has {sizes[0]} states and "
                f"measurements, and models[{i}] has {size}."
            )
    nonlinear = [model for model in models if isinstance(model, NonlinearModel)]
    if any(each.growth for each in nonlinear) and any(
        callable(each.f) or each.H for each in nonlinear
    ):
        raise InvalidError(
            "models with a function f or H cannot be mixed with autoregressive ones."
        )
    return models
