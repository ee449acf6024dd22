"""Draws the results of the experiment."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from daemon.simulation.shifts.report import PERCENTILES

#: The procedures' curves are marked with circles, squares and triangles.
MARKERS = "o", "s", "^"


def plot(procedures: Mapping[str, Mapping[str, Any]], unit: str) -> Figure:
    """Returns three panels that compare the procedures: parts swapped, jobs left, and the age of those jobs.

    `procedures` is that part of what `report` returns, and `unit` names the unit of its ages. For several shifts, the
    last two panels go shift by shift. For a single one, they show the count and the percentiles of age.
    """
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    swaps_axes, left_axes, age_axes = figure.subplots(1, 3)
    for (name, figures), marker in zip(procedures.items(), MARKERS, strict=False):
        swaps_axes.bar(name, fmean(figures["part_swaps"]))
        by_shift = figures["by_shift"]
        shifts = range(1, len(by_shift["oldest"]) + 1)
        if len(shifts) > 1:
            left_axes.plot(shifts, by_shift["count"], marker=marker, markersize=3)
            age_axes.plot(shifts, by_shift["oldest"], marker=marker, markersize=3, label=name)
            for axes, title in ((left_axes, "Jobs left"), (age_axes, f"Age of the oldest job left ({unit})")):
                axes.set(title=title, xlabel="Shift")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            left_axes.bar(name, figures["ages"]["count"])
            ages = [figures["ages"][f"p{level:g}"] for level in PERCENTILES]
            age_axes.plot(PERCENTILES, ages, marker=marker, label=name)
            left_axes.set(title="Jobs left")
            age_axes.set(title=f"Age of the jobs left ({unit})", xlabel="Percentile")
    swaps_axes.set(title="Parts swapped in a shift")
    for axes in (left_axes, age_axes):
        axes.set_ylim(bottom=0)
    age_axes.legend()
    return figure
