"""The model file of a capacity study. Its times stay in its own time unit."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from daemon.contract.faults import show
from daemon.contract.values import (
    TEXT,
    Count,
    Id,
    Model,
    Number,
    defined_in,
    parse_duration,
    parse_number,
    parse_rate,
    parse_unit,
    reading,
    written,
)

#: In `one_of`, the option that takes nothing.
NOTHING = "none"
#: Probabilities may miss 1 by so much, which lets a third be 0.3333.
ROUNDING = 5e-4
#: Larger figures drown the small ones in the solver's arithmetic.
LARGEST = 1e10


def _time(value: Any, info: ValidationInfo) -> float:
    unit = reading(info).unit
    return parse_duration(value, unit) / unit if isinstance(value, str) else parse_number(value)


def _rate(value: Any, info: ValidationInfo) -> float:
    unit = reading(info).unit
    return parse_rate(value, unit) * unit if isinstance(value, str) else parse_number(value)


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("0 will not do; use a number above 0")
    return value


def _modest(value: float) -> float:
    if value > LARGEST:
        raise ValueError(f"{value:g} is too large to reckon with; count in thousands or millions")
    return value


def _add_up(probabilities: Iterable[float]) -> None:
    if abs((total := sum(probabilities)) - 1) > ROUNDING:
        raise ValueError(f"the probabilities add up to {total:.6g}; make them add up to 1")


def _options(options: dict[str, float]) -> dict[str, float]:
    _add_up(options.values())
    return options


def _branches(branches: list["Branch"]) -> list["Branch"]:
    _add_up(branch.probability for branch in branches)
    return branches


def _once_each(members: Sequence["Technology"]) -> Sequence["Technology"]:
    for name, count in Counter(member.name for member in members).items():
        if count > 1:
            raise ValueError(f"has {show(name)} twice; give each a name of its own")
    return members


Amount = Annotated[Number, AfterValidator(_modest)]
Positive = Annotated[Amount, AfterValidator(_above_zero)]
Time = Annotated[float, BeforeValidator(_time), AfterValidator(_modest), written("number", "string", minimum=0)]
Length = Annotated[Time, AfterValidator(_above_zero)]
Throughput = Annotated[float, BeforeValidator(_rate), AfterValidator(_above_zero), written("number", "string")]
Cv = Annotated[Number, Field(le=10)]
Share = Annotated[Positive, Field(le=1)]
Item = Annotated[Id, defined_in("parts")]
Place = Annotated[Id, defined_in("places")]


class Technology(Model):
    """What it leaves out is its workstation's."""

    name: Id = Field(description='like "cut"')
    machine_cost: Amount | None = None
    running_cost: Amount | None = None
    process_cv: Cv | None = None
    speed: Annotated[Number, Field(ge=0.001, le=1000)] | None = None


class Workstation(Technology):
    process_time: Time | None = None
    time_cv: Annotated[Number, Field(le=0.5)] = 0
    min_machines: Annotated[Count, Field(le=1000)] = 0
    max_machines: Annotated[Count, Field(le=1000)] | None = None
    max_utilization: Share | None = None
    technologies: Annotated[list[Technology], AfterValidator(_once_each)] = []

    @model_validator(mode="after")
    def _can_be_bought(self) -> Self:
        if self.machine_cost is None and any(kind.machine_cost is None for kind in self.technologies or [self]):
            raise ValueError("machine_cost: missing; add what one machine costs in a period")
        if self.max_machines is not None and self.min_machines > self.max_machines:
            raise ValueError("its min_machines is above its max_machines; correct one of them")
        return self


class Enterprise(Model):
    workstations: Annotated[list[Workstation], AfterValidator(_once_each)] = Field(
        min_length=1, max_length=200, description='like [{ name = "cut", machine_cost = 100, process_time = 1.2 }]'
    )
    throughput: Throughput | None = None
    arrival_cv: Cv = 1
    max_utilization: Share = 0.95
    max_cycle_time: Length | None = None


class Offer(Model):
    price: Amount = Field(description="of one unit")
    limit: Amount | None = None
    cv: Cv = 0

    @model_validator(mode="after")
    def _has_a_limit_to_vary(self) -> Self:
        if self.cv and self.limit is None:
            raise ValueError("its cv is that of a limit, not of the price; add `limit`, or leave `cv` out")
        return self


class Supplier(Model):
    materials: dict[Id, Offer] = Field(min_length=1, description="like steel = { price = 4, limit = 500 }")


class Route(Model):
    cost: Amount = 0
    times: dict[Id, Time] | None = None


class Part(Model):
    """One that nobody makes only groups others."""

    all_of: dict[Item, Positive] = {}
    one_of: Annotated[dict[Item, Number], AfterValidator(_options)] = {}
    made_by: dict[Annotated[Id, defined_in("enterprises")], Route] = {}
    subcontract: Offer | None = None

    @model_validator(mode="after")
    def _comes_from_somewhere(self) -> Self:
        if not (self.all_of or self.one_of or self.made_by or self.subcontract):
            raise ValueError("is made of nothing, by nobody; add `made_by`, `all_of`, `one_of` or `subcontract`")
        return self

    @property
    def inputs(self) -> Iterator[tuple[str, float]]:
        """With what one unit takes on average."""
        yield from self.all_of.items()
        yield from self.one_of.items()


class Demand(Model):
    quantity: Amount = Field(description="the mean units in a period")
    price: Amount = Field(description="of one unit")
    cv: Cv = 0


class Customer(Model):
    demand: dict[Item, Demand] = Field(min_length=1, description="like pump = { quantity = 80, price = 300 }")


class Transport(Model):
    from_: Place = Field(alias="from")
    to: Place = Field(description="an enterprise or a customer")
    cost: Amount = Field(description="for one unit")


class Branch(Model):
    probability: Number = Field(description="given the branch above it")
    factor: Annotated[Number, Field(le=1000)] = 1
    factors: dict[Id, Annotated[Number, Field(le=1000)]] = {}
    branches: Annotated[list["Branch"], AfterValidator(_branches)] = []


class Scenarios(Model):
    demand: Annotated[list[Branch], AfterValidator(_branches)] = []
    supply: Annotated[list[Branch], AfterValidator(_branches)] = []
    planned_on: int = Field(200, ge=1, le=10_000, strict=True)
    judged_on: int = Field(1000, ge=2, le=100_000, strict=True)


class Study(Model):
    time_unit: Annotated[float, BeforeValidator(parse_unit), TEXT] = 3600
    period: Length | None = None
    seed: int = Field(0, ge=0, strict=True)
    enterprises: dict[Id, Enterprise] = Field(min_length=1, description="`replan init capacity` prints an example")
    suppliers: dict[Id, Supplier] = {}
    parts: dict[Id, Part] = {}
    customers: dict[Id, Customer] = {}
    transport: list[Transport] = []
    scenarios: Scenarios = Scenarios()
