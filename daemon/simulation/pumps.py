"""The flow demo, set in the example config's works: each day it makes what was planned, and reports it."""

from typing import cast

import numpy as np

from daemon.contract.events import Event
from daemon.contract.flow import FlowPlan, FlowSettings
from daemon.contract.messages import Plan
from daemon.contract.values import stamp
from daemon.engine.parsing import parse
from daemon.shops.flow.layout import FlowLayout
from daemon.simulation.factory import SOURCE, Json

#: In cycles from the start.
RUSH_ORDER, BREAKDOWN, ACT = 2, 7, 18


class PumpStory:
    setting = "A pump works, with a day"
    beats = ACT
    mishap = "assembly"

    def __init__(self, name: str, settings: FlowSettings, seed: int = 0) -> None:
        self._name, self._settings, self._layout = name, settings, FlowLayout(settings)
        self._rng = np.random.default_rng(seed)
        self._plan: FlowPlan | None = None
        self._said = self._orders = self._cycle = 0
        self.now = settings.start

    def follow(self, plan: Plan) -> None:
        self._plan = cast(FlowPlan, plan)

    def hear(self, item: object) -> Event | None:
        event = parse(item, self._name, self._settings).outcome
        return event if isinstance(event, Event) else None

    def opening(self) -> list[Json]:
        return [self._order("SO", due_in) for due_in in (5, 9, 10, 11, 12)]

    def next_beat(self) -> list[Json]:
        self._cycle += 1
        self.now = self._layout.end(self._cycle)
        made = [row for row in (self._plan.production if self._plan else ()) if row.cycle == self._cycle]
        events = [self._say("operation.completed", **row.model_dump(exclude={"cycle"})) for row in made]
        events.append(self._say("shift.ended"))
        if self._cycle % 2 == 1:
            events.append(self._order("SO", due_in=14))
        if self._cycle % (2 * ACT) == RUSH_ORDER:
            events.append(self._order("RUSH", due_in=7, tardiness_cost=1000))
        if self._cycle % (2 * ACT) == BREAKDOWN:
            events.append(self._say("machine.down", machine="machining", count=3, until=self._in(2)))
        return events

    def _in(self, cycles: int) -> str:
        return stamp(self._layout.end(self._cycle + cycles))

    def _say(self, kind: str, **fields: object) -> Json:
        self._said += 1
        return {"id": str(self._said), "source": SOURCE, "type": kind, "at": stamp(self.now), **fields}

    def _order(self, series: str, due_in: int, **terms: object) -> Json:
        self._orders += 1
        products = self._rng.choice(list(self._settings.products), 2, replace=False)
        items = {str(product): int(self._rng.integers(20, 50)) for product in products}
        return self._say("order.created", order=f"{series}-{self._orders}", due=self._in(due_in), items=items, **terms)
