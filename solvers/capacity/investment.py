"""Solves the chain's first stage: how many machines of each type earn the most on average over the scenarios.

A small problem is solved in its *extensive form*, which is one mixed-integer program with every scenario's flows in it.
A large one is decomposed. Evaluating a plan then gives a *cut* for each scenario: a linear function of the machine
counts that the scenario's margin can never exceed. The cuts guide a local search, and then the L-shaped method.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.flows import flows
from solvers.capacity.network import Network
from solvers.capacity.parameters import Parameters
from solvers.capacity.problem import Problem
from solvers.capacity.scenarios import Scenarios
from solvers.program import Program

#: Each single program and the local search work to a gap that is this many times tighter than the overall one.
INNER_GAP_DIVISOR = 10
#: Profits that differ by no more than this count as equal, even when they are near 0.
PROFIT_TOLERANCE = 1e-4


class _Candidate(NamedTuple):
    """A plan with its mean profit over the scenarios."""

    plan: Ints
    profit: float


class _MasterSolution(NamedTuple):
    """The solution of the L-shaped method's master program."""

    #: The plan that would be best if the cuts were the true margins.
    plan: Ints
    #: No plan can earn more than this.
    bound: float
    #: True if the program ran out of nodes before it had closed its own gap.
    is_unfinished: bool


