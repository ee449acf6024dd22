"""The lines demo, set in the example config's works: the lines follow their slots, and report once an hour."""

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
from daemon.shops.lines.layout import LinesLayout, Shift, Standing
from daemon.simulation.factory import SOURCE, Json
from daemon.simulation.facts import Facts
from solvers.lines import work

HOUR = 3600
#: A Monday, as a shift begins.
START = int(datetime(2027, 1, 4, 8, tzinfo=UTC).timestamp())
#: In hours from the start.
RUSH_ORDER, BREAKDOWN, ACT = 3, 9, 16
ORDER_EVERY = 2


class ComputerStory:
    setting = "A computer works, with an hour"
    beats = ACT
    mishap = "L1"

    def __init__(self, name: str, settings: LinesSettings, seed: int = 0) -> None:
        self._settings, self._layout = settings, LinesLayout(settings)
        self._shop, self._rng = LinesShop(name, settings, {}), np.random.default_rng(seed)
        self._facts = Facts(name, settings, self._shop)
        self._plan: LinesPlan | None = None
        self._seqs, self._orders, self._hour, self.now = count(1), count(1), 0, START

    def follow(self, plan: Plan) -> None:
        self._plan = cast(LinesPlan, plan)

    def hear(self, item: object) -> Event | None:
        try:
            return self._facts.take(item, self.now, self._plan).event
        except Rejection:
            return None

    def opening(self) -> list[Json]:
        return [self._order("SO", self._usual_items(), ordered_at=stamp(self.now - age * HOUR)) for age in (9, 1)]

    def next_beat(self) -> list[Json]:
        self._hour, events = self._hour + 1, self._work(self.now + HOUR)
        if self._hour % ORDER_EVERY == 0:
            events.append(self._order("SO", self._usual_items()))
        if self._hour % (2 * ACT) == RUSH_ORDER:
            events.append(self._order("RUSH", {"rugged": 30}, due_in=4, tardiness_cost=200))
        if self._hour % (2 * ACT) == BREAKDOWN:
            events.append(self._say("machine.down", machine="L2", until=stamp(self.now + 4 * HOUR)))
        self._facts.forget(self.now, self._plan)
        return events

    def _work(self, until: int) -> list[Json]:
        plan, layout, began = self._plan, self._layout, self.now
        assert plan
        events, shift = [], Shift(plan.shift_start, plan.shift_end)
        working = layout.working(self._shop.outages.downtimes(), began, shift.end)
        problem = layout.problem(shift, began, working, [Standing()] * len(working), [])
        orders = (file.order for file in self._shop.orders.values() if not file.order.closure)
        jobs = [(o, family) for o in orders for family, lacking in o.lacking.items() for _ in range(min(lacking, 999))]
        family = np.array([layout.family[name] for _, name in jobs], np.int64)
        since, draws = np.array([o.since - shift.start for o, _ in jobs], float), self._rng.random((1, len(jobs)))
        made = work(problem, layout.schedule_of(plan.lines, shift.start), family, since, draws).made[0] + shift.start
        changeovers = [
            (slot.start, row.line, slot.families) for row in plan.lines for slot in row.slots[1:] if slot.chassis_on
        ]
        for self.now, line, families in sorted(change for change in changeovers if began < change[0] <= until):
            events.append(self._say("line.mounted", line=line, families=families))
        self.now = until
        done = Counter((o.terms.order, name) for (o, name), moment in zip(jobs, made, strict=True) if moment <= until)
        return events + [self._say("operation.completed", order=o, family=f, quantity=n) for (o, f), n in done.items()]

    def _usual_items(self) -> dict[str, int]:
        """All that is wanted from one order to the next."""
        counts = self._rng.poisson([family.demand * ORDER_EVERY * HOUR for family in self._settings.families.values()])
        return {name: int(n) for name, n in zip(self._settings.families, counts, strict=True) if n}

    def _order(self, series: str, items: dict[str, int], due_in: int = 16, **terms: object) -> Json:
        name, due = f"{series}-{next(self._orders)}", stamp(self.now + due_in * HOUR)
        return self._say("order.created", order=name, due=due, items=items, **terms)

    def _say(self, kind: str, **fields: object) -> Json:
        event = {"id": str(next(self._seqs)), "source": SOURCE, "type": kind, "at": stamp(self.now), **fields}
        self.hear(event)
        return event
