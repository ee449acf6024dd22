"""Defines the messages that the daemon publishes for every kind of shop."""

from typing import Any, Literal

from pydantic import Field

from daemon.contract.fields import Instant, Model

Stage = Literal["repair", "settled"]
Fate = Literal["accepted", "duplicate", "parked", "rejected"]
Severity = Literal["info", "warning", "error"]


class Error(Model):
    """The reason why an event or request failed: a `code` for programs, and a `message` that says what to correct."""

    code: str
    message: str


class Receipt(Model):
    """The answer to one event, which says whether it was accepted, a duplicate, parked or rejected.

    `seq` is the event's place in the journal, and is null if it was rejected. A parked event gets a second receipt once
    it is accepted or rejected. `warnings` names unknown fields, and says if the event does not have its plain effect.
    """

    id: str | None
    source: str | None
    seq: int | None
    status: Fate
    error: Error | None = None
    warnings: list[str] = []


class TimeSpent(Model):
    """How much of the time until an order is complete goes to one cause."""

    #: The cause, such as "queue". It is text rather than an enum, so that later versions may add causes.
    cause: str
    hours: float
    #: The machine, group or line where most of that time is spent, if there is one.
    machine: str | None = None


class Promise(Model):
    """The date that an order is promised for, the chances of meeting it and the due date, and the reason for it.

    `promised` is the due date if that can be met at the shop's `promise_level`, and otherwise the earliest date that
    can. `first_promised` never changes. `p50` and `p90` are quantiles of the order's completion.
    """

    order: str
    status: Literal["open", "delivered", "cancelled"]
    #: The due date is null only in a shop of lines, whose orders need none.
    due: Instant | None
    #: Both dates are null until a plan has settled the order. `promised` is also null while the order has nothing to
    #: deliver, or has been changed while on hold.
    promised: Instant | None
    first_promised: Instant | None
    on_time_probability: float | None
    promise_probability: float | None
    p50: Instant | None
    p90: Instant | None
    reason: str | None
    #: The machines that the order needs, and that are down with no end known.
    assumed_repairs: list[str] = []
    closed_at: Instant | None = None
    #: The earliest date that holds at the shop's level under the plan in force.
    achievable: Instant | None = None
    #: Whether the promise is later than the due date, and `achievable` is much earlier than the promise.
    can_improve: bool = False
    #: Whether the order is on hold with no end given, so that nothing is forecast for it.
    held: bool = False
    #: The part of `reason` that says what set the date, that event's seq, and the last seq that was known by then.
    cause: str | None = None
    cause_seq: int | None = None
    since_seq: int = 0
    #: If the promise is later than due, these say where the order's time goes and what would bring it forward.
    time_spent: list[TimeSpent] = []
    would_help: list[str] = []


class Thawed(Model):
    """Work inside the frozen window that the facts have freed to move, with the reason."""

    #: The order is null on lines, and for a flow shop's production, which belongs to no one order.
    order: str | None
    operation: str
    reason: str


class Outage(Model):
    """A present or planned time in which a machine is down. If `assumed`, nobody has said when it ends."""

    machine: str
    from_: Instant = Field(alias="from")
    until: Instant
    #: Whether `until` rests on the configured repair time.
    assumed: bool
    #: The number of machines that are down, in a flow shop's group.
    count: int = 1


class AddedShift(Model):
    """Working time that `shift.added` has given to a machine, a group or, if `machine` is null, the whole shop."""

    machine: str | None
    from_: Instant = Field(alias="from")
    until: Instant


class Plan(Model):
    """The fields that the plan of every kind of shop has."""

    shop: str
    kind: str
    #: The version only ever rises, across restarts too.
    version: int = 0
    #: The moment that it plans from, and the last event that it takes into account.
    as_of: Instant
    seq: int
    #: A repair is workable and made at once. A settled plan has been searched, and its promises are made.
    stage: Stage = "repair"
    warm_start: bool
    iterations: int
    timezone: str
    frozen_until: Instant
    #: The `expected` cost of the open orders, and its parts.
    cost: dict[str, float]
    promises: list[Promise] = []
    thawed: list[Thawed] = []
    outages: list[Outage] = []
    added_shifts: list[AddedShift] = []
    #: The orders for which there will never be enough material or capacity.
    unplanned: list[str] = []
    #: The lists that are left empty here, because the whole plan is too large for the broker.
    omitted: list[str] = []


class Dispatch(Model):
    """The next work of one machine, from the plan with that `version`."""

    shop: str
    machine: str
    version: int
    as_of: Instant
    #: Each kind of shop narrows this to its own rows.
    work: list[Any]


class Alert(Model):
    """Something that a planner or, if its severity is `error`, an operator must hear.

    `order`, `machine` and `event` are null where they do not apply. `event` is the id of the event that caused it.
    """

    shop: str
    at: Instant | None
    code: str
    severity: Severity
    message: str
    order: str | None = None
    machine: str | None = None
    event: str | None = None


class Undelivered(Model):
    """Messages that do not get through the broker as they should: the daemon's own, or a shop's events."""

    shop: str
    #: The topic's level after the shop's name, such as "plan".
    channel: str
    message: str


class Status(Model):
    """Whether a daemon is online. `undelivered` is there only while messages do not get through the broker."""

    state: Literal["online", "offline"]
    undelivered: list[Undelivered] = Field([], exclude_if=lambda items: not items)
