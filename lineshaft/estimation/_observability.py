"""Whether the measurements can tell anything about each state."""

from collections.abc import Sequence

import numpy as np

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._models import Function, LinearModel, Model

#: A direction counts as new if this share of it is.
_TOLERANCE = 1e-9


def require_observable(
    name: str, models: Sequence[Model], x0: Floats, optional: bool = True
) -> None:
    """Refuses a state that no model sees and that does not die away, as its error would grow.

    So a detectable model passes, as does a set of which each model sees only a part.
    """
    pairs = [linearised(model, x0) for model in models]
    seen = observed(np.vstack([c for _, c, _ in pairs]), [change for change, _, _ in pairs])
    if len(seen) == len(x0):
        return
    hidden = complement(seen)
    for change, _, continuous in pairs:
        rates = np.linalg.eigvals(hidden @ change @ hidden.T)
        growth = rates.real if continuous else np.abs(1 + rates) - 1
        if not len(seen) or growth.max() >= -1e-12:
            states = ", ".join(map(str, np.flatnonzero(np.abs(hidden).max(axis=0) > 1e-6)))
            raise InvalidError(
                f"{name} cannot be observed: the observability matrix has rank {len(seen)} of "
                f"{len(x0)}, and hides a part of the states [{states}]. Measure more, or drop "
                f"those states.{' If that is meant, pass check_observable=False.' * optional}"
            )


def observed(c: Floats, changes: Sequence[Floats]) -> Floats:
    """Orthonormal rows for what c measures, then for what drives that, and so on."""
    seen, queue = np.zeros((0, c.shape[1])), list(c)
    while queue and len(seen) < c.shape[1]:
        row = queue.pop(0)
        new = row - seen.T @ (seen @ row)
        new -= seen.T @ (seen @ new)
        if (size := np.linalg.norm(new)) > _TOLERANCE * np.linalg.norm(row):
            seen = np.vstack([seen, new / size])
            queue += [seen[-1] @ change for change in changes]
    return seen


def complement(rows: Floats) -> Floats:
    return np.linalg.svd(rows)[2][len(rows) :] if len(rows) else np.eye(rows.shape[1])


def linearised(model: Model, x0: Floats) -> tuple[Floats, Floats, bool]:
    """The change of the state, the measurement, and whether the change is a rate.

    Also tries a user's functions, so that their errors come plainly from Python.
    """
    same = np.eye(len(x0))
    if isinstance(model, LinearModel):
        return model.A - same * (not model.continuous), model.C, model.continuous
    n, m, f, h = len(x0), len(model.R), model.f, model.h
    span = [1.0] if model.continuous else []
    if model.F:
        check.array("F(x0)", model.F(x0.copy(), *span), n, n)
    if model.H:
        check.array("H(x0)", model.H(x0.copy()), m, n)
    c = _slope("h", h, x0, m) if callable(h) else h
    if callable(f):
        return _slope("f", lambda x: f(x, *span), x0, n) - same, c, False
    return f - same * (not model.continuous), c, model.continuous


def _slope(name: str, function: Function, x0: Floats, size: int) -> Floats:
    def at(x: Floats) -> Floats:
        return check.array(f"{name}(x0)", function(x), size)

    steps, centre = 1e-4 * np.where(x0 == 0, 1.0, np.abs(x0)), at(x0.copy())
    return np.array([at(x0 + each) - centre for each in np.diag(steps)]).T / steps
