"""Estimation on plain arrays, with no server."""

from lineshaft.estimation._adaptive import AdaptiveMonitor, Surprise
from lineshaft.estimation._bank import Track
from lineshaft.estimation._classes import Classifier, Gaussian, Mixture, Verdict
from lineshaft.estimation._filters import KalmanFilter, MultipleModelFilter, gpb1, gpb2, imm, kalman
from lineshaft.estimation._identification import NoiseModel, identify, realise
from lineshaft.estimation._intervals import Bounds, IntervalFilter, ScalarIntervalFilter
from lineshaft.estimation._models import LinearModel, NonlinearModel, autoregressive, drift
from lineshaft.estimation._queue import Queue
from lineshaft.estimation._regulator import HarmonicRegulator
from lineshaft.estimation._smoother import Estimates, Smoothed, Smoother, smooth

__all__ = [
    "AdaptiveMonitor",
    "Bounds",
    "Classifier",
    "Estimates",
    "Gaussian",
    "HarmonicRegulator",
    "IntervalFilter",
    "KalmanFilter",
    "LinearModel",
    "Mixture",
    "MultipleModelFilter",
    "NoiseModel",
    "NonlinearModel",
    "Queue",
    "ScalarIntervalFilter",
    "Smoothed",
    "Smoother",
    "Surprise",
    "Track",
    "Verdict",
    "autoregressive",
    "drift",
    "gpb1",
    "gpb2",
    "identify",
    "imm",
    "kalman",
    "realise",
    "smooth",
]
