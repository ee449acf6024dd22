"""Questions that change nothing, and their answers."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import Field

from daemon.contract.assembly import AssemblyPlan
from daemon.contract.flow import FlowPlan
from daemon.contract.lines import LinesPlan
from daemon.contract.messages import Error, Promise
from daemon.contract.settings import ShopSettings
from daemon.contract.values import Deadline, Id, Instant, Level, Model, Number, Occurrence, unit_name


class Request(Model):
    type: str
    id: Id = Field(description="it names the topic of the response")
    shop: Id | None = None
    at: Occurrence | None = None


class Quote(Request):
    """The rest of its fields are an order's."""

    window: tuple[Deadline, Deadline] | None = Field(None, description='like ["2027-01-11", "2027-01-15"]')
    level: Level | None = None


class WhatIf(Request):
    events: list[Any] = Field(min_length=1, description="a list of events")
    include_plan: bool = False


class Capacity(Request):
    demand: Number = Field(1, ge=0.01, le=100)
    machine_costs: dict[Id, Number] = Field({}, description='by group, like {"lathes": 4000}')


REQUESTS: dict[str | None, type[Request]] = {"quote": Quote, "what_if": WhatIf, "capacity": Capacity}


class Delay(Model):
    order: str
    #: In the shop's time unit.
    by: float


class Option(Model):
    date: Instant
    extra_cost: float
    probability: float
    #: Orders whose promise would have to move.
    breaks: list[str]


class Answer(Model):
    id: str
    status: Literal["ok"] = "ok"
    timezone: str
    time_unit: str
    warnings: list[str]


def header(name: str, settings: ShopSettings, warnings: Sequence[str]) -> dict[str, Any]:
    """The fields that every Answer has."""
    return {
        "id": name,
        "timezone": settings.timezone.key,
        "time_unit": unit_name(settings.time_unit),
        "warnings": warnings,
    }


class QuoteAnswer(Answer):
    promised: Instant | None
    #: The first date that holds at the level, inside the window or not. Null if the order could never be made.
    earliest: Instant | None = None
    options: list[Option]
    delays: list[Delay]


class WhatIfAnswer(Answer):
    extra_cost: float
    promises: list[Promise]
    #: These could never be made, and their cost is not counted.
    unplanned: list[str]
    #: As it would be, if it was asked for.
    plan: AssemblyPlan | FlowPlan | LinesPlan | None
    delays: list[Delay]


class GroupAdvice(Model):
    group: str
    machines: int
    #: More than it has if it cannot keep up. The two times are then for that many.
    needed: int
    utilization: float
    wait: float
    one_more_saves: float


class FrontPoint(Model):
    machines: dict[str, int]
    cost: float
    cycle_time: float


class CapacityAnswer(Answer):
    """Times are in the shop's time unit, by the clock."""

    orders: int
    since: Instant
    until: Instant
    #: Null if a group cannot keep up.
    lead_time: float | None
    advice: list[str]
    groups: list[GroupAdvice]
    front: list[FrontPoint]
    knee: FrontPoint


class Refusal(Model):
    id: str | None
    status: Literal["error"] = "error"
    error: Error
