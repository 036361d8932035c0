"""State-space models with n states and m measurements."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lineshaft._errors import InvalidError
from lineshaft.estimation import _arguments as check
from lineshaft.estimation import _spans
from lineshaft.estimation._arguments import Floats
from lineshaft.estimation._queue import Queue

if TYPE_CHECKING:
    from lineshaft.estimation._kernels.functions import Entry

Function = Callable[..., Any]

MAX_ITERATIONS = 100
#: A kernel knows a function by its address, or by one of these.
MATRIX, QUEUE, GROWTH = 0, -1, -2
#: A model in discrete time that needs no loop over the steps takes any gap that a float holds.
ANY_GAP = 2**53


class LinearModel:
    """x <- A x + w at each step, and y = C x + v.

    A and Q = cov(w) are (n, n), C is (m, n), and R = cov(v) is (m, m).
    With `continuous`, it is dx = A x dt + dw, and Q is the covariance of w in one unit of time.
    """

    def __init__(
        self, A: ArrayLike, C: ArrayLike, Q: ArrayLike, R: ArrayLike, *, continuous: bool = False
    ) -> None:
        self.A = check.square("A", A)
        self.C = check.array("C", C, None, len(self.A))
        self.Q = check.covariance("Q", Q, len(self.A))
        self.R = check.covariance("R", R, len(self.C), definite=True)
        self.continuous = continuous
        for matrix in (self.A, self.C, self.Q, self.R):
            matrix.flags.writeable = False

    def over(self, dts: ArrayLike) -> tuple[Floats, Floats]:
        """The exact transition and process noise (spans, n, n) for each of the spans `dts`."""
        spans = np.ravel(dts)
        if self.continuous:
            return _spans.discretise(self.A, self.Q, check.intervals(spans, len(spans)))
        return _spans.repeat(self.A, self.Q, check.steps(spans, len(spans), most=ANY_GAP))


class NonlinearModel:
    """x <- f(x) + w at each step, and y = h(x) + v, for the extended and iterated filters.

    f gives (n,) and h gives (m,); either may be a matrix instead. Q is (n, n) and R (m, m).
    With `continuous`, f(x, dt) gives the state after any time, a matrix f is A of dx = A x dt,
    and Q is the noise of one unit of time.
    F (n, n) and H (m, n) are functions like f and h that give their Jacobians, in place of
    forward differences. `iterations` above 1 linearise h anew at each better estimate.
    With `floor`, an update leaves a positive state at least that share of its prediction.

    Functions are compiled where numba can, which fixes the global values that they read.
    The others, and all with `compiled=False`, run in Python.
    """

    def __init__(
        self,
        f: Function | ArrayLike,
        h: Function | ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        F: Function | None = None,
        H: Function | None = None,
        iterations: int = 1,
        floor: float | None = None,
        continuous: bool = False,
        compiled: bool = True,
    ) -> None:
        self.Q = check.covariance("Q", Q, 2 if isinstance(h, Queue) else None)
        self.R = check.covariance("R", R, 3 if isinstance(h, Queue) else None, definite=True)
        n, m = len(self.Q), len(self.R)
        self.f: Function | Floats = f if callable(f) else check.array("f", f, n, n)
        self.h: Function | Floats = h if callable(h) else check.array("h", h, m, n)
        for name, jacobian, function in (("F", F, f), ("H", H, h)):
            if jacobian is not None and not (callable(jacobian) and callable(function)):
                raise InvalidError(f"{name} must be a function, and {name.lower()} as well.")
        if floor is not None and not 0 < floor < 1:
            raise InvalidError(f"floor is a share between 0 and 1, not {floor}.")
        self.F, self.H, self.floor, self.continuous = F, H, floor, continuous
        self.iterations = check.whole("iterations", iterations, 1, MAX_ITERATIONS)
        #: The first variance of the growth factors and that of their steps, if it has them.
        self.growth: tuple[float, float] | None = None
        self._compile = compiled

    @property
    def compiled(self) -> bool:
        """Whether all its functions run as machine code."""
        return all(entry.compiled for entry in self.entries.values())

    @cached_property
    def entries(self) -> dict[str, "Entry"]:
        """The user's functions as a kernel calls them."""
        from lineshaft.estimation._kernels.functions import Entry

        n, m = len(self.Q), len(self.R)
        return {
            name: Entry(function, self.continuous and name in "fF", n, gives, self._compile)
            for name, gives in {"f": n, "F": n * n, "h": m, "H": m * n}.items()
            if callable(function := getattr(self, name)) and type(function) is not Queue
        }

    def __getstate__(self) -> dict[str, Any]:
        # Addresses mean nothing in a copy or in another process.
        return {name: value for name, value in vars(self).items() if name != "entries"}

    def over(self, dts: ArrayLike) -> tuple[Floats, Floats]:
        """As for a linear model. Where f is a function, the transition is left at I."""
        n = len(self.Q)
        still = np.zeros((n, n)) if self.continuous else np.eye(n)
        a = still if callable(self.f) else self.f
        return LinearModel(a, np.ones(n), self.Q, 1, continuous=self.continuous).over(dts)


Model = LinearModel | NonlinearModel


def drift(
    h: Function | ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    iterations: int = 5,
    floor: float | None = None,
    compiled: bool = True,
) -> NonlinearModel:
    """Parameters (n,) that walk at random, by Q in one unit of time, and are seen through h.

    Zhang, Li and Zhou, "Joint Tracking of Performance Model Parameters and System Behavior Using
    a Multiple-Model Kalman Filter". The floor of a `Queue` is 0.1 unless given.
    """
    still = np.zeros_like(check.covariance("Q", Q, None))
    floor = 0.1 if floor is None and isinstance(h, Queue) else floor
    return NonlinearModel(
        still, h, Q, R, iterations=iterations, floor=floor, continuous=True, compiled=compiled
    )


def autoregressive(
    h: Function | ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    growth_variance: float = 0.01,
    growth_drift: float = 1e-4,
    iterations: int = 5,
    floor: float | None = None,
    compiled: bool = True,
) -> NonlinearModel:
    """As `drift`, but at each step a parameter is multiplied by a growth factor of its own.

    The factors start at 1 with `growth_variance`, and walk by the variance `growth_drift`.
    x0 and P0 are of the n parameters alone; results have the n factors after them.
    """
    if not (0 <= growth_variance < np.inf and 0 <= growth_drift < np.inf):
        raise InvalidError("growth_variance and growth_drift must be finite, and not negative.")
    model = drift(h, Q, R, iterations=iterations, floor=floor, compiled=compiled)
    model.f, model.continuous = np.eye(len(model.Q)), False
    model.growth = growth_variance, growth_drift
    return model
