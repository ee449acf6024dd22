"""The second stage: the best flows in each scenario, for machines that are given."""

from concurrent.futures import Executor
from typing import NamedTuple

import highspy
import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.network import Network
from solvers.capacity.scenarios import Scenarios
from solvers.parallel import spread

#: Programs in one task. It does not depend on the executor, so that the results do not.
TASK = 50


class Flows(NamedTuple):
    #: `[plan, scenario]`, before the cost of the machines.
    margin: Floats
    #: `[plan, scenario, kind]`: what a little more of a machine would add to that.
    worth: Floats
    #: Expected: `[plan, activity]` in units, and `[plan, workstation]` in time at speed 1.
    units: Floats
    work: Floats


def flows(network: Network, scenarios: Scenarios, plans: Floats | Ints, executor: Executor | None) -> Flows:
    """`plans` is `[plan, kind]`, in machines."""
    size = max(1, TASK // len(plans))
    tasks = [(network, scenarios.part(slice(n, n + size)), plans) for n in range(0, len(scenarios.weight), size)]
    margin, worth, units, work = zip(*spread(executor, _solve, tasks), strict=True)
    return Flows(np.hstack(margin), np.hstack(worth), np.sum(units, axis=0), np.sum(work, axis=0))


def _solve(network: Network, scenarios: Scenarios, plans: Floats) -> Flows:
    """Each program starts from the basis of the one before, which is a few pivots away."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    count, size, rows = network.activities, len(network.margin), network.rows
    kinds, zeros = np.arange(count, size, dtype=np.int32), np.zeros(size)
    margin, worth = (
        np.zeros((len(plans), len(scenarios.weight))),
        np.zeros((len(plans), len(scenarios.weight), len(kinds))),
    )
    levels, basis = np.zeros((len(plans), size)), None
    for s, (weight, limits, entries) in enumerate(zip(*scenarios[:3], strict=True)):
        shape = size, rows, len(entries), int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        bounds = zeros, np.r_[limits, zeros[count:]], np.zeros(rows), np.zeros(rows)
        matrix = network.first.astype(np.int32), network.row.astype(np.int32), entries
        highs.passModel(*shape, -network.margin, *bounds, *matrix, np.zeros(size, np.int32))
        if basis:
            highs.setBasis(basis)
        for p, plan in enumerate(plans):
            highs.changeColsBounds(len(kinds), kinds, zeros[count:], plan * network.usable)
            solution = _optimum(highs)
            margin[p, s] = -highs.getObjectiveValue()
            worth[p, s] = np.maximum(0, np.negative(solution.col_dual[count:])) * network.usable
            levels[p] += weight * np.array(solution.col_value)
        basis = highs.getBasis()
    work = [np.bincount(network.workstation, hours * network.speed) for hours in levels[:, count:]]
    return Flows(margin, worth, levels[:, :count], np.array(work))


def _optimum(highs: highspy.Highs) -> highspy.HighsSolution:
    """There always is one, since doing nothing is allowed and demand is finite. A poor basis can hide it."""
    for _ in range(2):
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return highs.getSolution()
        status = highs.modelStatusToString(highs.getModelStatus())
        highs.clearSolver()
    raise ArithmeticError(f"HiGHS ended with {status!r}")
