"""Drives the real engine on a real store, and builds the events that only tests send.

Times are in hours since `ORIGIN`, a Monday's midnight, and `when` is always the hour at which an event happens.
"""

from benchmarks.harness.engine import open_engine, take_events
from benchmarks.instances.config import SHOP, shop_table
from benchmarks.instances.events import (
    at,
    event,
    hour,
)
from daemon.store import Store


def shifts(*spans, closed=()):
    """Returns the settings that put a shop on one calendar. A shift is (days, start, end), or its whole table."""
    tables = [
        span if isinstance(span, dict) else dict(zip(("days", "start", "end"), span, strict=True)) for span in spans
    ]
    return {"calendar": "week", "calendars": {"week": {"shifts": tables, "closed": list(closed)}}}


#: The settings for one shift of eight hours on weekdays.
DAYS = shifts(("mon-fri", "08:00", "16:00"))
#: The hour at which each day of the first week begins.
MON, TUE, WED, THU, FRI, SAT, SUN, NEXT_MON = range(0, 8 * 24, 24)


def pinned(when, order, operation, machine=None, start=None):
    """Returns an `operation.pinned` event, which fixes an operation's machine, its starting hour, or both."""
    start = None if start is None else at(start)
    return event("operation.pinned", when, order=order, operation=operation, machine=machine, start=start)


def paused(when, order, operation):
    """Returns an `operation.paused` event."""
    return event("operation.paused", when, order=order, operation=operation)


def held(when, order, until=None):
    """Returns an `order.held` event. Without `until`, it does not say when the hold ends."""
    return event("order.held", when, order=order, until=None if until is None else at(until))


def released(when, order):
    """Returns an `order.released` event, which ends a hold."""
    return event("order.released", when, order=order)


def extra_shift(when, start, end, machine=None):
    """Returns a `shift.added` event, for one machine or for all."""
    return event("shift.added", when, machine=machine, until=at(end), **{"from": at(start)})


def retracted(when, other, **fields):
    """Returns an `event.retracted` event that takes back the `other` event."""
    return event("event.retracted", when, event=other["id"], **fields)


class Shop:
    """One shop's engine, with what it has published in the form that a subscriber would parse.

    Attributes:
        store: The store, which is in memory unless another is given.
        engine: The shop's engine.
        plan: The last plan that was published, or None before the first.
        messages: The address and the payload of each message of the last batch.
    """

    def __init__(self, store=None, expect_errors=False, name=SHOP, **settings):
        """Opens a shop with the settings of `shop_table`. An alert of an error fails the test, unless expected."""
        self.store = store or Store()
        self._expect_errors = expect_errors
        self._settings = settings
        self.engine = open_engine(self.store, shop_table(name, **settings))
        self.plan = None
        self.messages = []

    def take(self, *events):
        """Hands events to the engine without having it plan, and returns their receipts for `record`."""
        return take_events(self.engine, events)

    def send(self, *events):
        """Has the engine take the events as one batch and settle, and returns the plan in force."""
        return self.record(self.take(*events) + self.engine.settle())

    def record(self, messages):
        """Posts the engine's messages to the outbox, keeps them as the last batch, and returns the plan in force."""
        self.store.outbox.post(messages)
        self.messages = [(address, payload and payload.model_dump(mode="json")) for address, payload in messages]
        plans = self.on("plan")
        if plans:
            self.plan = plans[-1]
        errors = [alert["message"] for alert in self.on("alerts") if alert["severity"] == "error"]
        assert self._expect_errors or not errors, errors
        return self.plan

    def on(self, channel, key=None):
        """Returns the payloads that the last batch published on a channel, under that key or under any."""
        return [body for address, body in self.messages if address.channel == channel and key in (None, address.key)]

    @property
    def receipts(self):
        """Returns the last batch's receipts, without the ones for shift ends that the daemon raised itself."""
        return [receipt for receipt in self.on("receipts") if receipt["source"] != "replan/calendar"]

    @property
    def warnings(self):
        """Returns all warnings in the last batch's receipts, as one text."""
        return "\n".join(warning for receipt in self.receipts for warning in receipt["warnings"])

    def alerts(self, code):
        """Returns the last batch's alerts that have that code."""
        return [alert for alert in self.on("alerts") if alert["code"] == code]

    def ask(self, kind, **fields):
        """Returns the answer to a request of that type."""
        answer = self.engine.handler({"type": kind, "id": "q", **fields}).answer()
        return answer.payload.model_dump(mode="json")

    def restarted(self, **changes):
        """Returns the same shop as a new start, or a reload of its config with those changes, finds it."""
        again = Shop(self.store, self._expect_errors, self.engine.name, **self._settings | changes)
        again.__class__ = type(self)  # a subclass's constructor takes other parameters, and only adds settings
        again.plan = self.plan
        return again

    @property
    def rows(self):
        """Returns the operations of the plan in force, by (order, operation)."""
        return rows_of(self.plan)

    def span(self, order, operation):
        """Returns the hours at which an operation is planned to start and to end."""
        row = self.rows[order, operation]
        return hour(row["start"]), hour(row["end"])

    def promise(self, order):
        """Returns an order's promise in the plan in force."""
        return next(promise for promise in self.plan["promises"] if promise["order"] == order)

    @property
    def thawed(self):
        """Returns the reason for each operation that the plan in force has thawed, by (order, operation)."""
        return {(thawed["order"], thawed["operation"]): thawed["reason"] for thawed in self.plan["thawed"]}


def rows_of(plan):
    """Returns an assembly plan's operations, by (order, operation)."""
    return {(row["order"], row["operation"]): row for row in plan["operations"]}


def waiting(store):
    """Returns all messages in the store's outbox."""
    with store.outbox.reading(0) as messages:
        return list(messages)
