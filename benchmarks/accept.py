"""The estimation library's experiments in full, beside the published figures and the limits."""

from importlib import import_module

from benchmarks.experiments import NAMES


def measure(folder):
    missed = 0
    for name in NAMES:
        experiment = import_module(f"benchmarks.experiments.{name}")
        print(f"\n  {experiment.__doc__}\n    {'':46}{'ours':>10}{'published':>12}  limit")
        for figure in experiment.figures(full=True):
            missed += not figure.met
            line = f"    {figure.what:46}{figure.ours:10.4g}{figure.published:>12}  {figure.limit}"
            print(line.rstrip() + ("" if figure.met else "  MISSED"), flush=True)
    if missed:
        raise SystemExit(f"{missed} figures miss their limits.")
    print("\n  All figures are within their limits.")
