"""A comparison as a picture."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from daemon.simulation.trials.comparison import Estimate

PARTS = {"holding": "#4c78a8", "earliness": "#9ecae9", "tardiness": "#e45756"}


def plot(panels: Mapping[str, Mapping[str, Mapping[str, Estimate]]]) -> Figure:
    """For each titled comparison, every policy's cost by part and its share on time."""
    figure = Figure((10, 0.5 + sum(0.9 + 0.3 * len(rows) for rows in panels.values())), layout="constrained")
    grid = figure.subplots(len(panels), 2, sharey="row", width_ratios=(3, 1), squeeze=False)
    for (cost, on_time), (title, policies) in zip(grid, panels.items(), strict=True):
        names, rows, left = list(policies), list(policies.values()), [0.0] * len(policies)
        for part, colour in PARTS.items():
            cost.barh(names, [row[part].mean for row in rows], left=left, color=colour, label=part)
            left = [edge + row[part].mean for edge, row in zip(left, rows, strict=True)]
        on_time.barh(names, [row["on_time"].mean for row in rows], color="#bab0ac")
        for axes, name in ((cost, "cost"), (on_time, "on_time")):
            axes.spines[["top", "right"]].set_visible(False)
            margins = [row[name].margin or 0 for row in rows]
            axes.errorbar([row[name].mean for row in rows], names, xerr=margins, fmt="none", ecolor="black", lw=1)
        cost.set_title(title, loc="left", fontsize=10)
        cost.set_xlim(left=0)
        cost.invert_yaxis()
        on_time.set_xlim(0, 1)
        on_time.xaxis.set_major_formatter(PercentFormatter(1))
    grid[-1, 0].set_xlabel("Realised cost of a run, with its 95 % confidence interval")
    grid[-1, 1].set_xlabel("Orders on time")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure
