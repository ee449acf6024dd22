"""Simulates an assembly plant that works off a scenario's orders, while a policy decides what starts when and where.

The plant judges the solver, so it must share no timing code with it.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple, Protocol

from daemon.shops import windows
from daemon.shops.assembly.orders import Key
from daemon.shops.assembly.routing import Step
from daemon.simulation.trials.scenario import Scenario, TrialOrder


class PlantEvent(NamedTuple):
    """Something that happens in the plant. Its `type` is that of the event which would report it to the daemon."""

    type: str
    at: int
    #: These two are empty where they do not apply.
    order: str = ""
    operation: str = ""
    #: This is None for outside work, and where it does not apply.
    machine: str | None = None


class Policy(Protocol):
    """A way of running the plant, which is called whenever something has happened or it has asked to be."""

    def __call__(self, plant: "TrialPlant", events: list[PlantEvent]) -> float:
        """Starts any operations that should start now, given the `events` since the last call.

        It returns the instant at which to call it again if nothing happens before, or infinity.
        """


class TrialPlant:
    """A discrete-event simulation of one scenario. Instants are whole seconds, and a key is (order, operation).

    Attributes:
        scenario: The orders, real durations and breakdowns.
        now: The simulated time.
        orders: The scenario's orders by name, including those that have not arrived yet.
        ready: The operations that have not been started and whose inputs are done, each with the instant at which its
            material is there.
        began: When each operation that has been started begins its own work, after any changeover.
        ended: When each completed operation ended.
        delivered: When each complete order's last operation ended.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.now = scenario.orders[0].created_at
        self.orders = {order.terms.order: order for order in scenario.orders}
        self.ready: dict[Key, int] = {}
        self.began: dict[Key, int] = {}
        self.ended: dict[Key, int] = {}
        self.delivered: dict[str, int] = {}
        self._layout = scenario.layout
        station_count = len(scenario.layout.stations)
        #: By station, these are when its last work ends, and the changeover family that it is set up for.
        self._busy_until = [self.now] * station_count
        self._set_up_for: list[str | None] = [None] * station_count
        #: This is a heap of the events to come. Those at the same instant keep the order in which they were added.
        self._event_queue: list[tuple[int, int, PlantEvent]] = []
        self._event_numbers = count()
        for name, order in self.orders.items():
            self._schedule(PlantEvent("order.created", order.created_at, name))
        for breakdown in scenario.breakdowns:
            self._schedule(PlantEvent("machine.down", breakdown.start, machine=breakdown.machine))
            self._schedule(PlantEvent("machine.up", breakdown.end, machine=breakdown.machine))

    def run(self, policy: Policy) -> None:
        """Runs until every order is delivered. Raises RuntimeError if the policy never starts some operation."""
        wake_at = math.inf
        while len(self.delivered) < len(self.orders):
            next_moment = min(wake_at, self._next_event_at())
            if next_moment == math.inf:
                raise RuntimeError(f"{min(self.ready)} is never started")
            self.now = math.ceil(next_moment)
            events = []
            while self._next_event_at() <= self.now:
                _, _, event = heapq.heappop(self._event_queue)
                self._apply(event)
                events.append(event)
            wake_at = policy(self, events)

    def step(self, key: Key) -> Step:
        """Returns the operation with that key."""
        order, operation = key
        return self.orders[order].steps[operation]

    def free_at(self, station: int) -> int:
        """Returns now if the station can take work, and otherwise when its work ends or its working time resumes.

        A station for outside work takes any amount at once.
        """
        is_machine = bool(self._layout.stations[station].machine)
        if is_machine and self._busy_until[station] > self.now:
            return self._busy_until[station]
        return self._next_working_moment(station, self.now)

    def start(self, key: Key, station: int) -> None:
        """Starts an operation that is ready, and has its material, on a station that is free now.

        A changeover needs no part, so the machine is taken to have begun it as soon as its last work ended.
        """
        material_at = self.ready.pop(key)
        assert material_at <= self.now == self.free_at(station)
        machine = self._layout.stations[station].machine
        family = self.step(key).family
        working = self.scenario.windows[station]

        begins = self.now
        setups = self._layout.setups.get(machine) if machine else None
        setup_time = setups.between(self._set_up_for[station], family) if setups else 0
        if setup_time:
            setup_ends = math.ceil(windows.after_work(working, self._busy_until[station], setup_time))
            begins = self._next_working_moment(station, max(begins, setup_ends))
        ends = math.ceil(windows.after_work(working, begins, self.scenario.durations[key, station]))

        self.began[key] = begins
        self._busy_until[station] = ends
        if family:
            self._set_up_for[station] = family
        order, operation = key
        self._schedule(PlantEvent("operation.started", begins, order, operation, machine))
        self._schedule(PlantEvent("operation.completed", ends, order, operation, machine))

    def costs(self) -> dict[str, float]:
        """Returns the holding, earliness and tardiness cost of a finished run, defined as in a plan's `cost`."""
        costs = {"holding": 0.0, "earliness": 0.0, "tardiness": 0.0}
        for name, order in self.orders.items():
            earliness_cost, tardiness_cost = self._layout.settings.order_costs(order.terms)
            lateness = self.delivered[name] - order.terms.due
            costs["holding"] += self._holding_cost(order)
            costs["earliness"] += earliness_cost * max(0, -lateness)
            costs["tardiness"] += tardiness_cost * max(0, lateness)
        return costs

    def _holding_cost(self, order: TrialOrder) -> float:
        """Returns the cost of holding each operation's output until its last successor begins, or else delivery."""
        name = order.terms.order
        used_at: dict[str, int] = {}
        for successor in order.steps.values():
            for predecessor in successor.after:
                used_at[predecessor] = max(used_at.get(predecessor, 0), self.began[name, successor.id])
        return sum(
            step.holding_cost * (used_at.get(step.id, self.delivered[name]) - self.ended[name, step.id])
            for step in order.steps.values()
        )

    def _next_working_moment(self, station: int, moment: int) -> int:
        """Returns `moment` if the station works then, and otherwise the start of its next window."""
        edges = self.scenario.windows[station].ravel()
        edges_passed = int(edges.searchsorted(moment, "right"))
        is_working = edges_passed % 2 == 1
        return moment if is_working else math.ceil(edges[edges_passed])

    def _next_event_at(self) -> float:
        if not self._event_queue:
            return math.inf
        at, _, _ = self._event_queue[0]
        return at

    def _schedule(self, event: PlantEvent) -> None:
        heapq.heappush(self._event_queue, (event.at, next(self._event_numbers), event))

    def _apply(self, event: PlantEvent) -> None:
        """Updates `ended`, `ready` and `delivered` for an event. Breakdowns are already in the scenario's windows."""
        if event.type not in ("order.created", "operation.completed"):
            return
        name = event.order
        order = self.orders[name]
        if event.type == "operation.completed":
            self.ended[name, event.operation] = event.at
        for step in order.steps.values():
            is_affected = event.type == "order.created" or event.operation in step.after
            if is_affected and all((name, predecessor) in self.ended for predecessor in step.after):
                self.ready[name, step.id] = max(order.terms.not_before or 0, step.not_before)
        # The last operations are the least likely to have ended, so the test starts with them.
        if all((name, operation) in self.ended for operation in reversed(order.steps)):
            self.delivered[name] = event.at
