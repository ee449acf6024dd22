"""Scripts the flow demo, in the example config's pump works, which makes each day what was planned and reports it."""

from typing import cast

import numpy as np

from daemon.contract.events import Event
from daemon.contract.flow import FlowPlan, FlowSettings
from daemon.contract.messages import Plan
from daemon.contract.values import stamp
from daemon.engine.parsing import parse
from daemon.shops.flow.layout import FlowLayout
from daemon.simulation.factory import SOURCE, Json

#: The story takes this many cycles, which are days in the example. All the times below are in cycles too.
STORY_CYCLES = 18
#: The rush order and the breakdown come in these cycles, and again each time that the script repeats.
RUSH_ORDER_AT = 2
BREAKDOWN_AT = 7
REPEAT_EVERY = 2 * STORY_CYCLES
ORDER_EVERY = 2
#: An order asks for this many different products, and for a quantity of each from this range.
PRODUCTS_PER_ORDER = 2
QUANTITIES = range(20, 50)


class PumpStory:
    """The `Story` of a flow shop, in which a beat is one cycle. It keeps no state of the shop, and never deviates."""

    setting = "A pump works, with a day"
    beats = STORY_CYCLES
    machine_to_break = "assembly"

    def __init__(self, name: str, settings: FlowSettings, seed: int = 0) -> None:
        self._name = name
        self._settings = settings
        self._layout = FlowLayout(settings)
        self._rng = np.random.default_rng(seed)
        self._plan: FlowPlan | None = None
        self._cycle = 0
        self._event_count = 0
        self._order_count = 0
        self.now = settings.start

    def follow(self, plan: Plan) -> None:
        """Makes this the plan whose production the next beat reports."""
        self._plan = cast(FlowPlan, plan)

    def take_event(self, item: object) -> Event | None:
        """Returns a user's event parsed, or None if it does not parse. It affects the works only through the plan."""
        event = parse(item, self._name, self._settings).outcome
        return event if isinstance(event, Event) else None

    def opening(self) -> list[Json]:
        """Returns the events that create five orders with staggered due dates."""
        return [self._create_order("SO", due_in) for due_in in (5, 9, 10, 11, 12)]

    def next_beat(self) -> list[Json]:
        """Returns the reports of all that the plan has for the next cycle, and then what the script has at its end."""
        self._cycle += 1
        self.now = self._layout.end(self._cycle)
        planned = [row for row in self._plan.production if row.cycle == self._cycle] if self._plan else []
        events = [self._report("operation.completed", **row.model_dump(exclude={"cycle"})) for row in planned]
        events.append(self._report("shift.ended"))
        if self._cycle % ORDER_EVERY == 1:
            events.append(self._create_order("SO", due_in=14))
        script_cycle = self._cycle % REPEAT_EVERY
        if script_cycle == RUSH_ORDER_AT:
            events.append(self._create_order("RUSH", due_in=7, tardiness_cost=1000))
        if script_cycle == BREAKDOWN_AT:
            events.append(self._report("machine.down", machine="machining", count=3, until=self._after_cycles(2)))
        return events

    def _after_cycles(self, cycles: int) -> str:
        """Returns the timestamp at which that many more cycles have ended."""
        return stamp(self._layout.end(self._cycle + cycles))

    def _report(self, event_type: str, **fields: object) -> Json:
        self._event_count += 1
        return {"id": str(self._event_count), "source": SOURCE, "type": event_type, "at": stamp(self.now), **fields}

    def _create_order(self, prefix: str, due_in: int, **terms: object) -> Json:
        """Returns the event of a new order for random products, due in that many cycles."""
        self._order_count += 1
        products = self._rng.choice(list(self._settings.products), PRODUCTS_PER_ORDER, replace=False)
        items = {str(product): int(self._rng.integers(QUANTITIES.start, QUANTITIES.stop)) for product in products}
        name = f"{prefix}-{self._order_count}"
        return self._report("order.created", order=name, due=self._after_cycles(due_in), items=items, **terms)
