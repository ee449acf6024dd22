"""Defines the settings, events and plan of an assembly shop."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from daemon.contract.calendars import CalendarName
from daemon.contract.events import COMMON_EVENTS, Event, OrderChanged, OrderCreated, OrderEvent, OrderTerms
from daemon.contract.faults import Place, Rejection, show, suggest
from daemon.contract.fields import (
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
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.routings import Operation, Product, explode, flaws
from daemon.contract.settings import OrderDefaults, Period, ShopSettings

#: In a setup, this stands for any other family.
ANY = "*"
#: These repeat the solver's names for its methods, since importing its list would make every command wait for numba.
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


#: A start on a machine that is at work either displaces the job that ran there, or shares the machine with it.
BusyStart = Literal["displace", "share"]


class Setup(Model):
    """A rule for the time that a machine needs to change over from one family of operations to another.

    `from` and `to` may be left out, or be "*", for any other family. The closest rule counts, and of two equally close
    ones the longer.
    """

    from_: Id = Field(ANY, alias="from")
    to: Id = ANY
    duration: Duration = Field(description='the working time of the changeover, like "20m"')


class Machine(Model):
    """A machine of an assembly shop. An operation that names its `group` may use any machine in that group.

    `calendar`, `repair_time` and `busy_start` default to the shop's.
    """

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
    """The costs and the spread of durations (`cv`) for orders and operations that do not give their own."""

    cv: Number = Field(0, le=10)
    holding_cost: Rate = 0


class Expect(Model):
    """What an assembly shop's plans allow for until it has a history to learn from.

    `load` is the share of each machine's time that new orders take, and `lead_time` is how soon they are due.
    `time_between_failures` is in working time, and `duration_factor` is real over stated durations.
    """

    load: Number | None = Field(None, le=1)
    lead_time: Period | None = None
    time_between_failures: Period | None = None
    duration_factor: Number = Field(1, ge=0.1, le=10)

    @model_validator(mode="after")
    def _has_lead_time_for_load(self) -> Self:
        if self.load and not self.lead_time:
            raise ValueError('has `load` but no `lead_time`; add the time that a new order usually allows, like "2w"')
        return self


class AssemblySettings(ShopSettings):
    """A shop in which each order is a graph of operations that are sequenced on machines."""

    distribution: Literal["lognormal", "normal", "gamma"] = "lognormal"
    method: Method = "auto"
    #: A search must save this much for each operation that it moves.
    change_cost: Number | None = None
    busy_start: BusyStart = "displace"
    solve_threads: int = Field(2, ge=1, le=64, strict=True)
    defaults: Defaults = Defaults()
    expect: Expect = Expect()
    machines: dict[Id, Machine] = Field(min_length=1, description='a table for each, like saw = { group = "saws" }')
    products: dict[Id, Product] = {}

    def calendar_of(self, machine: str) -> str | None:
        """Returns the name of a machine's calendar, which is by default the shop's. None means round the clock."""
        return self.machines[machine].calendar or self.calendar

    def shares(self, machine: str) -> bool:
        """Says whether several jobs may really run on the machine at once."""
        return (self.machines[machine].busy_start or self.busy_start) == "share"

    @property
    def machine_calendars(self) -> dict[str, str | None]:
        """The calendar of each machine. None means round the clock."""
        return {name: self.calendar_of(name) for name in self.machines}

    @property
    def machine_groups(self) -> dict[str, list[str]]:
        """The machines that each name in an event may stand for, which are its `members`."""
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
        """The names of the shop's calendar and of its machines' calendars."""
        return super().calendars_worked | {machine.calendar for machine in self.machines.values() if machine.calendar}

    def complete(self, event: Event) -> Event:
        """Returns an order of a product with the operations that the config gives that, and any other event as it is.

        The order is stored with them, so it keeps its routing whatever becomes of the config. Raises Rejection if the
        config has no such product.
        """
        if not (isinstance(event, AssemblyTerms) and event.product and event.left_to_config):
            return event
        if event.product not in self.products:
            remedy = suggest(event.product, self.products) if self.products else "add it there, or send `operations`"
            raise Rejection("unknown_product", f"product: the config has no product {show(event.product)}; {remedy}")
        return event.model_copy(update={"operations": explode(event.product, self.products)})

    def faults(self) -> Iterator[tuple[Place, str]]:
        """Yields the place and text of each fault in the products' routings and bills of material."""
        reported = set()  # several products may contain the same faulty part
        for name, product in self.products.items():
            for flaw in flaws(product.operations, self.members, self.calendars):
                yield ("products", name, "operations", *flaw.place), flaw.text
            try:
                explode(name, self.products)
            except ValueError as error:
                if str(error) not in reported:
                    reported.add(str(error))
                    yield ("products", name), str(error)


class AssemblyTerms(OrderTerms):
    """The terms of an assembly order, which may name a product of the config instead of listing operations."""

    product: Id | None = None
    quantity: Some | None = None

    @property
    def left_to_config(self) -> frozenset[str]:
        """It holds `operations` if the event names a product and gives none of its own, and is otherwise empty."""
        return frozenset({"operations"} - self.model_fields_set if self.product else ())


class AssemblyOrderCreated(AssemblyTerms, OrderCreated):
    """A new order has come in, with its `operations` or with a `product` whose operations are in the config.

    `service_level` is the required chance that it is complete by `due`.
    """

    operations: list[Operation] = Field([], min_length=1, description="a list of the order's operations")

    @model_validator(mode="after")
    def _says_what_to_make(self) -> Self:
        if not self.operations and not self.product:
            raise ValueError("operations: missing; add a list of the order's operations, or a `product` of the config")
        return self


