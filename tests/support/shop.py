"""The real engine on a real store, driven in hours since a Monday's midnight."""

import itertools
import json
from datetime import UTC, datetime

from daemon.contract.config import parse_config
from daemon.contract.values import stamp
from daemon.engine import Engine
from daemon.store import Store

ORIGIN = int(datetime(2027, 1, 4, tzinfo=UTC).timestamp())
MACHINES = {"saw": {}, "mill": {}, "lathe-1": {"group": "lathes"}, "lathe-2": {"group": "lathes"}}
_ids = itertools.count(1)


def at(hour):
    return stamp(ORIGIN + round(hour * 3600))


def hour(instant):
    return (datetime.fromisoformat(instant).timestamp() - ORIGIN) / 3600


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def shop_table(name="test", **settings):
    settings = {"kind": "assembly", "clock": "events", "solve_iterations": 300, "machines": MACHINES, **settings}
    lines = (f"{key} = {toml(value)}\n" for key, value in settings.items() if value is not None)
    return f"[shops.{json.dumps(name)}]\n" + "".join(lines)


def shifts(*spans, closed=()):
    """Settings for one calendar, from (days, start, end) or whole tables."""
    listed = [s if isinstance(s, dict) else dict(zip(("days", "start", "end"), s, strict=True)) for s in spans]
    return {"calendar": "week", "calendars": {"week": {"shifts": listed, "closed": list(closed)}}}


def event(kind, when, **fields):
    return {"id": f"e{next(_ids)}", "type": kind, **({} if when is None else {"at": at(when)}), **fields}


def op(name, machine, duration, **fields):
    return {"id": name, "machine": machine, "duration": duration, **fields}


def order(name, due, *operations, when=0, **fields):
    return event("order.created", when, order=name, due=at(due), operations=list(operations), **fields)


def started(when, order, operation, machine=None):
    return event("operation.started", when, order=order, operation=operation, machine=machine)


def completed(when, order, operation, machine=None, **fields):
    return event("operation.completed", when, order=order, operation=operation, machine=machine, **fields)


def progress(when, order, operation, **fields):
    return event("operation.progress", when, order=order, operation=operation, **fields)


def pinned(when, order, operation, machine=None, start=None):
    start = None if start is None else at(start)
    return event("operation.pinned", when, order=order, operation=operation, machine=machine, start=start)


def down(when, machine, until=None):
    return event("machine.down", when, machine=machine, until=None if until is None else at(until))


def paused(when, order, operation):
    return event("operation.paused", when, order=order, operation=operation)


def held(when, order, until=None):
    return event("order.held", when, order=order, until=None if until is None else at(until))


def released(when, order):
    return event("order.released", when, order=order)


def changed(when, order, **fields):
    return event("order.changed", when, order=order, **fields)


def up(when, machine, **fields):
    return event("machine.up", when, machine=machine, **fields)


def extra_shift(when, start, end, machine=None):
    return event("shift.added", when, machine=machine, until=at(end), **{"from": at(start)})


def retracted(when, other, **fields):
    return event("event.retracted", when, event=other["id"], **fields)


def tick(when):
    return event("shift.ended", when)


#: One shift of eight hours on weekdays.
DAYS = shifts(("mon-fri", "08:00", "16:00"))
#: The hour at which each day of the first week begins.
MON, TUE, WED, THU, FRI, SAT, SUN, NEXT_MON = range(0, 8 * 24, 24)
ROUTE = op("cut", "saw", 2), op("turn", "lathes", 3), op("mill", "mill", 4)
COSTS = {"defaults": {"cv": 0.2, "earliness_cost": 1, "holding_cost": 0.1}}


class Shop:
    def __init__(self, store=None, expect_errors=False, name="test", **settings):
        self.store, self._expect_errors, self._settings = store or Store(), expect_errors, settings
        with self.store.transaction():
            self.engine = Engine(parse_config(shop_table(name, **settings)), self.store.journal).shops[name]
        self.plan, self.messages = None, []

    def take(self, *events):
        return [message for item in events for message in self.engine.take(self.engine.parse(item))]

    def send(self, *events):
        """One batch. Returns the plan in force."""
        return self.record(self.take(*events) + self.engine.settle())

    def record(self, messages):
        self.store.outbox.post(messages)
        self.messages = [(address, payload and payload.model_dump(mode="json")) for address, payload in messages]
        self.plan = (self.on("plan") or [self.plan])[-1]
        errors = [alert["message"] for alert in self.on("alerts") if alert["severity"] == "error"]
        assert self._expect_errors or not errors, errors
        return self.plan

    def on(self, channel, key=None):
        """What the last batch published there."""
        return [body for address, body in self.messages if address.channel == channel and key in (None, address.key)]

    @property
    def receipts(self):
        """Those of the last batch, without the ones for shift ends that the daemon raised itself."""
        return [receipt for receipt in self.on("receipts") if receipt["source"] != "replan/calendar"]

    @property
    def warnings(self):
        """All that the last batch's receipts warn of, as one text."""
        return "\n".join(warning for receipt in self.receipts for warning in receipt["warnings"])

    def alerts(self, code):
        return [alert for alert in self.on("alerts") if alert["code"] == code]

    def ask(self, kind, **fields):
        """The answer to a request."""
        return self.engine.handler({"type": kind, "id": "q", **fields}).answer().payload.model_dump(mode="json")

    def restarted(self, **changes):
        """The same shop as a new start, or a reload of its config with those changes, finds it."""
        again = Shop(self.store, self._expect_errors, self.engine.name, **self._settings | changes)
        again.__class__, again.plan = type(self), self.plan
        return again

    @property
    def rows(self):
        return rows_of(self.plan)

    def span(self, order, operation):
        row = self.rows[order, operation]
        return hour(row["start"]), hour(row["end"])

    def promise(self, order):
        return next(promise for promise in self.plan["promises"] if promise["order"] == order)

    @property
    def thawed(self):
        return {(thawed["order"], thawed["operation"]): thawed["reason"] for thawed in self.plan["thawed"]}


def rows_of(plan):
    return {(row["order"], row["operation"]): row for row in plan["operations"]}


def waiting(store):
    """All that is in the outbox."""
    with store.outbox.reading(0) as messages:
        return list(messages)
