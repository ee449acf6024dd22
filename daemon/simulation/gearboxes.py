"""The assembly demo, set in the example config's works: steady orders, a rush order and a breakdown."""

from datetime import UTC, datetime
from typing import cast

import numpy as np

from daemon.contract.assembly import AssemblyPlan, AssemblySettings
from daemon.contract.events import Event
from daemon.contract.messages import Plan
from daemon.contract.values import stamp
from daemon.shops.calendar import Calendars
from daemon.simulation.factory import Factory, Json

HOUR = 3600
#: A Monday, as the early shift begins.
START = int(datetime(2027, 1, 4, 5, tzinfo=UTC).timestamp())
#: In working hours from the start.
RUSH_ORDER, BREAKDOWN, ACT = 4, 11, 45
ORDER_EVERY = 8


class GearboxStory:
    setting = "A gearbox works, with a working hour"
    beats = ACT
    mishap = "lathe-1"

    def __init__(self, name: str, settings: AssemblySettings, seed: int = 0) -> None:
        self.factory = Factory(name, settings, START, seed)
        self._hour = 0
        self._calendar, self._calendars = settings.calendar, Calendars(settings)
        self._rng = np.random.default_rng(seed)
        self._orders = 0

    @property
    def now(self) -> int:
        return self.factory.now

    def follow(self, plan: Plan) -> None:
        self.factory.plan = cast(AssemblyPlan, plan)

    def hear(self, item: object) -> Event | None:
        return self.factory.hear(item)

    def opening(self) -> list[Json]:
        return [self._order("SO", due_in) for due_in in (26, 36, 44, 52)]

    def next_beat(self) -> list[Json]:
        """What the floor reports in the next working hour, and what befalls it at its end."""
        self._hour += 1
        events = self.factory.work(self._after(1))
        if self._hour % ORDER_EVERY == 0:
            events.append(self._order("SO", due_in=52))
        if self._hour % (2 * ACT) == RUSH_ORDER:
            events.append(self._order("RUSH", due_in=22, tardiness_cost=40))
        if self._hour % (2 * ACT) == BREAKDOWN:
            events.append(self.factory.say("machine.down", machine="mill", until=stamp(self._after(10))))
        if self._hour % (2 * ACT) == BREAKDOWN + 9:
            events.append(self.factory.say("machine.up", machine="mill"))
        return events

    def _after(self, hours: float) -> int:
        return self._calendars.after_work(self._calendar, self.factory.now, hours * HOUR)

    def _order(self, series: str, due_in: float, **terms: object) -> Json:
        def step(name: str, machine: str, hours: float, *after: str) -> Json:
            duration = round(hours * self._rng.uniform(0.8, 1.2), 1)
            return {"id": name, "machine": machine, "duration": duration, "after": list(after)}

        self._orders += 1
        operations = [
            step("cut", "saw", 1),
            step("shaft", "lathes", 4, "cut"),
            step("gears", "lathes", 5, "cut"),
            step("grind", "grinder", 3, "gears"),
            step("housing", "mill", 4.5),
            step("assemble", "benches", 4, "shaft", "grind", "housing"),
        ]
        order, due = f"{series}-{self._orders}", stamp(self._after(due_in) // HOUR * HOUR)
        return self.factory.say("order.created", order=order, due=due, operations=operations, **terms)
