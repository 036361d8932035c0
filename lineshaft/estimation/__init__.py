"""Estimation on plain arrays, with no server."""

from lineshaft.estimation._adaptive import AdaptiveMonitor, Surprise

__all__ = ["AdaptiveMonitor", "Surprise"]
