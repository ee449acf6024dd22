"""Scripts the lines demo, in the example config's computer works, whose lines follow their slots and report hourly."""

from collections import Counter
from datetime import UTC, datetime
from itertools import count
from typing import cast

import numpy as np

from daemon.contract.events import Event
from daemon.contract.faults import Rejection
from daemon.contract.lines import LinesPlan, LinesSettings
from daemon.contract.messages import Plan
from daemon.contract.values import stamp
from daemon.shops.lines import LinesShop
from daemon.shops.lines.layout import FixedSlots, LinesLayout, ShiftSpan
from daemon.simulation.factory import SOURCE, Json
from daemon.simulation.shop_feeder import ShopFeeder
from solvers.lines import work

HOUR = 3600
#: The story begins on a Monday, as a shift does.
START = int(datetime(2027, 1, 4, 8, tzinfo=UTC).timestamp())
#: The story takes this many hours. All the times below are in hours too.
STORY_HOURS = 16
#: The rush order and the breakdown come at these hours, and again each time that the script repeats.
RUSH_ORDER_AT = 3
BREAKDOWN_AT = 9
REPEAT_EVERY = 2 * STORY_HOURS
REPAIR_TIME = 4
ORDER_EVERY = 2
USUAL_LEAD_TIME = 16
#: Of one family in one order, at most this many jobs are simulated in a beat, however many a user has ordered.
MAX_JOBS_PER_ITEM = 999


class ComputerStory:
    """The `Story` of a shop of lines, in which a beat is one hour."""

    setting = "A computer works, with an hour"
    beats = STORY_HOURS
    machine_to_break = "L1"

    def __init__(self, name: str, settings: LinesSettings, seed: int = 0) -> None:
        self._settings = settings
        self._layout = LinesLayout(settings)
        self._shop = LinesShop(name, settings, {})
        self._feeder = ShopFeeder(name, settings, self._shop)
        self._rng = np.random.default_rng(seed)
        self._plan: LinesPlan | None = None
        self._event_ids = count(1)
        self._order_numbers = count(1)
        self._hour = 0
        self.now = START

    def follow(self, plan: Plan) -> None:
        """Makes this the plan whose slots and shares the lines follow."""
        self._plan = cast(LinesPlan, plan)

    def take_event(self, item: object) -> Event | None:
        """Makes an event happen in the works. Returns it parsed, or None if the daemon would not apply it."""
        try:
            return self._feeder.take(item, self.now, self._plan).event
        except Rejection:
            return None

    def opening(self) -> list[Json]:
        """Returns the events that create a backlog of two orders, which are nine hours and one hour old."""
        ordered_at = [stamp(self.now - age * HOUR) for age in (9, 1)]
        return [self._create_order("SO", self._usual_items(), ordered_at=moment) for moment in ordered_at]

    def next_beat(self) -> list[Json]:
        """Returns what the lines report in the next hour, and then what the script has at its end. It needs a plan."""
        self._hour += 1
        events = self._work(self.now + HOUR)
        if self._hour % ORDER_EVERY == 0:
            events.append(self._create_order("SO", self._usual_items()))
        script_hour = self._hour % REPEAT_EVERY
        if script_hour == RUSH_ORDER_AT:
            events.append(self._create_order("RUSH", {"rugged": 30}, due_in=4, tardiness_cost=200))
        if script_hour == BREAKDOWN_AT:
            events.append(self._report("machine.down", machine="L2", until=stamp(self.now + REPAIR_TIME * HOUR)))
        self._feeder.forget(self.now, self._plan)
        return events

    def _work(self, until: int) -> list[Json]:
        """Follows the plan up to that moment. Returns a report of each changeover, and then those of the jobs made."""
        plan = self._plan
        assert plan
        jobs_made = self._jobs_made(plan, until)
        changeovers = sorted(
            (slot.start, row.line, slot.families)
            for row in plan.lines
            for slot in row.slots[1:]
            if slot.chassis_on and self.now < slot.start <= until
        )
        events = []
        for start, line, families in changeovers:
            self.now = start
            events.append(self._report("line.mounted", line=line, families=families))
        self.now = until
        for (order, family), quantity in jobs_made.items():
            events.append(self._report("operation.completed", order=order, family=family, quantity=quantity))
        return events

    def _jobs_made(self, plan: LinesPlan, until: int) -> Counter[tuple[str, str]]:
        """Simulates the open jobs under the plan from now on, and counts those made by `until` by order and family."""
        layout = self._layout
        shift = ShiftSpan(plan.shift_start, plan.shift_end)
        working = layout.working(self._shop.outages.downtimes(), self.now, shift.end)
        problem = layout.problem(shift, self.now, working, [FixedSlots()] * len(working), lots=[])
        open_orders = [history.order for history in self._shop.orders.values() if not history.order.closure]
        jobs = [
            (order, family)
            for order in open_orders
            for family, lacking in order.lacking.items()
            for _ in range(min(lacking, MAX_JOBS_PER_ITEM))
        ]
        worked = work(
            problem,
            layout.solver_schedule(plan.lines, shift.start),
            family=np.array([layout.family_index[family] for _, family in jobs], np.int64),
            since=np.array([order.since - shift.start for order, _ in jobs], float),
            draws=self._rng.random((1, len(jobs))),
        )
        is_made = worked.made[0] + shift.start <= until
        return Counter((order.terms.order, family) for (order, family), made in zip(jobs, is_made, strict=True) if made)

    def _usual_items(self) -> dict[str, int]:
        """Draws the jobs that each family's demand brings between one order and the next."""
        families = self._settings.families
        quantities = self._rng.poisson([family.demand * ORDER_EVERY * HOUR for family in families.values()])
        return {name: int(quantity) for name, quantity in zip(families, quantities, strict=True) if quantity}

    def _create_order(self, prefix: str, items: dict[str, int], due_in: int = USUAL_LEAD_TIME, **terms: object) -> Json:
        name = f"{prefix}-{next(self._order_numbers)}"
        return self._report("order.created", order=name, due=stamp(self.now + due_in * HOUR), items=items, **terms)

    def _report(self, event_type: str, **fields: object) -> Json:
        """Makes something happen now, and returns the event that reports it."""
        event_id = str(next(self._event_ids))
        event = {"id": event_id, "source": SOURCE, "type": event_type, "at": stamp(self.now), **fields}
        self.take_event(event)
        return event
