from importlib import import_module

import pytest

from benchmarks.experiments import NAMES


@pytest.mark.parametrize("name", NAMES)
def test_experiment_meets_its_limits(name):
    figures = list(import_module(f"benchmarks.experiments.{name}").figures(full=False))
    assert len(figures) >= 5
    assert [figure for figure in figures if not figure.met] == []
