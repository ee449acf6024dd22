"""Draws comparisons of policies as bar charts."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from daemon.simulation.trials.comparison import MeanEstimate

COST_COLOURS = {"holding": "#4c78a8", "earliness": "#9ecae9", "tardiness": "#e45756"}
ON_TIME_COLOUR = "#bab0ac"
#: These sizes are in inches. The height is that of the legend, plus so much for each panel and each policy in it.
WIDTH = 10
LEGEND_HEIGHT = 0.5
PANEL_HEIGHT = 0.9
POLICY_HEIGHT = 0.3

#: A comparison has the estimates by policy and figure, as `compare` returns them.
Comparison = Mapping[str, Mapping[str, MeanEstimate]]


def plot(panels: Mapping[str, Comparison]) -> Figure:
    """Returns a figure with a row for each titled comparison: every policy's cost by part, and its share on time."""
    height = LEGEND_HEIGHT + sum(PANEL_HEIGHT + POLICY_HEIGHT * len(policies) for policies in panels.values())
    figure = Figure((WIDTH, height), layout="constrained")
    grid = figure.subplots(len(panels), 2, sharey="row", width_ratios=(3, 1), squeeze=False)
    for (cost_axes, on_time_axes), (title, policies) in zip(grid, panels.items(), strict=True):
        _draw_costs(cost_axes, title, policies)
        _draw_on_time(on_time_axes, policies)
    grid[-1, 0].set_xlabel("Realised cost of a run, with its 95 % confidence interval")
    grid[-1, 1].set_xlabel("Orders on time")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure


def _draw_costs(axes: Axes, title: str, policies: Comparison) -> None:
    """Draws one bar for each policy, stacked from the parts of its cost, with the first policy on top."""
    left_edges = [0.0] * len(policies)
    for part, colour in COST_COLOURS.items():
        widths = [estimates[part].mean for estimates in policies.values()]
        axes.barh(list(policies), widths, left=left_edges, color=colour, label=part)
        left_edges = [edge + width for edge, width in zip(left_edges, widths, strict=True)]
    _finish_bars(axes, policies, "cost")
    axes.set_title(title, loc="left", fontsize=10)
    axes.set_xlim(left=0)
    axes.invert_yaxis()


def _draw_on_time(axes: Axes, policies: Comparison) -> None:
    axes.barh(list(policies), [estimates["on_time"].mean for estimates in policies.values()], color=ON_TIME_COLOUR)
    _finish_bars(axes, policies, "on_time")
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _finish_bars(axes: Axes, policies: Comparison, figure_name: str) -> None:
    """Adds each policy's confidence interval of that figure, and takes the frame off the top and the right."""
    axes.spines[["top", "right"]].set_visible(False)
    means = [estimates[figure_name].mean for estimates in policies.values()]
    margins = [estimates[figure_name].margin or 0 for estimates in policies.values()]
    axes.errorbar(means, list(policies), xerr=margins, fmt="none", ecolor="black", lw=1)