class Investment:
    """The search for the chain's best plan. It keeps its cuts, so it is quick to ask again with more machines demanded.

    Attributes:
        gap: The most that any plan can earn more on these scenarios than the one that `best_plan` last returned.
    """

    def __init__(
        self,
        problem: Problem,
        network: Network,
        scenarios: Scenarios,
        parameters: Parameters,
        executor: Executor | None,
    ) -> None:
        self._problem = problem
        self._network = network
        self._scenarios = scenarios
        self._parameters = parameters
        self._executor = executor
        self._inner_gap = parameters.optimality_gap / INNER_GAP_DIVISOR
        #: By machine type: the limits on its workstation's machines.
        self._max_machines = np.array([own.most for own in problem.workstations])[network.workstation]
        self._min_machines = np.array([own.min_machines for own in problem.workstations])[network.workstation]
        #: `[cut, scenario]`: a scenario's margin is at most `intercept + slopes @ machines`.
        self._cut_intercepts = np.zeros((0, len(scenarios.weight)))
        self._cut_slopes = np.zeros((0, len(scenarios.weight), network.machine_types))
        self.gap = math.inf

    def best_plan(self, least: Ints, start: Ints | None) -> Ints:
        """Returns the most profitable plan that it finds with at least `least` machines of each type, and sets `gap`.

        Without a plan to `start` from, it solves the extensive form however large that is.
        """
        if start is None or self._scenarios.entries.size <= self._parameters.extensive_form_size_limit:
            plan, self.gap = self._solve_extensive_form(self._scenarios, least)
            return plan
        rough_plan, _ = self._solve_extensive_form(self._merged_scenarios(), least)
        best = self._local_search(least, self._evaluate(np.array([start, rough_plan])))
        return self._l_shaped(least, best)

    def _solve_extensive_form(self, scenarios: Scenarios, least: Ints) -> tuple[Ints, float]:
        """Returns the best plan that one program over those scenarios finds, and how much more any other can earn."""
        network = self._network
        count = len(scenarios.weight)
        program, machines = self._program_with_machines(least)
        limits = np.c_[scenarios.limits, np.full((count, network.machine_types), np.inf)]
        columns = program.variables(*limits.shape, cost=-scenarios.weight[:, None] * network.margin, most=limits)
        balance = program.constraints(count, network.rows, least=0, most=0)
        program.add(balance[:, network.row], columns[:, network.column], scenarios.entries)
        capacity = program.constraints(count, network.machine_types, most=0)
        program.add(capacity, columns[:, network.activities :])
        program.add(capacity, machines, -network.usable)
        node_limit = int(self._parameters.extensive_form_node_limit)
        solution = program.solve(mip_rel_gap=self._inner_gap, mip_max_nodes=node_limit)
        if solution is None:
            raise ArithmeticError("HiGHS found no plan, though doing nothing is one")
        return np.rint(solution.values[machines]).astype(np.int64), max(0.0, solution.objective - solution.bound)

    def _merged_scenarios(self) -> Scenarios:
        """Returns a few scenarios, each of which is the mean of a group of similar ones."""
        weights = self._group_weights(self._parameters.merged_scenarios)
        shares = weights / weights.sum(axis=1, keepdims=True)
        limits = self._scenarios.limits
        mean_limits = np.where(np.isinf(limits[0]), np.inf, shares @ np.nan_to_num(limits, posinf=0))
        return Scenarios(weights.sum(axis=1), mean_limits, shares @ self._scenarios.entries)

    def _group_weights(self, count: int) -> Floats:
        """Splits the scenarios into up to `count` groups by their highest margins.

        Returns `[group, scenario]`: a scenario's weight in its own group, and 0 in the others.
        """
        weight = self._scenarios.weight
        ranked = np.argsort(self._highest_margins, kind="stable")
        possible = ranked[weight[ranked] > 0]
        groups = np.array_split(possible, min(count, len(possible)))
        return np.array([np.isin(np.arange(len(weight)), group) * weight for group in groups])

    @cached_property
    def _highest_margins(self) -> Floats:
        """Returns each scenario's margin with the most machines of every type."""
        return np.asarray(flows(self._network, self._scenarios, self._max_machines[None], self._executor).margin[0])

    def _local_search(self, least: Ints, best: _Candidate) -> _Candidate:
        """Changes one workstation at a time until that gains nothing. The cuts rule out most changes unevaluated."""
        tried: set[bytes] = set()  # rounding can leave a plan's own cut a hair above its profit
        while True:
            neighbours = np.array([plan for plan in self._neighbours(best.plan, least) if plan.tobytes() not in tried])
            if not len(neighbours):
                return best
            margin_bounds = (self._cut_intercepts[:, :, None] + self._cut_slopes @ neighbours.T).min(axis=0)
            profit_bounds = self._scenarios.weight @ margin_bounds - neighbours @ self._network.machine_cost
            promising = (profit_bounds > _clearly_above(best.profit, self._inner_gap)).sum()
            if not promising:
                return best
            most_promising_first = np.argsort(-profit_bounds, kind="stable")
            batch = neighbours[most_promising_first[: min(self._parameters.neighbour_batch, promising)]]
            tried.update(plan.tobytes() for plan in batch)
            candidate = self._evaluate(batch)
            if candidate.profit > best.profit:
                best = candidate

    def _neighbours(self, plan: Ints, least: Ints) -> Iterator[Ints]:
        """Yields the allowed plans with a machine more or fewer, or about the same capacity in another technology."""
        network = self._network
        for machine_type, speed in enumerate(network.speed):
            same_workstation = network.workstation == network.workstation[machine_type]
            if plan[machine_type]:
                counts = plan[machine_type] - 1, plan[machine_type] + 1
            else:
                equivalent = math.floor(plan[same_workstation] @ network.speed[same_workstation] / speed)
                counts = equivalent, equivalent + 1
            for count in counts:
                neighbour = np.where(same_workstation, 0, plan)
                neighbour[machine_type] = count
                is_within_limits = self._min_machines[machine_type] <= count <= self._max_machines[machine_type]
                if is_within_limits and (neighbour >= least).all():
                    yield neighbour

    def _l_shaped(self, least: Ints, best: _Candidate) -> Ints:
        """Evaluates the plan that the cuts favour, round after round, to prove the best plan or beat it. Sets `gap`.

        With many workstations the cuts say little about far plans, and it gives up with a wide gap.
        """
        parameters = self._parameters
        window = parameters.progress_window
        gaps: list[float] = []
        while len(gaps) <= window or gaps[-1] < (1 - parameters.min_progress) * gaps[-1 - window]:
            master = self._solve_master(least)
            if master.bound > _clearly_above(best.profit, parameters.optimality_gap):
                candidate = self._evaluate(master.plan[None])
                if candidate.profit > best.profit:
                    best = self._local_search(least, candidate)
            gaps.append(max(0.0, master.bound - best.profit))
            if master.is_unfinished or master.bound <= _clearly_above(best.profit, parameters.optimality_gap):
                break
        self.gap = min(gaps)
        return best.plan

    def _evaluate(self, plans: Ints) -> _Candidate:
        """Evaluates the plans on every scenario, keeps their cuts, and returns the best of them."""
        found = flows(self._network, self._scenarios, plans, self._executor)
        intercepts = found.margin - np.einsum("psk,pk->ps", found.marginal_value, plans)
        self._cut_intercepts = np.vstack((self._cut_intercepts, intercepts))
        self._cut_slopes = np.vstack((self._cut_slopes, found.marginal_value))
        profits = found.margin @ self._scenarios.weight - plans @ self._network.machine_cost
        return _Candidate(plans[profits.argmax()], float(profits.max()))

    def _solve_master(self, least: Ints) -> _MasterSolution:
        """Maximises the profit that the cuts allow, with one margin for each group of scenarios."""
        weights = self._group_weights(self._parameters.cut_groups)
        program, machines = self._program_with_machines(least)
        margins = program.variables(len(weights), cost=-1, most=weights @ self._highest_margins)
        cuts = program.constraints(len(self._cut_intercepts), len(weights), most=self._cut_intercepts @ weights.T)
        program.add(cuts, margins)
        program.add(cuts[:, :, None], machines, -weights @ self._cut_slopes)
        solution = program.solve(mip_rel_gap=self._inner_gap, mip_max_nodes=int(self._parameters.master_node_limit))
        if solution is None:
            raise ArithmeticError("HiGHS lost the best plan so far")
        return _MasterSolution(
            plan=np.rint(solution.values[machines]).astype(np.int64),
            bound=-solution.bound,
            is_unfinished=-solution.bound > _clearly_above(-solution.objective, self._parameters.optimality_gap),
        )

    def _program_with_machines(self, least: Ints) -> tuple[Program, Ints]:
        """Returns a new program that minimises the negated profit, and its variables for the machines of each type.

        In it each workstation chooses one technology, and has from its fewest to its most machines of that.
        """
        network = self._network
        types = network.machine_types
        program = Program()
        machines = program.variables(types, cost=network.machine_cost, least=least, most=self._max_machines, whole=True)
        is_chosen = program.variables(types, most=1, whole=True)
        one_technology = program.constraints(len(self._problem.workstations), least=1, most=1)
        program.add(one_technology[network.workstation], is_chosen)
        at_most = program.constraints(types, most=0)
        program.add(at_most, machines)
        program.add(at_most, is_chosen, -self._max_machines)
        at_least = program.constraints(types, most=0)
        program.add(at_least, machines, -1)
        program.add(at_least, is_chosen, self._min_machines)
        return program, machines


def _clearly_above(profit: float, share: float) -> float:
    """Returns the level that another profit must exceed to be better than this one by more than that share."""
    return profit + share * abs(profit) + PROFIT_TOLERANCE
