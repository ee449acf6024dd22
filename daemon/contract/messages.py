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


class Promise(Model):
    order: str
    status: Literal["open", "delivered", "cancelled"]
    #: Null only in a shop of lines, whose orders need none.
    due: Instant | None
    #: These two are null only for an order that was closed before any plan had settled it.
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


class Status(Model):
    state: Literal["online", "offline"]
