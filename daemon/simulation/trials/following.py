"""The policy of a floor that reports to replan, and works down its plans."""

import math
from collections.abc import Iterable

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.messages import Alert, Receipt
from daemon.contract.values import stamp
from daemon.engine import ShopEngine
from daemon.simulation.trials.plant import News, Plant


class Follower:
    def __init__(self, engine: ShopEngine) -> None:
        self._engine = engine
        self._plan: AssemblyPlan | None = None
        self.first_promised: dict[str, int] = {}
        #: Over all settled plans.
        self.operations_moved = self.promises_moved = 0

    def __call__(self, plant: Plant, news: list[News]) -> float:
        if news:
            self._report(plant, news)
        wake, taken, number = math.inf, set[str | None](), plant.scenario.layout.number
        # A milestone is reached as soon as its inputs are done, so the plan may no longer list it.
        for key, ready in [pair for pair in plant.ready.items() if not plant.step(pair[0]).modes[0].mean]:
            if len(modes := plant.step(key).modes) == 1 and ready <= plant.now == plant.free_at(modes[0].machine):
                plant.start(key, modes[0].machine)
            elif len(modes) == 1 and ready > plant.now:
                wake = min(wake, ready)
        for row in self._rows(plant):
            key = row.order, row.operation
            if row.machine is not None and row.machine in taken:
                continue
            taken.add(row.machine)
            if key in plant.ready:
                station = number[row.machine] if row.machine else plant.step(key).modes[0].machine
                if (at := max(row.release, plant.ready[key], plant.free_at(station))) <= plant.now:
                    plant.start(key, station)
                else:
                    wake = min(wake, at)
        return wake

    def _rows(self, plant: Plant) -> Iterable[Row]:
        """In the order in which each machine takes them."""
        if self._plan is None:
            return ()
        rows = [row for row in self._plan.operations if (row.order, row.operation) not in plant.began]
        if self._plan.dispatch_rule == "sequence":
            return rows
        return sorted((row for row in rows if (row.order, row.operation) in plant.ready), key=lambda row: row.release)

    def _report(self, plant: Plant, news: list[News]) -> None:
        engine = self._engine
        messages = [message for item in news for message in engine.take(engine.parse(_event(plant, item)))]
        for _, payload in messages + engine.settle():
            if isinstance(payload, Receipt) and payload.error:
                raise RuntimeError(f"the floor's report was rejected: {payload.error.message}")
            if isinstance(payload, Alert):
                self.promises_moved += payload.code == "promise_moved"
            elif isinstance(payload, AssemblyPlan) and payload.stage == "settled":
                self._plan = payload
                self.operations_moved += payload.moved.operations
                self.first_promised |= {p.order: p.first_promised for p in payload.promises if p.first_promised}


def _event(plant: Plant, news: News) -> dict[str, object]:
    """Nobody says how long a repair will take."""
    (order, operation), head = news.key, {"type": news.type, "at": stamp(news.at)}
    if news.type == "order.created":
        return plant.jobs[order].terms.model_dump(mode="json", exclude_unset=True, exclude={"id", "source"}) | head
    return head | {"machine": news.machine} | ({"order": order, "operation": operation} if order else {})
