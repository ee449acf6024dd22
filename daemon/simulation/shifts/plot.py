"""A picture of the experiment."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from daemon.simulation.shifts.report import PERCENTILES


def plot(procedures: Mapping[str, Mapping[str, Any]], unit: str) -> Figure:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    swaps, left, ages = figure.subplots(1, 3)
    for (name, found), marker in zip(procedures.items(), "os^", strict=False):
        swaps.bar(name, fmean(found["part_swaps"]))
        if len(oldest := found["by_shift"]["oldest"]) > 1:
            left.plot(range(1, len(oldest) + 1), found["by_shift"]["count"], marker=marker, markersize=3)
            ages.plot(range(1, len(oldest) + 1), oldest, marker=marker, markersize=3, label=name)
            for axes, title in ((left, "Jobs left"), (ages, f"Age of the oldest job left ({unit})")):
                axes.set(title=title, xlabel="Shift")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            left.bar(name, found["ages"]["count"])
            ages.plot(PERCENTILES, [found["ages"][f"p{level:g}"] for level in PERCENTILES], marker=marker, label=name)
            left.set(title="Jobs left")
            ages.set(title=f"Age of the jobs left ({unit})", xlabel="Percentile")
    swaps.set(title="Parts swapped in a shift")
    for axes in (left, ages):
        axes.set_ylim(bottom=0)
    ages.legend()
    return figure
