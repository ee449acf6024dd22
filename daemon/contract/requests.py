"""Defines the requests, which ask about a shop without changing it, and their answers."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import Field

from daemon.contract.assembly import AssemblyPlan
from daemon.contract.fields import Deadline, Id, Instant, Level, Model, Number, Occurrence
from daemon.contract.flow import FlowPlan
from daemon.contract.lines import LinesPlan
from daemon.contract.messages import Error, Promise
from daemon.contract.settings import ShopSettings
from daemon.contract.values import unit_name


class Request(Model):
    """The fields that every request has. Its answer is published at `responses/ID`."""

    type: str
    id: Id = Field(description="it names the topic of the response")
    shop: Id | None = None
    #: The moment to plan from, which only counts in a shop that takes its time from events.
    at: Occurrence | None = None


class Quote(Request):
    """A request for the dates on which a new order could be promised, and what each would cost.

    It also has the fields of an `order.created`, of which `due` may stand in for `window`. `level` is the chance that a
    date must have, by default the shop's `promise_level`.
    """

    window: tuple[Deadline, Deadline] | None = Field(None, description='like ["2027-01-11", "2027-01-15"]')
    level: Level | None = None


class WhatIf(Request):
    """A request for what some events would do to the costs and promises, if they happened now."""

    events: list[Any] = Field(min_length=1, description="a list of events")
    include_plan: bool = False


class Capacity(Request):
    """A request for what more machines would do for the lead time. `demand` is a factor on the rate of orders."""

    demand: Number = Field(1, ge=0.01, le=100)
    machine_costs: dict[Id, Number] = Field({}, description='by group, like {"lathes": 4000}')


#: The model of each request, by its `type`.
REQUESTS: dict[str | None, type[Request]] = {"quote": Quote, "what_if": WhatIf, "capacity": Capacity}


class Delay(Model):
    """An order that would be complete later, and by how much in the shop's time unit."""

    order: str
    by: float


class Option(Model):
    """A date that a quote has priced: what the order would add to the expected cost, and its chance of being met.

    `breaks` lists the orders whose promise would have to move.
    """

    date: Instant
    extra_cost: float
    probability: float
    breaks: list[str]


class Answer(Model):
    """The fields that every successful response has."""

    id: str
    status: Literal["ok"] = "ok"
    timezone: str
    time_unit: str
    warnings: list[str]


def header(request_id: str, settings: ShopSettings, warnings: Sequence[str]) -> dict[str, Any]:
    """Returns the fields that every `Answer` has, as keyword arguments for its model."""
    return {
        "id": request_id,
        "timezone": settings.timezone.key,
        "time_unit": unit_name(settings.time_unit),
        "warnings": warnings,
    }


class QuoteAnswer(Answer):
    """The response to a quote.

    `promised` is the cheapest option that holds at the level and, with `keep_promises`, breaks no promise. `earliest`
    is the first date that does so, inside the window or not. Either is null if there is none. `delays` lists the orders
    that the promised option delays.
    """

    promised: Instant | None
    earliest: Instant | None = None
    options: list[Option]
    delays: list[Delay]


class WhatIfAnswer(Answer):
    """The response to a what-if: the extra cost, the delays and the promises that its events would bring."""

    extra_cost: float
    promises: list[Promise]
    #: The orders that could never be made, whose cost is not counted.
    unplanned: list[str]
    #: The plan as it would be, if `include_plan` asked for it.
    plan: AssemblyPlan | FlowPlan | LinesPlan | None
    delays: list[Delay]


class GroupAdvice(Model):
    """A machine group's utilisation, the mean wait for it, and the lead time that one more machine would save.

    `needed` is above `machines` if the group cannot keep up, and the times then suppose that many machines.
    """

    group: str
    machines: int
    needed: int
    utilization: float
    wait: float
    one_more_saves: float


class FrontPoint(Model):
    """A number of machines for each group that gives the shortest lead time (`cycle_time`) for its cost."""

    machines: dict[str, int]
    cost: float
    cycle_time: float


class CapacityAnswer(Answer):
    """The response to a capacity request. Its durations are by the clock, in the shop's time unit.

    `orders`, `since` and `until` describe the history that it rests on, and `groups` has the most pressing first.
    `lead_time` is null if a group cannot keep up.
    """

    orders: int
    since: Instant
    until: Instant
    lead_time: float | None
    advice: list[str]
    groups: list[GroupAdvice]
    front: list[FrontPoint]
    knee: FrontPoint


class Refusal(Model):
    """The response to a request that has failed. Its `id` is null if the request had none that could be read."""

    id: str | None
    status: Literal["error"] = "error"
    error: Error
