"""The first stage: how many machines of each kind, for the best profit on average over the scenarios."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import cached_property

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.capacity.flows import flows
from solvers.capacity.network import Network
from solvers.capacity.problem import Problem
from solvers.capacity.scenarios import Scenarios
from solvers.program import Program

#: A plan is good enough once no other can earn more by this share of its profit.
GAP = 1e-3
#: Programs with no more entries than this over all their scenarios are solved in one piece.
SMALL = 10_000
#: Similar scenarios are merged into so many for a first plan, and into so many groups with cuts of their own.
MERGED, GROUPS = 5, 10
#: Neighbours that are priced at a time.
BATCH = 6
#: The L-shaped method goes on while every so many rounds take this share off the gap.
ROUNDS, PROGRESS = 8, 0.1


class Investment:
    """Keeps its cuts, so that it is quick to ask again with more machines demanded."""

    def __init__(self, problem: Problem, network: Network, scenarios: Scenarios, executor: Executor | None) -> None:
        self._problem, self._network, self._scenarios, self._executor = problem, network, scenarios, executor
        self._most = np.array([own.most for own in problem.workstations])[network.workstation]
        self._kept = np.array([own.min_machines for own in problem.workstations])[network.workstation]
        #: `[cut, scenario]`: a scenario's margin is at most `level + slope @ machines`.
        self._levels = np.zeros((0, len(scenarios.weight)))
        self._slopes = np.zeros((*self._levels.shape, len(self._most)))
        #: How much more than the last plan any other can earn on these scenarios.
        self.gap = math.inf

    def best(self, least: Ints, start: Ints | None) -> Ints:
        """Machines by kind, no fewer than `least`. Without a plan to `start` from, it is solved in one piece."""
        if start is None or self._scenarios.entries.size <= SMALL:
            plan, self.gap = self._in_one_piece(self._scenarios, least)
            return plan
        weights = self._similar(MERGED)
        shares, (_, limits, entries, _) = weights / weights.sum(axis=1, keepdims=True), self._scenarios
        limits = np.where(np.isinf(limits[0]), np.inf, shares @ np.nan_to_num(limits, posinf=0))
        merged = self._in_one_piece(Scenarios(weights.sum(axis=1), limits, shares @ entries), least)[0]
        plan, profit = self._descend(least, *self._try(np.array([start, merged])))
        return self._l_shaped(least, plan, profit)

    def _similar(self, count: int) -> Floats:
        """`[group, scenario]`: their weights, in groups by what they could earn with no limit on machines."""
        weight, ranked = self._scenarios.weight, np.argsort(self._potential, kind="stable")
        groups = np.array_split(ranked[weight[ranked] > 0], min(count, int((weight > 0).sum())))
        return np.array([np.isin(np.arange(len(weight)), group) * weight for group in groups])

    @cached_property
    def _potential(self) -> Floats:
        return np.asarray(flows(self._network, self._scenarios, self._most[None], self._executor).margin[0])

    def _in_one_piece(self, scenarios: Scenarios, least: Ints) -> tuple[Ints, float]:
        network, (weight, limits, entries, _) = self._network, scenarios
        program, machines = self._machines(least)
        most = np.c_[limits, np.full((len(weight), len(machines)), np.inf)]
        levels = program.variables(*most.shape, cost=-weight[:, None] * network.margin, most=most)
        balance = program.constraints(len(weight), network.rows, least=0, most=0)
        program.add(balance[:, network.row], levels[:, network.column], entries)
        room = program.constraints(len(weight), len(machines), most=0)
        program.add(room, levels[:, network.activities :])
        program.add(room, machines, -network.usable)
        solution = program.solve(mip_rel_gap=GAP / 10, mip_max_nodes=500)
        if solution is None:
            raise ArithmeticError("HiGHS found no plan, though doing nothing is one")
        return np.rint(solution.values[machines]).astype(np.int64), max(0.0, solution.objective - solution.bound)

    def _descend(self, least: Ints, plan: Ints, profit: float) -> tuple[Ints, float]:
        """Until no change at one workstation gains. The cuts rule out most of them unseen."""
        tried: set[bytes] = set()  # rounding can leave a plan's own cut a hair above its profit
        while len(near := np.array([n for n in self._neighbours(plan, least) if n.tobytes() not in tried])):
            margins = (self._levels[:, :, None] + self._slopes @ near.T).min(axis=0)
            hope = self._scenarios.weight @ margins - near @ self._network.machine_cost
            hopeful = np.argsort(-hope, kind="stable")[: min(BATCH, (hope > _clearly_above(profit, GAP / 10)).sum())]
            if not len(hopeful):
                break
            tried.update(other.tobytes() for other in near[hopeful])
            if (found := self._try(near[hopeful]))[1] > profit:
                plan, profit = found
        return plan, profit

    def _neighbours(self, plan: Ints, least: Ints) -> Iterator[Ints]:
        """A machine more or fewer, or about the same capacity in another technology."""
        network = self._network
        for kind, speed in enumerate(network.speed):
            own = network.workstation == network.workstation[kind]
            equal = plan[own] @ network.speed[own] / speed
            for count in (plan[kind] - 1, plan[kind] + 1) if plan[kind] else (math.floor(equal), math.floor(equal) + 1):
                (other := np.where(own, 0, plan))[kind] = count
                if self._kept[kind] <= count <= self._most[kind] and (other >= least).all():
                    yield other

    def _l_shaped(self, least: Ints, best: Ints, profit: float) -> Ints:
        """With many workstations its cuts say little about far plans, and it gives up with a wide gap."""
        gaps: list[float] = []
        while len(gaps) <= ROUNDS or gaps[-1] < (1 - PROGRESS) * gaps[-1 - ROUNDS]:
            plan, bound, is_hard = self._master(least)
            if bound > _clearly_above(profit, GAP) and (found := self._try(plan[None]))[1] > profit:
                best, profit = self._descend(least, *found)
            gaps.append(max(0.0, bound - profit))
            if is_hard or bound <= _clearly_above(profit, GAP):
                break
        self.gap = min(gaps)
        return best

    def _try(self, plans: Ints) -> tuple[Ints, float]:
        """The best of them, and its profit."""
        margin, worth, *_ = flows(self._network, self._scenarios, plans, self._executor)
        self._levels = np.vstack((self._levels, margin - np.einsum("psk,pk->ps", worth, plans)))
        self._slopes = np.vstack((self._slopes, worth))
        profit = margin @ self._scenarios.weight - plans @ self._network.machine_cost
        return plans[profit.argmax()], float(profit.max())

    def _master(self, least: Ints) -> tuple[Ints, float, bool]:
        """The best plan if the cuts told all, the most that any can earn, and whether it ran out of nodes."""
        weights, (program, machines) = self._similar(GROUPS), self._machines(least)
        margins = program.variables(len(weights), cost=-1, most=weights @ self._potential)
        cuts = program.constraints(len(self._levels), len(weights), most=self._levels @ weights.T)
        program.add(cuts, margins)
        program.add(cuts[:, :, None], machines, -weights @ self._slopes)
        solution = program.solve(mip_rel_gap=GAP / 10, mip_max_nodes=50)
        if solution is None:
            raise ArithmeticError("HiGHS lost the best plan so far")
        is_hard = -solution.bound > _clearly_above(-solution.objective, GAP)
        return np.rint(solution.values[machines]).astype(np.int64), -solution.bound, is_hard

    def _machines(self, least: Ints) -> tuple[Program, Ints]:
        """A workstation has one technology, and at least its `min_machines` of that."""
        program, workstation, most = Program(), self._network.workstation, self._most
        machines = program.variables(len(most), cost=self._network.machine_cost, least=least, most=most, whole=True)
        chosen = program.variables(len(most), most=1, whole=True)
        program.add(program.constraints(len(self._problem.workstations), least=1, most=1)[workstation], chosen)
        for sign, count in ((1, most), (-1, self._kept)):
            within = program.constraints(len(most), most=0)
            program.add(within, machines, sign)
            program.add(within, chosen, -sign * count)
        return program, machines


def _clearly_above(profit: float, share: float) -> float:
    return profit + share * abs(profit) + 1e-4
