"""Defines the model file of a capacity study. Its times and rates stay in its own time unit."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from daemon.contract.faults import show
from daemon.contract.fields import TEXT, Count, Id, Model, Number, defined_in, parse_context, written
from daemon.contract.values import HOUR, parse_duration, parse_number, parse_rate, parse_unit

#: In `one_of`, this names the option that takes nothing.
NOTHING = "none"
#: Probabilities may add up to this much more or less than 1, which lets a third be 0.3333.
PROBABILITY_TOLERANCE = 5e-4
#: Larger figures drown the small ones in the solver's arithmetic.
MAX_AMOUNT = 1e10


def _time(value: Any, info: ValidationInfo) -> float:
    unit = parse_context(info).unit
    return parse_duration(value, unit) / unit if isinstance(value, str) else parse_number(value)


def _rate(value: Any, info: ValidationInfo) -> float:
    unit = parse_context(info).unit
    return parse_rate(value, unit) * unit if isinstance(value, str) else parse_number(value)


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("0 will not do; use a number above 0")
    return value


def _not_too_large(value: float) -> float:
    if value > MAX_AMOUNT:
        raise ValueError(f"{value:g} is too large to reckon with; count in thousands or millions")
    return value


def _check_sum(probabilities: Iterable[float]) -> None:
    total = sum(probabilities)
    if abs(total - 1) > PROBABILITY_TOLERANCE:
        raise ValueError(f"the probabilities add up to {total:.6g}; make them add up to 1")


def _options_sum_to_one(options: dict[str, float]) -> dict[str, float]:
    _check_sum(options.values())
    return options


def _branches_sum_to_one(branches: list["Branch"]) -> list["Branch"]:
    _check_sum(branch.probability for branch in branches)
    return branches


def _names_differ(members: Sequence["Technology"]) -> Sequence["Technology"]:
    for name, count in Counter(member.name for member in members).items():
        if count > 1:
            raise ValueError(f"has {show(name)} twice; give each a name of its own")
    return members


Amount = Annotated[Number, AfterValidator(_not_too_large)]
Positive = Annotated[Amount, AfterValidator(_above_zero)]
Time = Annotated[float, BeforeValidator(_time), AfterValidator(_not_too_large), written("number", "string", minimum=0)]
Length = Annotated[Time, AfterValidator(_above_zero)]
Throughput = Annotated[float, BeforeValidator(_rate), AfterValidator(_above_zero), written("number", "string")]
Cv = Annotated[Number, Field(le=10)]
Share = Annotated[Positive, Field(le=1)]
Item = Annotated[Id, defined_in("parts")]
Place = Annotated[Id, defined_in("places")]


class Technology(Model):
    """A kind of machine that a workstation could use. What it leaves out is taken from the workstation.

    `machine_cost` is for one period, and `running_cost` for each time unit of work. Process times are divided by
    `speed`.
    """

    name: Id = Field(description='like "cut"')
    machine_cost: Amount | None = None
    running_cost: Amount | None = None
    process_cv: Cv | None = None
    speed: Annotated[Number, Field(ge=0.001, le=1000)] | None = None


class Workstation(Technology):
    """A stage of an enterprise, with equal machines in parallel whose number is to be chosen.

    `process_cv` is the spread of one job's `process_time`, and `time_cv` the uncertainty of a period's mean. If it
    lists `technologies`, all its machines are of one of them.
    """

    process_time: Time | None = None
    time_cv: Annotated[Number, Field(le=0.5)] = 0
    min_machines: Annotated[Count, Field(le=1000)] = 0
    max_machines: Annotated[Count, Field(le=1000)] | None = None
    max_utilization: Share | None = None
    technologies: Annotated[list[Technology], AfterValidator(_names_differ)] = []

    @model_validator(mode="after")
    def _can_be_bought(self) -> Self:
        if self.machine_cost is None and any(kind.machine_cost is None for kind in self.technologies or [self]):
            raise ValueError("machine_cost: missing; add what one machine costs in a period")
        if self.max_machines is not None and self.min_machines > self.max_machines:
            raise ValueError("its min_machines is above its max_machines; correct one of them")
        return self


class Enterprise(Model):
    """A plant whose `workstations` are in series.

    `throughput` is the jobs in each time unit, and comes from the supply chain if it is left out. `arrival_cv` is the
    spread of the time between two jobs.
    """

    workstations: Annotated[list[Workstation], AfterValidator(_names_differ)] = Field(
        min_length=1, max_length=200, description='like [{ name = "cut", machine_cost = 100, process_time = 1.2 }]'
    )
    throughput: Throughput | None = None
    arrival_cv: Cv = 1
    max_utilization: Share = 0.95
    max_cycle_time: Length | None = None


class Offer(Model):
    """The `price` at which something can be bought, and any `limit` on the units in a period, whose spread is `cv`."""

    price: Amount = Field(description="of one unit")
    limit: Amount | None = None
    cv: Cv = 0

    @model_validator(mode="after")
    def _has_a_limit_to_vary(self) -> Self:
        if self.cv and self.limit is None:
            raise ValueError("its cv is that of a limit, not of the price; add `limit`, or leave `cv` out")
        return self


class Supplier(Model):
    """A supplier, with its offer for each material or part that it sells."""

    materials: dict[Id, Offer] = Field(min_length=1, description="like steel = { price = 4, limit = 500 }")


class Route(Model):
    """How an enterprise makes a part: the `cost` of a unit, and its `times` by workstation.

    Without `times`, it takes the `process_time` of every workstation.
    """

    cost: Amount = 0
    times: dict[Id, Time] | None = None


class Part(Model):
    """A part or product, with what it is made of and who can make it.

    `all_of` gives the units of each input, and `one_of` gives options by their probability. A part that nobody makes
    only groups others.
    """

    all_of: dict[Item, Positive] = {}
    one_of: Annotated[dict[Item, Number], AfterValidator(_options_sum_to_one)] = {}
    made_by: dict[Annotated[Id, defined_in("enterprises")], Route] = {}
    subcontract: Offer | None = None

    @model_validator(mode="after")
    def _comes_from_somewhere(self) -> Self:
        if not (self.all_of or self.one_of or self.made_by or self.subcontract):
            raise ValueError("is made of nothing, by nobody; add `made_by`, `all_of`, `one_of` or `subcontract`")
        return self

    @property
    def inputs(self) -> Iterator[tuple[str, float]]:
        """The name of each input, with the amount of it that one unit takes on average."""
        yield from self.all_of.items()
        yield from self.one_of.items()


class Demand(Model):
    """A customer's demand for one item in a period, which is lognormal with that `cv`. It may be declined."""

    quantity: Amount = Field(description="the mean units in a period")
    price: Amount = Field(description="of one unit")
    cv: Cv = 0


