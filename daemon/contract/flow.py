"""Defines the settings, events and plan of a flow shop."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from daemon.contract.calendars import CalendarName
from daemon.contract.events import COMMON_EVENTS, Event, MachineDown, MachineUp, OrderChanged, OrderCreated
from daemon.contract.faults import show
from daemon.contract.fields import Count, Deadline, Duration, Id, Instant, Model, Opening, Rate, Some, defined_in
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.settings import Period, ShopSettings
from daemon.contract.values import ParseContext


class Dated(Model):
    """A period that overrides some settings for the cycles that begin in it."""

    from_: Opening = Field(alias="from")
    until: Deadline = Field(description='when the period ends, like "2027-01-31"')

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.until <= self.from_:
            raise ValueError("ends before it begins; correct `from` or `until`")
        return self


class GroupPeriod(Dated):
    """Other overtime settings for a group, in the cycles that begin between `from` and `until`."""

    overtime_machines: Count | None = None
    overtime_cost: Rate | None = None


class ProductPeriod(Dated):
    """Another supply or holding cost for a product, in the cycles that begin between `from` and `until`."""

    supply: Count | None = None
    holding_cost: Rate | None = None


class Group(Model):
    """A group of equal machines in a flow shop. In a cycle it may add `overtime_machines`, at `overtime_cost` each."""

    machines: Some = Field(description="how many it has")
    overtime_machines: Count = 0
    overtime_cost: Rate = 0
    calendar: CalendarName | None = None
    periods: list[GroupPeriod] = []


class Step(Model):
    """One step of a product's route. A step of duration 0 takes its cycle but no machine, as at a subcontractor."""

    group: Annotated[Id, defined_in("groups")] = Field(description="one of the shop's groups")
    duration: Duration = Field(description="a machine's time for one unit")


class Product(Model):
    """A product of a flow shop, each unit of which advances by at most one step of its `route` in a cycle.

    `supply` is the most units that can begin in a cycle. `holding_cost` is for a unit and cycle, until it is delivered.
    """

    route: list[Step] = Field(min_length=1, description='like [{ group = "saws", duration = "10m" }]')
    holding_cost: Rate = 0
    supply: Count | None = None
    periods: list[ProductPeriod] = []

    @model_validator(mode="after")
    def _passes_each_group_once(self) -> Self:
        groups = [step.group for step in self.route]
        repeated = [group for group in groups if groups.count(group) > 1]
        if repeated:
            raise ValueError(f"its route has {show(repeated[0])} twice; add the times up in one step")
        return self


class FlowSettings(ShopSettings):
    """A shop that plans how many units of each product pass each machine group in each cycle."""

    start: Opening = Field(description='when cycle 1 begins, like "2027-01-04"')
    cycle: Period = Field(description='its length, like "1d"')
    #: The number of cycles that are planned, unless orders need more.
    horizon: int = Field(30, ge=1, le=1000, strict=True)
    #: Past cycles either count as made to plan unless reported otherwise, or count only as far as they are reported.
    progress: Literal["assumed", "reported"] = "assumed"
    groups: dict[Id, Group] = Field(min_length=1, description="a table for each, like saws = { machines = 2 }")
    products: dict[Id, Product] = Field(min_length=1, description="a table for each, with its route")

    @cached_property
    def parse_context(self) -> ParseContext:
        """How this shop's events are read. A bare cost rate is for one cycle here."""
        return replace(super().parse_context, cycle=self.cycle)

    @property
    def machine_calendars(self) -> dict[str, str | None]:
        """The calendar of each group, which is by default the shop's. None means round the clock."""
        return {name: group.calendar or self.calendar for name, group in self.groups.items()}

    @property
    def calendars_worked(self) -> set[str]:
        """The names of the shop's calendar and of its groups' calendars."""
        return super().calendars_worked | {group.calendar for group in self.groups.values() if group.calendar}


class FlowOrderCreated(OrderCreated):
    """A new order has come in, for units of products that are all delivered at once."""

    items: dict[Id, Some] = Field(min_length=1, description='units by product, like {"p1": 40}')


class FlowOrderChanged(OrderChanged):
    """Some terms of an order have changed. A field that is left out stays, and `items` replaces all the items."""

    items: dict[Id, Some] | None = Field(None, min_length=1, description='units by product, like {"p1": 40}')


class StockEvent(Event):
    """An event about the units of a product that have passed one group of its route."""

    product: Id = Field(description="the product's name")
    group: Id = Field(description="a group on its route")
    quantity: Count = Field(description="in units")


class Produced(StockEvent):
    """A group has made `quantity` more good units of a product, and scrapped `scrap` more.

    It counts in the cycle that holds `at`, and replaces what was assumed for that product, group and cycle.
    """

    routine = True

    id: Id = Field(description="`quantity` is an increment, so a repeat must be known by it")
    scrap: Count = 0

    def tell(self) -> str:
        """Says how many units the group reported, and how many it scrapped if it did any."""
        scrapped = f" and {self.scrap} scrapped" if self.scrap else ""
        return f"{self.group} reported {self.quantity} of {self.product}{scrapped}"


class StockCounted(StockEvent):
    """The units of a product that wait after a group have been counted. Count them as a cycle begins."""

    def tell(self) -> str:
        """Says how many units were counted, and where."""
        return f"{self.quantity} of {self.product} were counted after {self.group}"


class GroupDown(MachineDown):
    """Another `count` machines of the group that `machine` names are down, or will be from `from`."""

    count: Some = 1


class GroupUp(MachineUp):
    """Machines of the group that `machine` names are working again. Without `count`, all that had broken down are.

    With `from`, this instead calls off the planned outage that starts then.
    """

    count: Some | None = None


#: The model of each event that a flow shop takes, by its `type`.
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
    """The units of a product that wait after a group."""

    product: str
    group: str
    quantity: int


class Production(Model):
    """The units of a product that a group makes in a cycle."""

    cycle: int
    product: str
    group: str
    quantity: int


class Overtime(Model):
    """The further machines that a group runs in a cycle."""

    cycle: int
    group: str
    machines: int


class Delivery(Model):
    """The cycle at whose end an order is delivered."""

    order: str
    cycle: int


class Price(Model):
    """What one more time unit of a group's machine would be worth in a cycle. The dearest group is the bottleneck."""

    cycle: int
    group: str
    price: float


class History(Model):
    """The daemon's own record of the recent cycles, which a late report may still correct."""

    #: The time at which the first of them began. `stock` is the stock then, after the events up to `seq`.
    since: Instant
    seq: int
    stock: list[Stock]
    #: The work that was planned for them, which counts as done unless reported otherwise. Where the current cycle has
    #: had reports, this also has what was planned before the first of those.
    production: list[Production]
    deliveries: list[Delivery]


class FlowPlan(Plan):
    """The plan of a flow shop, for the current `cycle` and those after it.

    No plan within the horizon costs less than `lower_bound`, unless it moves frozen work or breaks more promises.
    """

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
    """A group's next production under the plan with that `version`. `machine` names the group."""

    work: list[Production]
