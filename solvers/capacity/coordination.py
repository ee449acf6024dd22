"""Coordinates the two levels: the chain hands down loads, and each enterprise hands up the machines that it needs."""

from concurrent.futures import Executor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from solvers.arrays import Ints
from solvers.capacity.enterprises import EnterprisePlanner, line_in_chain
from solvers.capacity.flows import flows
from solvers.capacity.front import Method, Point
from solvers.capacity.investment import Investment
from solvers.capacity.network import Network
from solvers.capacity.parameters import Parameters
from solvers.capacity.problem import Problem, Unservable
from solvers.capacity.scenarios import Scenarios
from solvers.parallel import spread


class Response(NamedTuple):
    """The enterprises' answer to a plan that the chain offers.

    Attributes:
        plan: By machine type: the machines that they want. If that is the offer, the two levels agree.
        planners: By enterprise: its planner, with the load that the offer puts on it.
        points: By enterprise: its part of `plan`, with the cost and cycle time.
        profit: The mean profit of the offer.
    """

    plan: Ints
    planners: list[EnterprisePlanner]
    points: list[Point]
    profit: float


class CoordinatedPlan(NamedTuple):
    """The plan on which the chain and all enterprises agree.

    Attributes:
        response: The enterprises' answer to it, which leaves it as it is.
        rounds: How many plans the chain has offered.
        gap: `Investment.gap` after the last of those.
    """

    response: Response
    rounds: int
    gap: float


class Coordinator:
    """Passes plans between the chain and its enterprises, on one set of scenarios, until no enterprise wants more."""

    def __init__(
        self,
        problem: Problem,
        network: Network,
        scenarios: Scenarios,
        method: Method,
        parameters: Parameters,
        executor: Executor | None,
    ) -> None:
        self._problem = problem
        self._network = network
        self._scenarios = scenarios
        self._method = method
        self._parameters = parameters
        self._executor = executor

    def run(self, start: Ints | None) -> CoordinatedPlan:
        """Returns a plan that both levels accept, beginning the chain's search at `start`. Raises Unservable.

        More machines let the chain accept more orders, which may call for more machines again. What the enterprises
        demand only rises, so this ends. Only a swap of technologies can bring a plan round again, and if it does, the
        enterprises have to keep the technologies that they are offered.
        """
        network = self._network
        investment = Investment(self._problem, network, self._scenarios, self._parameters, self._executor)
        demanded = np.zeros(network.machine_types, np.int64)
        offers: list[list[int]] = []
        search_start = start
        while True:
            offer = investment.best_plan(demanded, search_start)
            response = self._offer(offer, keep_technologies=offer.tolist() in offers)
            offers.append(offer.tolist())
            if np.array_equal(response.plan, offer):
                break
            changed_workstations = network.workstation[response.plan != offer]
            demanded = np.where(np.isin(network.workstation, changed_workstations), response.plan, demanded)
            search_start = response.plan

        # What was demanded along the way can come dearer than the start, which may have suited everyone.
        if start is not None and len(offers) > 1:
            with suppress(Unservable):
                to_start = self._offer(start, keep_technologies=False)
                if np.array_equal(to_start.plan, start) and to_start.profit > response.profit:
                    response = to_start
        return CoordinatedPlan(response, len(offers), investment.gap)

    def _offer(self, plan: Ints, keep_technologies: bool) -> Response:
        """Works out the loads under the chain's plan, and asks each enterprise which machines it needs for them."""
        problem = self._problem
        network = self._network
        found = flows(network, self._scenarios, plan[None], self._executor)
        first_types = network.first_types
        technologies = np.array([counts.argmax() for counts in np.split(plan, first_types[1:])])
        machines = plan[first_types + technologies]

        planners = []
        tasks = []
        for index, enterprise in enumerate(problem.enterprises):
            line = line_in_chain(problem, index, found.units[0], found.work[0])
            planner = EnterprisePlanner(index, line, enterprise.max_cycle_time, self._method, self._parameters)
            own = problem.span(index)
            planners.append(planner)
            tasks.append((planner, machines[own], technologies[own], keep_technologies))
        points = list(spread(self._executor, EnterprisePlanner.respond, tasks))

        wanted = np.zeros_like(plan)
        wanted[machine_types_of(network, points)] = np.concatenate([point.machines for point in points])
        profit = self._scenarios.weight @ found.margin[0] - network.machine_cost @ plan
        return Response(wanted, planners, points, float(profit))


def machine_types_of(network: Network, points: list[Point]) -> Ints:
    """Returns the machine type that each workstation of the chain has, given a point for each enterprise."""
    return np.asarray(network.first_types + np.concatenate([point.technologies for point in points]))
