"""Runs the simulated plant by replan: the plant reports its events to an engine, and works down that engine's plans."""

import math

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.messages import Alert, Receipt
from daemon.contract.values import stamp
from daemon.engine import ShopEngine
from daemon.simulation.trials.plant import PlantEvent, TrialPlant


class PlanFollower:
    """The `Policy` that follows the engine's latest settled plan.

    Attributes:
        first_promised: The date that each order was first promised for.
        operations_moved: How many operations the settled plans have moved, in all.
        promises_moved: How many `promise_moved` alerts the engine has raised.
    """

    def __init__(self, engine: ShopEngine) -> None:
        self._engine = engine
        self._plan: AssemblyPlan | None = None
        self.first_promised: dict[str, int] = {}
        self.operations_moved = 0
        self.promises_moved = 0

    def __call__(self, plant: TrialPlant, events: list[PlantEvent]) -> float:
        """Reports the events, starts what the plan has for now, and returns when the next operation could start."""
        if events:
            self._report(plant, events)
        next_milestone = self._start_milestones(plant)
        next_row = self._start_planned_rows(plant)
        return min(next_milestone, next_row)

    def _start_milestones(self, plant: TrialPlant) -> float:
        """Starts the ready operations that take no time and have one station. Returns when more get their material.

        Such a milestone counts as reached as soon as its inputs are done, so the plan may not list it.
        """
        wake_at = math.inf
        for key, material_at in list(plant.ready.items()):
            modes = plant.step(key).modes
            if len(modes) != 1 or modes[0].mean:
                continue
            station = modes[0].machine
            if material_at > plant.now:
                wake_at = min(wake_at, material_at)
            elif plant.free_at(station) == plant.now:
                plant.start(key, station)
        return wake_at

    def _start_planned_rows(self, plant: TrialPlant) -> float:
        """Starts each machine's next row, and any outside work, that can start now. Returns when another could."""
        wake_at = math.inf
        claimed_machines: set[str | None] = set()
        for row in self._rows_to_start(plant):
            if row.machine is not None and row.machine in claimed_machines:
                continue
            claimed_machines.add(row.machine)
            key = row.order, row.operation
            if key not in plant.ready:
                continue
            station = plant.scenario.layout.number[row.machine] if row.machine else plant.step(key).modes[0].machine
            earliest = max(row.release, plant.ready[key], plant.free_at(station))
            if earliest <= plant.now:
                plant.start(key, station)
            else:
                wake_at = min(wake_at, earliest)
        return wake_at

    def _rows_to_start(self, plant: TrialPlant) -> list[Row]:
        """Returns the plan's rows that have not been started, in the order in which each machine takes them.

        Under the `sequence` rule, a machine waits for its next row. Otherwise it takes the ready ones by release time.
        """
        if self._plan is None:
            return []
        rows = [row for row in self._plan.operations if (row.order, row.operation) not in plant.began]
        if self._plan.dispatch_rule == "sequence":
            return rows
        return sorted((row for row in rows if (row.order, row.operation) in plant.ready), key=lambda row: row.release)

    def _report(self, plant: TrialPlant, events: list[PlantEvent]) -> None:
        """Sends the events to the engine as one batch, and takes in the plan and alerts that follow."""
        engine = self._engine
        messages = [message for event in events for message in engine.take(engine.parse(_as_json(plant, event)))]
        for message in messages + engine.settle():
            payload = message.payload
            if isinstance(payload, Receipt) and payload.error:
                raise RuntimeError(f"the floor's report was rejected: {payload.error.message}")
            if isinstance(payload, Alert) and payload.code == "promise_moved":
                self.promises_moved += 1
            elif isinstance(payload, AssemblyPlan) and payload.stage == "settled":
                self._plan = payload
                self.operations_moved += payload.moved.operations
                for promise in payload.promises:
                    if promise.first_promised:
                        self.first_promised[promise.order] = promise.first_promised


def _as_json(plant: TrialPlant, event: PlantEvent) -> dict[str, object]:
    """Returns the report of an event as the daemon takes it. A breakdown does not say how long its repair will take."""
    header: dict[str, object] = {"type": event.type, "at": stamp(event.at)}
    if event.type == "order.created":
        terms = plant.orders[event.order].terms
        return terms.model_dump(mode="json", exclude_unset=True, exclude={"id", "source"}) | header
    if event.order:
        return header | {"machine": event.machine, "order": event.order, "operation": event.operation}
    return header | {"machine": event.machine}
