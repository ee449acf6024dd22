"""What the daemon publishes."""

from typing import Any, Literal

from pydantic import Field

from daemon.contract.values import Instant, Model

Stage = Literal["repair", "settled"]
Fate = Literal["accepted", "duplicate", "parked", "rejected"]
Severity = Literal["info", "warning", "error"]


class Error(Model):
    code: str
    message: str


class Receipt(Model):
    id: str | None
    source: str | None
    seq: int | None
    status: Fate
    error: Error | None = None
    warnings: list[str] = []


class TimeSpent(Model):
    """How much of the time until an order is complete goes to one cause."""

    #: The docs list the causes. It is text rather than an enum, so that later versions may add some.
    cause: str
    hours: float
    #: The machine, group or line where most of that time is spent, if there is one.
    machine: str | None = None


class Promise(Model):
    order: str
    status: Literal["open", "delivered", "cancelled"]
    #: Null only in a shop of lines, whose orders need none.
    due: Instant | None
    #: Both are null until a plan has settled the order. `promised` is also null while it has nothing to deliver.
    promised: Instant | None
    first_promised: Instant | None
    on_time_probability: float | None
    promise_probability: float | None
    p50: Instant | None
    p90: Instant | None
    reason: str | None
    #: Machines that it needs, which are down with no end known.
    assumed_repairs: list[str] = []
    closed_at: Instant | None = None
    #: The earliest date that holds at the shop's level under the plan in force.
    achievable: Instant | None = None
    #: It is later than the due date, and `achievable` is much earlier than it.
    can_improve: bool = False
    #: The order is on hold with no end given, so nothing is forecast for it.
    held: bool = False
    #: The part of `reason` that says what set the date, that event's seq, and the last one that was known by then.
    cause: str | None = None
    cause_seq: int | None = None
    since_seq: int = 0
    #: For a promise that is later than due: where the order's time goes, and what would bring it forward.
    time_spent: list[TimeSpent] = []
    would_help: list[str] = []


class Thawed(Model):
    #: Null for a flow shop's production, which belongs to no one order.
    order: str | None
    operation: str
    reason: str


class Outage(Model):
    machine: str
    from_: Instant = Field(alias="from")
    until: Instant
    #: Nobody has said when it ends, so `until` rests on the configured repair time.
    assumed: bool
    #: How many machines, in a flow shop's group.
    count: int = 1


class AddedShift(Model):
    """Working time that `shift.added` has given."""

    #: A machine or group. Null for the whole shop.
    machine: str | None
    from_: Instant = Field(alias="from")
    until: Instant


class Plan(Model):
    """The part of a plan that every kind of shop has."""

    shop: str
    kind: str
    version: int = 0
    as_of: Instant
    seq: int
    stage: Stage = "repair"
    warm_start: bool
    iterations: int
    timezone: str
    frozen_until: Instant
    cost: dict[str, float]
    promises: list[Promise] = []
    thawed: list[Thawed] = []
    outages: list[Outage] = []
    added_shifts: list[AddedShift] = []
    #: Orders for which there will never be enough material or capacity.
    unplanned: list[str] = []
    #: The lists that are left empty here, because the whole plan is too large for the broker.
    omitted: list[str] = []


class Dispatch(Model):
    shop: str
    machine: str
    version: int
    as_of: Instant
    #: Each kind of shop narrows this to its own rows.
    work: list[Any]


class Alert(Model):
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
    state: Literal["online", "offline"]
    #: It is left out while there is nothing in it.
    undelivered: list[Undelivered] = Field([], exclude_if=lambda items: not items)
