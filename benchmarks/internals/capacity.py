"""Runs the one stage of a capacity study that workers share: the scenarios' linear programs."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from solvers.capacity import Problem
from solvers.capacity.flows import flows
from solvers.capacity.network import network_of
from solvers.capacity.scenarios import sample


def scenario_programs(problem: Problem, scenarios: int, plans: int) -> Callable[[Executor | None], object]:
    """Draws scenarios and plans, and returns a function that solves the program of every pair on a given executor.

    A plan has from one to three machines of every kind.
    """
    network = network_of(problem)
    drawn = sample(problem, network, scenarios, np.random.default_rng(0), stratified=True)
    machines = np.random.default_rng(0).integers(1, 4, (plans, len(network.usable)))
    return lambda executor: flows(network, drawn, machines, executor)
