"""Scripts the assembly demo, in the example config's gearbox works: steady orders, a rush order and a breakdown."""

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
#: The story begins on a Monday, as the early shift does.
START = int(datetime(2027, 1, 4, 5, tzinfo=UTC).timestamp())
#: The story takes this many working hours. All the times below are in working hours too.
STORY_HOURS = 45
#: The rush order and the breakdown come at these hours, and again each time that the script repeats.
RUSH_ORDER_AT = 4
BREAKDOWN_AT = 11
REPEAT_EVERY = 2 * STORY_HOURS
#: The repair is announced to take the first of these, and really takes the second.
ANNOUNCED_REPAIR = 10
REAL_REPAIR = 9
ORDER_EVERY = 8
#: Each order's durations differ from the usual ones by up to this share, either way.
DURATION_SPREAD = 0.2


class GearboxStory:
    """The `Story` of an assembly shop, in which a beat is one working hour.

    Attributes:
        factory: The simulated floor.
    """

    setting = "A gearbox works, with a working hour"
    beats = STORY_HOURS
    machine_to_break = "lathe-1"

    def __init__(self, name: str, settings: AssemblySettings, seed: int = 0) -> None:
        self.factory = Factory(name, settings, START, seed)
        self._calendar_name = settings.calendar
        self._calendars = Calendars(settings)
        self._rng = np.random.default_rng(seed)
        self._hour = 0
        self._order_count = 0

    @property
    def now(self) -> int:
        """The factory's simulated time."""
        return self.factory.now

    def follow(self, plan: Plan) -> None:
        """Hands the plan to the factory."""
        self.factory.plan = cast(AssemblyPlan, plan)

    def take_event(self, item: object) -> Event | None:
        """Makes a user's event happen in the factory. Returns it parsed, or None if it cannot happen."""
        return self.factory.take_event(item)

    def opening(self) -> list[Json]:
        """Returns the events that create four orders with staggered due dates."""
        return [self._create_order("SO", due_in) for due_in in (26, 36, 44, 52)]

    def next_beat(self) -> list[Json]:
        """Returns what the floor reports in the next working hour, and then what the script has at its end."""
        self._hour += 1
        events = self.factory.work(self._after_working_hours(1))
        if self._hour % ORDER_EVERY == 0:
            events.append(self._create_order("SO", due_in=52))
        script_hour = self._hour % REPEAT_EVERY
        if script_hour == RUSH_ORDER_AT:
            events.append(self._create_order("RUSH", due_in=22, tardiness_cost=40))
        if script_hour == BREAKDOWN_AT:
            until = stamp(self._after_working_hours(ANNOUNCED_REPAIR))
            events.append(self.factory.report("machine.down", machine="mill", until=until))
        if script_hour == BREAKDOWN_AT + REAL_REPAIR:
            events.append(self.factory.report("machine.up", machine="mill"))
        return events

    def _after_working_hours(self, hours: float) -> int:
        return self._calendars.after_work(self._calendar_name, self.factory.now, hours * HOUR)

    def _create_order(self, prefix: str, due_in: float, **terms: object) -> Json:
        """Creates an order for one gearbox, due in that many working hours, rounded down to the hour."""
        self._order_count += 1
        operations = [
            self._operation("cut", "saw", hours=1, after=[]),
            self._operation("shaft", "lathes", hours=4, after=["cut"]),
            self._operation("gears", "lathes", hours=5, after=["cut"]),
            self._operation("grind", "grinder", hours=3, after=["gears"]),
            self._operation("housing", "mill", hours=4.5, after=[]),
            self._operation("assemble", "benches", hours=4, after=["shaft", "grind", "housing"]),
        ]
        name = f"{prefix}-{self._order_count}"
        due = stamp(self._after_working_hours(due_in) // HOUR * HOUR)
        return self.factory.report("order.created", order=name, due=due, operations=operations, **terms)

    def _operation(self, name: str, machine: str, hours: float, after: list[str]) -> Json:
        duration = round(hours * self._rng.uniform(1 - DURATION_SPREAD, 1 + DURATION_SPREAD), 1)
        return {"id": name, "machine": machine, "duration": duration, "after": after}
