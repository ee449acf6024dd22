"""Solves the chain's second stage: the most profitable flows in each scenario, for machines that are given."""

from concurrent.futures import Executor
from typing import NamedTuple

import highspy
import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.network import Network
from solvers.capacity.scenarios import Scenarios
from solvers.parallel import spread

#: About this many linear programs make one task. It does not depend on the executor, so that the results do not.
PROGRAMS_PER_TASK = 50


class Flows(NamedTuple):
    """The best flows of several plans.

    Attributes:
        margin: `[plan, scenario]`: the profit before the cost of the machines.
        marginal_value: `[plan, scenario, machine type]`: the slope of that margin in the number of machines.
        units: `[plan, activity]`: the expected units.
        work: `[plan, workstation]`: the expected working time, at speed 1.
    """

    margin: Floats
    marginal_value: Floats
    units: Floats
    work: Floats


def flows(network: Network, scenarios: Scenarios, plans: Floats | Ints, executor: Executor | None) -> Flows:
    """Solves a linear program for each plan and scenario. `plans` holds machine counts, as `[plan, machine type]`.

    Raises:
        ArithmeticError: If HiGHS fails, as it may if the figures differ vastly in size.
    """
    size = max(1, PROGRAMS_PER_TASK // len(plans))
    starts = range(0, len(scenarios.weight), size)
    tasks = [(network, scenarios.part(slice(start, start + size)), plans) for start in starts]
    parts = list(spread(executor, _solve_scenarios, tasks))
    return Flows(
        margin=np.hstack([part.margin for part in parts]),
        marginal_value=np.hstack([part.marginal_value for part in parts]),
        units=np.sum([part.units for part in parts], axis=0),
        work=np.sum([part.work for part in parts], axis=0),
    )


def _solve_scenarios(network: Network, scenarios: Scenarios, plans: Floats) -> Flows:
    """Does one task of `flows`. Each program starts from the basis of the one before, which is a few pivots away."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    activities = network.activities
    time_columns = np.arange(activities, len(network.margin), dtype=np.int32)
    no_time = np.zeros(network.machine_types)
    margin = np.zeros((len(plans), len(scenarios.weight)))
    marginal_value = np.zeros((*margin.shape, network.machine_types))
    expected = np.zeros((len(plans), len(network.margin)))
    basis = None
    for s, weight in enumerate(scenarios.weight):
        _load_scenario(highs, network, scenarios.limits[s], scenarios.entries[s])
        if basis:
            highs.setBasis(basis)
        for p, plan in enumerate(plans):
            highs.changeColsBounds(len(time_columns), time_columns, no_time, plan * network.usable)
            solution = _optimum(highs)
            margin[p, s] = -highs.getObjectiveValue()
            marginal_value[p, s] = np.maximum(0, np.negative(solution.col_dual[activities:])) * network.usable
            expected[p] += weight * np.array(solution.col_value)
        basis = highs.getBasis()
    work = [np.bincount(network.workstation, time * network.speed) for time in expected[:, activities:]]
    return Flows(margin, marginal_value, expected[:, :activities], np.array(work))


def _load_scenario(highs: highspy.Highs, network: Network, limits: Floats, entries: Floats) -> None:
    """Gives HiGHS one scenario's program, which minimises the negated margin. No machine has any time in it yet."""
    columns = len(network.margin)
    highs.passModel(
        columns,
        network.rows,
        len(entries),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,  # the objective's offset
        -network.margin,
        np.zeros(columns),  # the columns' lower and upper bounds
        np.r_[limits, np.zeros(network.machine_types)],
        np.zeros(network.rows),  # the rows' lower and upper bounds
        np.zeros(network.rows),
        network.column_starts.astype(np.int32),
        network.row.astype(np.int32),
        entries,
        np.zeros(columns, np.int32),  # no column has to be whole
    )


def _optimum(highs: highspy.Highs) -> highspy.HighsSolution:
    """Solves the loaded program, and returns its optimum.

    There always is one, since doing nothing is allowed and demand is finite. A poor basis can hide it, so a second
    attempt starts from none.
    """
    for _ in range(2):
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return highs.getSolution()
        status = highs.modelStatusToString(highs.getModelStatus())
        highs.clearSolver()
    raise ArithmeticError(f"HiGHS ended with {status!r}")
