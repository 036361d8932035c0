"""Estimation on plain arrays, with no server."""

from lineshaft.estimation._adaptive import AdaptiveMonitor, Surprise
from lineshaft.estimation._bank import Track
from lineshaft.estimation._filters import KalmanFilter, MultipleModelFilter, gpb1, gpb2, imm, kalman
from lineshaft.estimation._models import LinearModel, NonlinearModel, autoregressive, drift
from lineshaft.estimation._queue import Queue
from lineshaft.estimation._smoother import Estimates, Smoothed, Smoother, smooth

__all__ = [
    "AdaptiveMonitor",
    "Estimates",
    "KalmanFilter",
    "LinearModel",
    "MultipleModelFilter",
    "NonlinearModel",
    "Queue",
    "Smoothed",
    "Smoother",
    "Surprise",
    "Track",
    "autoregressive",
    "drift",
    "gpb1",
    "gpb2",
    "imm",
    "kalman",
    "smooth",
]
