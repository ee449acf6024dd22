"""Each enterprise's front as a picture."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

COLUMNS = 3


def plot(enterprises: Mapping[str, Mapping[str, Any]], unit: str) -> Figure:
    columns = min(COLUMNS, len(enterprises))
    rows = -(-len(enterprises) // columns)
    figure = Figure((1.5 + 3.3 * columns, 3.2 * rows), layout="constrained")
    for n, (name, found) in enumerate(enterprises.items(), 1):
        axes = figure.add_subplot(
            rows, columns, n, title=name, xlabel="Cost of machines", ylabel=f"Cycle time ({unit})"
        )
        costs, times = zip(*((point["cost"], point["cycle_time"]) for point in found["front"]), strict=True)
        axes.plot(costs, times, ".-", drawstyle="steps-post", color="#4c78a8", linewidth=1, label="front")
        for key, marker, colour in (("knee", "o", "#e45756"), ("plan", "s", "black")):
            if point := found.get(key):
                axes.plot(point["cost"], point["cycle_time"], marker, ms=10, mfc="none", color=colour, label=key)
        axes.spines[["top", "right"]].set_visible(False)
        axes.locator_params(nbins=5)
        axes.set_ylim(bottom=0)
        axes.legend(frameon=False)
    return figure
