"""Aggregates: those of OPC UA Part 13, and a few more. Clause numbers are Part 13's."""

from lineshaft_historian.aggregates.catalogue import checked
from lineshaft_historian.aggregates.engine import Result, compute
from lineshaft_historian.aggregates.frame import UnfitError
from lineshaft_historian.aggregates.time_folds import check_states

__all__ = ["Result", "UnfitError", "check_states", "checked", "compute"]