class Customer(Model):
    """A customer, with its demand for each item."""

    demand: dict[Item, Demand] = Field(min_length=1, description="like pump = { quantity = 80, price = 300 }")


class Transport(Model):
    """The cost of moving a unit from one place to another. A way that is not listed is free."""

    from_: Place = Field(alias="from")
    to: Place = Field(description="an enterprise or a customer")
    cost: Amount = Field(description="for one unit")


class Branch(Model):
    """A branch in a tree of scenarios.

    `factor` scales all quantities or limits, and `factors` scales them by customer, supplier or item.
    """

    probability: Number = Field(description="given the branch above it")
    factor: Annotated[Number, Field(le=1000)] = 1
    factors: dict[Id, Annotated[Number, Field(le=1000)]] = {}
    branches: Annotated[list["Branch"], AfterValidator(_branches_sum_to_one)] = []


class Scenarios(Model):
    """Two independent trees of scenarios, and how many are drawn to make the plan and to judge it."""

    demand: Annotated[list[Branch], AfterValidator(_branches_sum_to_one)] = []
    supply: Annotated[list[Branch], AfterValidator(_branches_sum_to_one)] = []
    planned_on: int = Field(200, ge=1, le=10_000, strict=True)
    judged_on: int = Field(1000, ge=2, le=100_000, strict=True)


class Study(Model):
    """A capacity study: enterprises and, optionally, the supply chain around them."""

    time_unit: Annotated[float, BeforeValidator(parse_unit), TEXT] = HOUR
    #: A machine's working time in one period, which a supply chain needs.
    period: Length | None = None
    seed: int = Field(0, ge=0, strict=True)
    enterprises: dict[Id, Enterprise] = Field(min_length=1, description="`replan init capacity` prints an example")
    suppliers: dict[Id, Supplier] = {}
    parts: dict[Id, Part] = {}
    customers: dict[Id, Customer] = {}
    transport: list[Transport] = []
    scenarios: Scenarios = Scenarios()
