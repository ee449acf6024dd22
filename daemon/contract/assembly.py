"""The settings, events and plan of an assembly shop."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from daemon.contract.calendars import CalendarName
from daemon.contract.events import COMMON_EVENTS, Event, OrderChanged, OrderCreated, OrderEvent, OrderTerms
from daemon.contract.faults import Place, Rejection, show, suggest
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.routings import Operation, Product, explode, flaws
from daemon.contract.settings import OrderDefaults, Period, ShopSettings
from daemon.contract.values import (
    Count,
    Deadline,
    Duration,
    Id,
    Instant,
    Model,
    Number,
    Opening,
    Rate,
    Some,
    WorkingDuration,
)

#: In a setup, any other family.
ANY = "*"
#: As the solver names them. Importing its list would make every command wait for numba.
Method = Literal[
    "auto",
    "twkcp",
    "loading",
    "loading-pasa",
    "annealing-pasa",
    "evolution-pasa",
    "annealing-one-phase",
    "evolution-one-phase",
]


#: What a start on a machine that is at work does to the job that ran there.
BusyStart = Literal["displace", "share"]


class Setup(Model):
    from_: Id = Field(ANY, alias="from")
    to: Id = ANY
    duration: Duration = Field(description='the working time of the changeover, like "20m"')


class Machine(Model):
    group: Id | None = None
    calendar: CalendarName | None = None
    repair_time: Period | None = None
    setups: list[Setup] = []
    busy_start: BusyStart | None = None

    @model_validator(mode="after")
    def _times_each_changeover_once(self) -> Self:
        pairs = [(setup.from_, setup.to) for setup in self.setups]
        if len(set(pairs)) < len(pairs):
            before, after = next(pair for pair in pairs if pairs.count(pair) > 1)
            raise ValueError(f"its setups have {show(before)} to {show(after)} twice; keep one")
        return self


class Defaults(OrderDefaults):
    cv: Number = Field(0, le=10)
    holding_cost: Rate = 0


class Expect(Model):
    """What to reckon with until the shop has a history."""

    load: Number | None = Field(None, le=1)
    lead_time: Period | None = None
    time_between_failures: Period | None = None
    duration_factor: Number = Field(1, ge=0.1, le=10)

    @model_validator(mode="after")
    def _says_how_soon(self) -> Self:
        if self.load and not self.lead_time:
            raise ValueError('has `load` but no `lead_time`; add the time that a new order usually allows, like "2w"')
        return self


class AssemblySettings(ShopSettings):
    distribution: Literal["lognormal", "normal", "gamma"] = "lognormal"
    method: Method = "auto"
    change_cost: Number | None = None
    busy_start: BusyStart = "displace"
    solve_threads: int = Field(2, ge=1, le=64, strict=True)
    defaults: Defaults = Defaults()
    expect: Expect = Expect()
    machines: dict[Id, Machine] = Field(min_length=1, description='a table for each, like saw = { group = "saws" }')
    products: dict[Id, Product] = {}

    def calendar_of(self, machine: str) -> str | None:
        return self.machines[machine].calendar or self.calendar

    def shares(self, machine: str) -> bool:
        """Says whether several jobs may really run on the machine at once."""
        return (self.machines[machine].busy_start or self.busy_start) == "share"

    @property
    def machine_calendars(self) -> dict[str, str | None]:
        return {name: self.calendar_of(name) for name in self.machines}

    @property
    def machine_groups(self) -> dict[str, list[str]]:
        return self.members

    @cached_property
    def members(self) -> dict[str, list[str]]:
        """The machines that a machine's or a group's name stands for."""
        members = defaultdict(list)
        for name, machine in self.machines.items():
            for alias in dict.fromkeys((name, machine.group or name)):
                members[alias].append(name)
        return dict(members)

    @property
    def calendars_worked(self) -> set[str]:
        return super().calendars_worked | {m.calendar for m in self.machines.values() if m.calendar}

    def complete(self, event: Event) -> Event:
        """An order keeps the routing that it was given, whatever becomes of the config."""
        if not (isinstance(event, Routed) and event.product and event.left_to_config):
            return event
        if event.product not in self.products:
            mend = suggest(event.product, self.products) if self.products else "add it there, or send `operations`"
            raise Rejection("unknown_product", f"product: the config has no product {show(event.product)}; {mend}")
        return event.model_copy(update={"operations": explode(event.product, self.products)})

    def faults(self) -> Iterator[tuple[Place, str]]:
        told = set()
        for name, product in self.products.items():
            for _, place, fault in flaws(product.operations, self.members, self.calendars):
                yield ("products", name, "operations", *place), fault
            try:
                explode(name, self.products)
            except ValueError as error:
                if str(error) not in told:
                    told.add(str(error))
                    yield ("products", name), str(error)


class Routed(OrderTerms):
    product: Id | None = None
    quantity: Some | None = None

    @property
    def left_to_config(self) -> frozenset[str]:
        return frozenset({"operations"} - self.model_fields_set if self.product else ())


class AssemblyOrderCreated(Routed, OrderCreated):
    operations: list[Operation] = Field([], min_length=1, description="a list of the order's operations")

    @model_validator(mode="after")
    def _says_what_to_make(self) -> Self:
        if not self.operations and not self.product:
            raise ValueError("operations: missing; add a list of the order's operations, or a `product` of the config")
        return self


class AssemblyOrderChanged(Routed, OrderChanged):
    operations: list[Operation] | None = Field(None, min_length=1)


class OperationEvent(OrderEvent):
    operation: Id = Field(description="the operation's id")
    machine: Id | None = None

    def _told(self, verb: str) -> str:
        return f"{self.operation} of {self.order} {verb}" + (f" on {self.machine}" if self.machine else "")


class OperationReport(OperationEvent):
    routine = True


class OperationStarted(OperationReport):
    def tell(self) -> str:
        return self._told("started")


class OperationPaused(OperationEvent):
    """The operation is taken off its machine, and keeps the work that it has had."""

    def tell(self) -> str:
        return self._told("was paused")


class Tally(OperationReport):
    """Its counts are totals so far, so that a report that is lost or repeated does no harm."""

    quantity_done: Count | None = None
    scrap: Count | None = None


class OperationProgress(Tally):
    remaining: WorkingDuration | None = None
    until: Deadline | None = None

    @model_validator(mode="after")
    def _says_how_far(self) -> Self:
        if self.remaining is not None and self.until is not None:
            raise ValueError("has both `remaining` and `until`; leave one out")
        if all(value is None for value in (self.quantity_done, self.remaining, self.until, self.scrap)):
            raise ValueError("says nothing of the progress; add `quantity_done`, `remaining`, `until` or `scrap`")
        return self

    def tell(self) -> str:
        timed = self.remaining is not None or self.until is not None
        return self._told("was given a new end" if timed else "reported its pieces")


class OperationCompleted(Tally):
    def tell(self) -> str:
        return self._told("was completed") + (f" with {self.scrap} scrapped" if self.scrap else "")


class OperationPinned(OperationEvent):
    start: Opening | None = None

    @model_validator(mode="after")
    def _insists_on_something(self) -> Self:
        if self.machine is None and self.start is None:
            raise ValueError("pins nothing; add `machine`, `start` or both, or send operation.unpinned")
        return self

    def tell(self) -> str:
        return self._told("was pinned")


class OperationUnpinned(OperationEvent):
    def tell(self) -> str:
        return self._told("was unpinned")


EVENTS: dict[str, type[Event]] = {
    "order.created": AssemblyOrderCreated,
    "order.changed": AssemblyOrderChanged,
    "operation.started": OperationStarted,
    "operation.paused": OperationPaused,
    "operation.progress": OperationProgress,
    "operation.completed": OperationCompleted,
    "operation.pinned": OperationPinned,
    "operation.unpinned": OperationUnpinned,
    **COMMON_EVENTS,
}


@dataclass(slots=True)
class Row:
    """A plain dataclass, because every plan makes one for each operation."""

    order: str
    operation: str
    #: Null for outside work and milestones.
    machine: str | None
    state: Literal["planned", "running", "paused", "done"]
    release: Instant
    start: Instant
    end: Instant
    #: When its changeover must begin, if it needs one.
    setup_start: Instant | None = None
    #: The pieces still to be made or, once it is done, the good ones. Null if its order has no quantity.
    quantity: int | None = None


class Pin(Model):
    order: str
    operation: str
    machine: str | None
    start: Instant | None
    #: Whether the plan starts it then.
    held: bool


class Mounted(Model):
    """The family that a machine worked on last."""

    machine: str
    family: str
    since: Instant


class Shortfall(Model):
    """An order that will have fewer good units than were ordered."""

    order: str
    ordered: int
    short: int


class Moved(Model):
    """Since the last settled plan, of the work that has not started."""

    #: Those that have another machine, or another place on it.
    operations: int = 0
    #: Of those, the ones that have another machine.
    rerouted: int = 0
    #: How far a start has moved on average, either way, in seconds.
    mean_shift: int = 0


class AssemblyPlan(Plan):
    dispatch_rule: Literal["sequence", "earliest_planned_start"] = "sequence"
    moved: Moved = Moved()
    operations: list[Row]
    pins: list[Pin] = []
    mounted: list[Mounted] = []
    shortfalls: list[Shortfall] = []


class AssemblyDispatch(Dispatch):
    work: list[Row]
