"""The settings, events and plan of a flow shop."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from daemon.contract.calendars import CalendarName
from daemon.contract.events import COMMON_EVENTS, Event, MachineDown, MachineUp, OrderChanged, OrderCreated
from daemon.contract.faults import show
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.settings import Period, ShopSettings
from daemon.contract.values import (
    Count,
    Deadline,
    Duration,
    Id,
    Instant,
    Model,
    Opening,
    Rate,
    Reading,
    Some,
    defined_in,
)


class Dated(Model):
    """Overrides a setting for the cycles that begin in a period."""

    from_: Opening = Field(alias="from")
    until: Deadline = Field(description='when the period ends, like "2027-01-31"')

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.until <= self.from_:
            raise ValueError("ends before it begins; correct `from` or `until`")
        return self


class GroupPeriod(Dated):
    overtime_machines: Count | None = None
    overtime_cost: Rate | None = None


class ProductPeriod(Dated):
    supply: Count | None = None
    holding_cost: Rate | None = None


class Group(Model):
    machines: Some = Field(description="how many it has")
    overtime_machines: Count = 0
    overtime_cost: Rate = 0
    calendar: CalendarName | None = None
    periods: list[GroupPeriod] = []


class Step(Model):
    group: Annotated[Id, defined_in("groups")] = Field(description="one of the shop's groups")
    duration: Duration = Field(description="a machine's time for one unit")


class Product(Model):
    route: list[Step] = Field(min_length=1, description='like [{ group = "saws", duration = "10m" }]')
    holding_cost: Rate = 0
    supply: Count | None = None
    periods: list[ProductPeriod] = []

    @model_validator(mode="after")
    def _passes_each_group_once(self) -> Self:
        groups = [step.group for step in self.route]
        if twice := [group for group in groups if groups.count(group) > 1]:
            raise ValueError(f"its route has {show(twice[0])} twice; add the times up in one step")
        return self


class FlowSettings(ShopSettings):
    start: Opening = Field(description='when cycle 1 begins, like "2027-01-04"')
    cycle: Period = Field(description='its length, like "1d"')
    horizon: int = Field(30, ge=1, le=1000, strict=True)
    progress: Literal["assumed", "reported"] = "assumed"
    groups: dict[Id, Group] = Field(min_length=1, description="a table for each, like saws = { machines = 2 }")
    products: dict[Id, Product] = Field(min_length=1, description="a table for each, with its route")

    @cached_property
    def reading(self) -> Reading:
        return replace(super().reading, cycle=self.cycle)

    @property
    def machine_calendars(self) -> dict[str, str | None]:
        return {name: group.calendar or self.calendar for name, group in self.groups.items()}

    @property
    def calendars_worked(self) -> set[str]:
        return super().calendars_worked | {group.calendar for group in self.groups.values() if group.calendar}


class FlowOrderCreated(OrderCreated):
    items: dict[Id, Some] = Field(min_length=1, description='units by product, like {"p1": 40}')


class FlowOrderChanged(OrderChanged):
    items: dict[Id, Some] | None = Field(None, min_length=1, description='units by product, like {"p1": 40}')


class StockEvent(Event):
    product: Id = Field(description="the product's name")
    group: Id = Field(description="a group on its route")
    quantity: Count = Field(description="in units")


class Produced(StockEvent):
    routine = True

    id: Id = Field(description="`quantity` is an increment, so a repeat must be known by it")
    scrap: Count = 0

    def tell(self) -> str:
        return f"{self.group} reported {self.quantity} of {self.product}" + (
            f" and {self.scrap} scrapped" * (self.scrap > 0)
        )


class StockCounted(StockEvent):
    def tell(self) -> str:
        return f"{self.quantity} of {self.product} were counted after {self.group}"


class GroupDown(MachineDown):
    count: Some = 1


class GroupUp(MachineUp):
    count: Some | None = None


EVENTS: dict[str, type[Event]] = {
    **COMMON_EVENTS,
    "order.created": FlowOrderCreated,
    "order.changed": FlowOrderChanged,
    "operation.completed": Produced,
    "stock.counted": StockCounted,
    "machine.down": GroupDown,
    "machine.up": GroupUp,
}


class Stock(Model):
    product: str
    group: str
    quantity: int


class Production(Model):
    cycle: int
    product: str
    group: str
    quantity: int


class Overtime(Model):
    cycle: int
    group: str
    machines: int


class Delivery(Model):
    order: str
    cycle: int


class Price(Model):
    cycle: int
    group: str
    #: Of a machine's time, per time unit.
    price: float


class History(Model):
    """The recent cycles, which a late report may still correct."""

    #: When the first of them began, and the stock then, after the events up to `seq`.
    since: Instant
    seq: int
    stock: list[Stock]
    #: What was planned for them, and counts as done unless reported otherwise. Where the current cycle has had
    #: reports, it also has what was planned before the first of those.
    production: list[Production]
    deliveries: list[Delivery]


class FlowPlan(Plan):
    cycle: int
    cycle_ends: Instant
    production: list[Production]
    overtime: list[Overtime]
    deliveries: list[Delivery]
    lower_bound: float
    prices: list[Price]
    stock: list[Stock]
    history: History


class FlowDispatch(Dispatch):
    work: list[Production]