class AssemblyOrderChanged(AssemblyTerms, OrderChanged):
    """Some terms of an order have changed. A field that is left out stays as it is, and null clears one.

    `operations` replaces them all, matched by id. Work that has started cannot be removed.
    """

    operations: list[Operation] | None = Field(None, min_length=1)


class OperationEvent(OrderEvent):
    """An event about one operation of an order."""

    operation: Id = Field(description="the operation's id")
    machine: Id | None = None

    def _sentence(self, verb: str) -> str:
        where = f" on {self.machine}" if self.machine else ""
        return f"{self.operation} of {self.order} {verb}{where}"


class OperationReport(OperationEvent):
    """A report from the floor on an operation, which needs no new search if it is what the plan said."""

    routine = True


class OperationStarted(OperationReport):
    """An operation has started or resumed. Without `machine`, it runs where it was planned.

    This is taken as a fact, even if it is early, out of sequence, or on another machine.
    """

    def tell(self) -> str:
        """Says which operation started, and on which machine if it names one."""
        return self._sentence("started")


class OperationPaused(OperationEvent):
    """An operation is taken off its machine, and keeps the work that it has had. The rest is planned anew."""

    def tell(self) -> str:
        """Says which operation was paused."""
        return self._sentence("was paused")


class Tally(OperationReport):
    """A report that may count good and scrapped pieces.

    The counts are totals so far, so that a report that is lost or repeated does no harm.
    """

    quantity_done: Count | None = None
    scrap: Count | None = None


class OperationProgress(Tally):
    """An operation is under way, and this says how far it has got.

    `quantity_done` (good pieces) and `scrap` are totals so far. `remaining` is the working time that is left at `at`,
    and `until` is an expected end.
    """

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
        """Says that the operation was given a new end or, if it was not, that it reported its pieces."""
        gives_end = self.remaining is not None or self.until is not None
        return self._sentence("was given a new end" if gives_end else "reported its pieces")


class OperationCompleted(Tally):
    """An operation is finished, and so are its inputs. With `quantity_done`, any other pieces count as lost."""

    def tell(self) -> str:
        """Says which operation was completed, and how many pieces were scrapped if any were."""
        return self._sentence("was completed") + (f" with {self.scrap} scrapped" if self.scrap else "")


class OperationPinned(OperationEvent):
    """A planner fixes an operation's `machine`, its `start` or both. This replaces any earlier pin of it."""

    start: Opening | None = None

    @model_validator(mode="after")
    def _pins_something(self) -> Self:
        if self.machine is None and self.start is None:
            raise ValueError("pins nothing; add `machine`, `start` or both, or send operation.unpinned")
        return self

    def tell(self) -> str:
        """Says which operation was pinned, and to which machine if it names one."""
        return self._sentence("was pinned")


class OperationUnpinned(OperationEvent):
    """A planner removes an operation's pin, so that plans may move it again."""

    def tell(self) -> str:
        """Says which operation was unpinned."""
        return self._sentence("was unpinned")


#: The model of each event that an assembly shop takes, by its `type`.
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


# This is a plain dataclass for speed, because every plan makes one for each operation.
@dataclass(slots=True)
class Row:
    """One operation in a plan.

    Start it once its inputs are done, its machine has done the rows before it, and `release` has come. `start` and
    `end` are what the stated mean durations give.
    """

    order: str
    operation: str
    #: The machine is null for outside work, milestones, and operations that no good piece reaches.
    machine: str | None
    state: Literal["planned", "running", "paused", "done"]
    release: Instant
    start: Instant
    end: Instant
    #: The time at which its changeover must begin, if it needs one.
    setup_start: Instant | None = None
    #: The pieces still to be made or, once it is done, the good ones. It is null if the order has no quantity.
    quantity: int | None = None


class Pin(Model):
    """A planner's pin on an operation that has not started. `held` says whether the plan starts it at that time."""

    order: str
    operation: str
    machine: str | None
    start: Instant | None
    held: bool


class Mounted(Model):
    """The family that a machine with changeovers worked on last."""

    machine: str
    family: str
    since: Instant


class Shortfall(Model):
    """An order that has `short` fewer good units than the `ordered` number."""

    order: str
    ordered: int
    short: int


class Moved(Model):
    """How far the work that has not started has moved since the last settled plan.

    `operations` have another machine or another place on it, and `rerouted` of them another machine. `mean_shift` is
    how far a start has moved on average, either way, in seconds.
    """

    operations: int = 0
    rerouted: int = 0
    mean_shift: int = 0


class AssemblyPlan(Plan):
    """The plan of an assembly shop, with a row for each operation of its open orders.

    It plans from `as_of`, and takes the events up to `seq` into account. At the stage `repair` it is workable and was
    made at once; once it is `settled`, it has been searched and its promises are made.
    """

    dispatch_rule: Literal["sequence", "earliest_planned_start"] = "sequence"
    moved: Moved = Moved()
    operations: list[Row]
    pins: list[Pin] = []
    mounted: list[Mounted] = []
    shortfalls: list[Shortfall] = []


class AssemblyDispatch(Dispatch):
    """A machine's next rows of the plan with that `version`."""

    work: list[Row]
