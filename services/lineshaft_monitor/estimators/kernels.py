"""The compiled code that estimators run."""

from lineshaft import estimation


def prepare() -> None:
    """Compiles it, or reads it from the cache."""
    estimation.kalman(estimation.LinearModel([[1]], [[1]], [[1]], [[1]]), [0.0], [0], [[1]])
    estimation.ScalarIntervalFilter(1, 1, 1, 1, 0, 1).update([0.0])
    estimation.Classifier([estimation.Gaussian([0], [[1]])]).update([0.0])
