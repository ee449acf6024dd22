"""The settings, events and plan of a shop of mixed-model lines."""

import math
from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from daemon.contract.calendars import Calendar, CalendarName, Shift
from daemon.contract.events import COMMON_EVENTS, Event, OrderChanged, OrderCreated, OrderEvent
from daemon.contract.faults import Place
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.settings import Period, ShopSettings
from daemon.contract.values import DAY, Count, Deadline, Id, Instant, Model, Number, Opening, Rate, Some

Procedure = Literal["lanes", "subsets", "balanced"]
SHORTEST_SHIFT = 900


class Line(Model):
    lanes: Some = Field(description="how many families it holds at a time")
    bins: Count = Field(description="how many components it holds at a time")
    rate: Rate = Field(description="the jobs that it makes in a time unit")
    calendar: CalendarName | None = None

    @field_validator("rate")
    @classmethod
    def _makes_something(cls, rate: float) -> float:
        if rate <= 0:
            raise ValueError("0 will not do; give the jobs that it makes in a time unit, or leave the line out")
        return rate


class Family(Model):
    components: list[Id] = Field(description='what it needs in the bins, like ["fan", "board-2"]')
    demand: Rate = 0


class LinesSettings(ShopSettings):
    shift: Period | None = None
    setup_time: Period = Field(description='from the start of a changeover until its family can be made, like "6m"')
    max_families_per_line: Some | None = None
    procedure: Procedure = "balanced"
    high_runners: Count | None = None
    swap_cost: Number = 1
    age_cost: Number = 0.25
    lines: dict[Id, Line] = Field(min_length=1, description="like L1 = { lanes = 3, bins = 68, rate = 100 }")
    families: dict[Id, Family] = Field(min_length=1, description="a table for each, with its components")

    @model_validator(mode="after")
    def _with_a_calendar(self) -> Self:
        """Shifts that are given by their length start anew at each midnight."""
        if (self.shift is None) == (self.calendar is None):
            mend = 'add `shift`, like "8h", or a `calendar`' if self.shift is None else "leave `shift` out"
            raise ValueError(f"needs its shifts from one place, either `shift` or `calendar`; {mend}")
        if self.shift is None:
            return self
        if not SHORTEST_SHIFT <= (length := round(self.shift)) <= DAY:
            raise ValueError("its `shift` must last from 15 minutes to a day; check the unit")
        shifts = [Shift.model_construct(start=t, end=min(DAY, t + length)) for t in range(0, DAY, length)]
        name = next(name for n in range(len(self.calendars) + 1) if (name := "shifts" + "_" * n) not in self.calendars)
        calendars = self.calendars | {name: Calendar.model_construct(shifts=shifts)}
        return self.model_copy(update={"calendar": name, "calendars": calendars})

    @property
    def machine_calendars(self) -> dict[str, str | None]:
        return {name: line.calendar or self.calendar for name, line in self.lines.items()}

    def faults(self) -> Iterator[tuple[Place, str]]:
        needs = {name: len(set(family.components)) for name, family in self.families.items()}
        bins, most = [line.bins for line in self.lines.values()], self.max_families_per_line or len(needs)
        for name, count in needs.items():
            if count > max(bins):
                fault = f"its {count} components exceed every line's bins ({max(bins)} at most)"
                yield ("families", name, "components"), f"{fault}; split the family, or give a line more bins"
        # Whatever fits a line fits those with more bins, so it is enough to count from the largest families down.
        for size in sorted({count for count in needs.values() if count <= max(bins)}):
            families, lines = sum(size <= count <= max(bins) for count in needs.values()), sum(n >= size for n in bins)
            if families > lines * most:
                which = f" that have {size} bins or more" * (lines < len(bins))
                fault = f"{families} families are more than the {lines} line{'s' * (lines > 1)}{which} can take"
                yield ("max_families_per_line",), f"{fault} at {most} each; raise it to {math.ceil(families / lines)}"
                break
        if self.high_runners and not len(bins) / 2 <= self.high_runners <= len(needs):
            fault = f"{self.high_runners} cannot put one on each of {len(bins)} lines, with a family on two at most"
            yield ("high_runners",), f"{fault}; use from {math.ceil(len(bins) / 2)} to {len(needs)}, or 0 for none"
        longest = max(shift.ends - shift.start for shift in self.calendars[self.calendar or ""].shifts)
        if 3 * self.setup_time > longest:
            yield (
                ("setup_time",),
                "is more than a third of a shift, which leaves no changeover time to pay; check its unit",
            )


class LinesOrderCreated(OrderCreated):
    due: Deadline | None = None  # type: ignore[assignment]
    ordered_at: Opening | None = None
    items: dict[Id, Some] = Field(min_length=1, description='jobs by family, like {"tower": 40}')


class LinesOrderChanged(OrderChanged):
    ordered_at: Opening | None = None
    items: dict[Id, Some] | None = Field(None, min_length=1, description='jobs by family, like {"tower": 40}')

    @field_validator("items", mode="before")
    @classmethod
    def _cannot_be_cleared(cls, value: Any) -> Any:
        """Here, `due` can."""
        return super()._cannot_be_cleared(value)


class Made(OrderEvent):
    routine = True

    id: Id = Field(description="`quantity` is an increment, so a repeat must be known by it")
    family: Id = Field(description="the family's name")
    quantity: Count = Field(description="the jobs made since the last report")
    line: Id | None = None

    def tell(self) -> str:
        return f"{self.line or 'a line'} made {self.quantity} of {self.family} for {self.order}"


class LineMounted(Event):
    routine = True

    line: Id = Field(description="the line's name")
    families: list[Id] = Field(description="all that is on its lanes")

    def tell(self) -> str:
        return f"{self.line} has {', '.join(self.families) or 'nothing'} on its lanes"


EVENTS: dict[str, type[Event]] = {
    **COMMON_EVENTS,
    "order.created": LinesOrderCreated,
    "order.changed": LinesOrderChanged,
    "operation.completed": Made,
    "line.mounted": LineMounted,
}


class Slot(Model):
    start: Instant
    end: Instant
    families: list[str]
    #: What is to be swapped as it starts.
    chassis_on: list[str]
    chassis_off: list[str]
    components_on: list[str]
    components_off: list[str]
    #: The floor has said that this is on the line, so there is nothing to swap.
    reported: bool


class LinePlan(Model):
    line: str
    shares: dict[str, float]
    slots: list[Slot]
    #: Expected, for the rest of the shift.
    utilisation: float


class Backlog(Model):
    family: str
    jobs: int
    #: When the oldest of them was ordered.
    oldest: Instant | None
    #: Expected at the shift's end, with those still to be ordered.
    left: int


class Basis(Model):
    """When the procedure last planned the shift, and the last event that it knew."""

    as_of: Instant
    seq: int


class LinesPlan(Plan):
    procedure: Procedure
    shift_start: Instant
    shift_end: Instant
    lines: list[LinePlan]
    part_swaps: int
    backlog: list[Backlog]
    #: Families for which no line has time in this shift.
    deferred: list[str]
    basis: Basis | None


class LinesDispatch(Dispatch):
    work: list[Slot]
