"""Draws each enterprise's front of machine cost against cycle time."""

import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

MAX_COLUMNS = 3
#: The size of one enterprise's panel, and the width that the figure has besides, in inches.
PANEL_WIDTH = 3.3
PANEL_HEIGHT = 3.2
EXTRA_WIDTH = 1.5
FRONT_COLOUR = "#4c78a8"
#: The points that are marked: each one's key in the report, its marker and its colour.
MARKED_POINTS = (("knee", "o", "#e45756"), ("plan", "s", "black"))


def plot(enterprises: Mapping[str, Mapping[str, Any]], unit: str) -> Figure:
    """Returns a figure with a panel for each of a report's `enterprises`. `unit` names the unit of its cycle times."""
    columns = min(MAX_COLUMNS, len(enterprises))
    rows = math.ceil(len(enterprises) / columns)
    figure = Figure((EXTRA_WIDTH + PANEL_WIDTH * columns, PANEL_HEIGHT * rows), layout="constrained")
    for position, (name, enterprise) in enumerate(enterprises.items(), 1):
        axes = figure.add_subplot(
            rows, columns, position, title=name, xlabel="Cost of machines", ylabel=f"Cycle time ({unit})"
        )
        _draw_front(axes, enterprise)
    return figure


def _draw_front(axes: Axes, enterprise: Mapping[str, Any]) -> None:
    """Draws the front as a staircase, and marks the knee and the plan if the report has them."""
    costs = [point["cost"] for point in enterprise["front"]]
    times = [point["cycle_time"] for point in enterprise["front"]]
    axes.plot(costs, times, ".-", drawstyle="steps-post", color=FRONT_COLOUR, linewidth=1, label="front")
    for key, marker, colour in MARKED_POINTS:
        if point := enterprise.get(key):
            axes.plot(point["cost"], point["cycle_time"], marker, ms=10, mfc="none", color=colour, label=key)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=5)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
