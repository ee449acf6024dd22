"""Builds events as a sender would write them in JSON.

Every time is given in hours since `ORIGIN`, and `when` is always the hour at which the event happens.
"""

import itertools
from datetime import UTC, datetime
from typing import Any

from daemon.contract.values import stamp

#: A JSON object, such as an event, a plan or a table of settings.
Json = dict[str, Any]

#: Hour 0, in Unix seconds. It is midnight UTC at the start of a Monday.
ORIGIN = int(datetime(2027, 1, 4, tzinfo=UTC).timestamp())
SECONDS_PER_HOUR = 3600

_event_numbers = itertools.count(1)


def at(hour: float) -> str:
    """Returns the timestamp of an hour since `ORIGIN`, to the nearest second."""
    return stamp(ORIGIN + round(hour * SECONDS_PER_HOUR))


def hour(instant: str) -> float:
    """Returns the hours from `ORIGIN` to a timestamp. It is the inverse of `at`."""
    return (datetime.fromisoformat(instant).timestamp() - ORIGIN) / SECONDS_PER_HOUR


def event(kind: str, when: float | None, **fields: object) -> Json:
    """Returns an event of that type, with an id that is unique in this process. It has no `at` if `when` is None."""
    time = {} if when is None else {"at": at(when)}
    return {"id": f"e{next(_event_numbers)}", "type": kind, **time, **fields}


def op(name: str | int, machine: str | None, duration: float, **fields: object) -> Json:
    """Returns one operation of an assembly order. `machine` may name a group."""
    return {"id": name, "machine": machine, "duration": duration, **fields}


def order(name: str | int, due: float, *operations: Json, when: float | None = 0, **fields: object) -> Json:
    """Returns an `order.created` event for an assembly shop."""
    return event("order.created", when, order=name, due=at(due), operations=list(operations), **fields)


def changed(when: float | None, order: str, **fields: object) -> Json:
    """Returns an `order.changed` event that sets those fields of the order."""
    return event("order.changed", when, order=order, **fields)


def started(when: float | None, order: str, operation: str, machine: str | None = None) -> Json:
    """Returns an `operation.started` event."""
    return event("operation.started", when, order=order, operation=operation, machine=machine)


def progress(when: float | None, order: str, operation: str, **fields: object) -> Json:
    """Returns an `operation.progress` event. The fields say how far the operation is."""
    return event("operation.progress", when, order=order, operation=operation, **fields)


def completed(when: float | None, order: str, operation: str, machine: str | None = None, **fields: object) -> Json:
    """Returns an `operation.completed` event for an assembly shop."""
    return event("operation.completed", when, order=order, operation=operation, machine=machine, **fields)


def down(when: float | None, machine: str, until: float | None = None) -> Json:
    """Returns a `machine.down` event. Without `until`, it does not say how long the repair takes."""
    return event("machine.down", when, machine=machine, until=None if until is None else at(until))


def up(when: float | None, machine: str, **fields: object) -> Json:
    """Returns a `machine.up` event."""
    return event("machine.up", when, machine=machine, **fields)


def tick(when: float | None) -> Json:
    """Returns a `shift.ended` event, which serves to move the shop's clock to that hour."""
    return event("shift.ended", when)
