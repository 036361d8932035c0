"""The two-filter smoother across outages of a totaliser (Georgiou and Lindquist)"""

import numpy as np

from benchmarks.experiments import Figure
from lineshaft.estimation import LinearModel, smooth

STEP, STEPS = 0.1, 450
MODEL = LinearModel([[0, 1], [-0.3, -0.7]], [1, 0], np.diag([0, 1]), 1, continuous=True)
PRIOR = np.diag([1 / 0.42, 1 / 1.4])
#: Whether the step that ends at each row lies in an observed interval.
OBSERVED = np.append(True, np.repeat(np.arange(1, 10) % 2 == 1, 10 * np.arange(1, 10)))
#: The meter is read at both ends of each such step.
READ = OBSERVED | np.append(OBSERVED[1:], False)


def _plant():
    """The transition and noise of (x1, x2, y) over one step."""
    a = [[0, 1, 0], [-0.3, -0.7, 0], [1, 0, 0]]
    f, q = LinearModel(a, [0, 0, 1], np.diag([0, 1, 1]), 1, continuous=True).over(STEP)
    return f[0], q[0]


def simulate(runs):
    rng, (f, q) = np.random.default_rng(4), _plant()
    states = [rng.normal(size=(runs, 3)) * np.sqrt([*PRIOR.diagonal(), 1])]
    for _ in range(STEPS):
        states.append(states[-1] @ f.T + rng.normal(size=(runs, 3)) @ np.linalg.cholesky(q).T)
    return np.stack(states, axis=1)


def _conditioned(readings, gap_totals):
    """The mean and variance of x1 from the joint Gaussian of all rows."""
    (f, q), size = _plant(), 3 * (STEPS + 1)
    joint = np.zeros((size, size))
    joint[:2, :2] = PRIOR
    for k in range(3, size, 3):
        joint[k : k + 3, :k] = f @ joint[k - 3 : k, :k]
        joint[:k, k : k + 3] = joint[k : k + 3, :k].T
        joint[k : k + 3, k : k + 3] = f @ joint[k - 3 : k, k - 3 : k] @ f.T + q
    at = np.flatnonzero(READ)
    differences = np.diff(np.eye(STEPS + 1)[at], axis=0)[gap_totals | (np.diff(at) == 1)]
    cross = joint[::3, 2::3] @ differences.T
    gain = np.linalg.solve(differences @ joint[2::3, 2::3] @ differences.T, cross.T).T
    return gain @ differences @ readings, joint[::3, ::3].diagonal() - (gain * cross).sum(axis=1)


def figures(full):
    truth, dt = simulate(200 if full else 100), np.append(0, np.full(STEPS, STEP))
    for gap_totals, most, in_gaps in ((False, 1.02, 1.32), (True, 0.76, 0.85)):
        name = "with gap totals" if gap_totals else "without totals"
        options = {"dt": dt, "totalisers": [0], "gap_totals": gap_totals}
        runs = [
            smooth(MODEL, y, [0, 0], PRIOR, **options)
            for y in np.where(READ, truth[..., 2], np.nan)
        ]
        first = runs[0]
        exact = _conditioned(truth[0, :, 2], gap_totals)
        off = np.abs(np.subtract(exact, (first.values[:, 0], first.variance[:, 0]))).max()
        yield Figure(f"{name}: off batch conditioning", off, most=1e-8)
        filters = np.array([first.forward.covariances, first.backward.covariances])
        excess = np.linalg.eigvalsh(first.covariances - filters).max()
        yield Figure(f"{name}: P above a filter's", excess, most=1e-12, published="below both")
        errors = np.array([run.values[:, 0] for run in runs]) - truth[..., 0]
        covered = np.abs(errors) <= 1.96 * np.sqrt(first.variance[:, 0])
        yield Figure(f"{name}: 95% intervals cover, %", 100 * covered.mean(), 93, 97)
        yield Figure(f"{name}: RMS error", rms := np.sqrt(np.mean(errors**2)), most=most)
        forward = np.array([run.forward.means[:, 0] for run in runs]) - truth[..., 0]
        yield Figure(f"{name}: forward filter's", np.sqrt(np.mean(forward**2)), rms)
        yield Figure(f"{name}: in gaps", np.sqrt(np.mean(errors[:, ~OBSERVED] ** 2)), most=in_gaps)
