"""The default method in 2 s beside CP-SAT in 30 s. Given a file name, it also plots cost against time there."""

import sys
from dataclasses import replace

import numpy as np

from benchmarks import cp_sat
from benchmarks.shops import engineer_to_order, expected_cost
from solvers import Budget
from solvers.assembly import Mode, Problem, Schedule, solve, warm_up
from solvers.assembly.forecast import usual_samples
from solvers.assembly.objective import Objective
from solvers.assembly.pasa import Pasa
from solvers.budget import Meter

#: Orders, operations in each, groups, and machines in each.
SHOPS = (2, 70, 12, 1), (6, 50, 14, 1), (10, 45, 12, 2), (20, 40, 16, 2), (30, 40, 16, 3), (45, 40, 16, 3)
PLOTTED = 1, 3, 5
SECONDS, PEER_SECONDS = 2, 30


def certain(problem: Problem) -> Problem:
    operations = [op._replace(modes=[Mode(m, mean) for m, mean, _ in op.modes]) for op in problem.operations]
    return replace(problem, operations=operations)


def after_pasa(problem: Problem, schedule: Schedule) -> Schedule:
    runner = Pasa(Objective(problem, usual_samples(problem), 0), schedule, 0)
    while not runner.converged:
        runner.improve(Meter(Budget()))
    return runner.best


def curves(problem: Problem, trail: list[tuple[float, np.ndarray]]) -> dict[str, list[tuple[float, float]]]:
    """replan is run anew for each budget. CP-SAT's are the plans that its one run had by then."""
    budgets, moments = (0.1, 0.3, 1, 2, 6), [t for t in (0.1, 0.3, 1, 2, 6, 15, PEER_SECONDS + 1) if t >= trail[0][0]]
    plans = {min(t, PEER_SECONDS): cp_sat.schedule_of(problem, [s for at, s in trail if at <= t][-1]) for t in moments}
    return {
        "CP-SAT": [(t, expected_cost(problem, plan)) for t, plan in plans.items()],
        "CP-SAT, then PASA": [(t, expected_cost(problem, after_pasa(problem, plan))) for t, plan in plans.items()],
        "replan": [(t, expected_cost(problem, solve(problem, Budget(t)).schedule)) for t in budgets],
    }


def plot(panels: dict[int, dict[str, list[tuple[float, float]]]], path: str) -> None:
    from matplotlib import pyplot

    pyplot.rcParams |= {"svg.fonttype": "none", "axes.spines.top": False, "axes.spines.right": False}
    figure, axes = pyplot.subplots(1, len(panels), figsize=(11, 3.4), layout="constrained")
    for ax, (size, lines) in zip(axes, panels.items(), strict=True):
        for name, points in lines.items():
            ax.plot(*zip(*points, strict=True), "o-", label=name, markersize=4)
        ax.set(xscale="log", ylim=0, title=f"{size:,} operations", xlabel="Seconds")
        ax.set_xticks([0.1, 1, 10, 30], ["0.1", "1", "10", "30"])
    axes[0].set_ylabel("Expected cost")
    axes[0].legend(frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main(path: str | None = None) -> None:
    warm_up()
    print("operations   replan   CP-SAT  ratio   + PASA  ratio   certain: replan   CP-SAT  ratio")
    ratios, panels = [], {}
    for n, shape in enumerate(SHOPS):
        problem = engineer_to_order(11 + n, *shape).problem()
        trail, sure = cp_sat.solutions(problem, PEER_SECONDS), certain(problem)
        peer = cp_sat.schedule_of(problem, trail[-1][1])
        own, own_sure = (expected_cost(each, solve(each, Budget(SECONDS)).schedule) for each in (problem, sure))
        raw, timed, peer_sure = (
            expected_cost(problem, peer),
            expected_cost(problem, after_pasa(problem, peer)),
            expected_cost(sure, peer),
        )
        ratios.append((own / raw, own / timed, own_sure / peer_sure))
        figures = (
            len(problem.operations),
            own,
            raw,
            ratios[-1][0],
            timed,
            ratios[-1][1],
            own_sure,
            peer_sure,
            ratios[-1][2],
        )
        print("{:10} {:8.0f} {:8.0f} {:6.2f} {:8.0f} {:6.2f} {:17.0f} {:8.0f} {:6.2f}".format(*figures), flush=True)
        if path and n in PLOTTED:
            panels[len(problem.operations)] = curves(problem, trail)
    print("mean {:30.2f} {:15.2f} {:33.2f}".format(*np.mean(ratios, axis=0)))
    if path:
        plot(panels, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
