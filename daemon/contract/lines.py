"""Defines the settings, events and plan of a shop of mixed-model lines."""

import math
from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from daemon.contract.calendars import Calendar, CalendarName, Shift
from daemon.contract.events import COMMON_EVENTS, Event, OrderChanged, OrderCreated, OrderEvent
from daemon.contract.faults import Place
from daemon.contract.fields import Count, Deadline, Id, Instant, Model, Number, Opening, Rate, Some
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.settings import Period, ShopSettings
from daemon.contract.values import DAY

Procedure = Literal["lanes", "subsets", "balanced"]
#: A `shift` must last at least this many seconds.
SHORTEST_SHIFT = 900


class Line(Model):
    """A line that holds a few families at a time: a chassis on each lane, and their components in its bins."""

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
    """A family of products that need the same components. `demand` is the expected jobs per time unit of a shift."""

    components: list[Id] = Field(description='what it needs in the bins, like ["fan", "board-2"]')
    demand: Rate = 0


class LinesSettings(ShopSettings):
    """A shop of parallel mixed-model lines, which is planned one shift at a time. It needs `shift` or `calendar`."""

    shift: Period | None = None
    setup_time: Period = Field(description='from the start of a changeover until its family can be made, like "6m"')
    max_families_per_line: Some | None = None
    procedure: Procedure = "balanced"
    #: The number of families, from the highest demand down, that count as high runners. 0 drops their rules.
    high_runners: Count | None = None
    #: The cost of a part that is swapped, and that of a new job that is left at the shift's end.
    swap_cost: Number = 1
    age_cost: Number = 0.25
    lines: dict[Id, Line] = Field(min_length=1, description="like L1 = { lanes = 3, bins = 68, rate = 100 }")
    families: dict[Id, Family] = Field(min_length=1, description="a table for each, with its components")

    @model_validator(mode="after")
    def _with_a_calendar(self) -> Self:
        """Turns a `shift` length into a calendar, whose shifts run back to back from each midnight."""
        if (self.shift is None) == (self.calendar is None):
            remedy = 'add `shift`, like "8h", or a `calendar`' if self.shift is None else "leave `shift` out"
            raise ValueError(f"needs its shifts from one place, either `shift` or `calendar`; {remedy}")
        if self.shift is None:
            return self
        length = round(self.shift)
        if not SHORTEST_SHIFT <= length <= DAY:
            raise ValueError("its `shift` must last from 15 minutes to a day; check the unit")
        shifts = [Shift.model_construct(start=start, end=min(DAY, start + length)) for start in range(0, DAY, length)]
        name = "shifts"
        while name in self.calendars:
            name += "_"
        calendars = self.calendars | {name: Calendar.model_construct(shifts=shifts)}
        return self.model_copy(update={"calendar": name, "calendars": calendars})

    @property
    def machine_calendars(self) -> dict[str, str | None]:
        """The calendar of each line, which is by default the shop's."""
        return {name: line.calendar or self.calendar for name, line in self.lines.items()}

    def faults(self) -> Iterator[tuple[Place, str]]:
        """Yields the place and text of each way in which the families, lines and shifts do not fit together."""
        yield from self._family_faults()
        lines = len(self.lines)
        families = len(self.families)
        if self.high_runners and not lines / 2 <= self.high_runners <= families:
            fault = f"{self.high_runners} cannot put one on each of {lines} lines, with a family on two at most"
            yield ("high_runners",), f"{fault}; use from {math.ceil(lines / 2)} to {families}, or 0 for none"
        longest_shift = max(shift.ends - shift.start for shift in self.calendars[self.calendar or ""].shifts)
        if 3 * self.setup_time > longest_shift:
            fault = "is more than a third of a shift, which leaves no changeover time to pay"
            yield ("setup_time",), f"{fault}; check its unit"

    def _family_faults(self) -> Iterator[tuple[Place, str]]:
        """Yields a fault for each family that fits no line, and one if the lines cannot take all the others."""
        components = {name: len(set(family.components)) for name, family in self.families.items()}
        most_bins = max(line.bins for line in self.lines.values())
        for name, count in components.items():
            if count > most_bins:
                fault = f"its {count} components exceed every line's bins ({most_bins} at most)"
                yield ("families", name, "components"), f"{fault}; split the family, or give a line more bins"

        sizes = [count for count in components.values() if count <= most_bins]
        per_line = self.max_families_per_line or len(components)
        # Whatever fits a line fits those with more bins, so it is enough to compare the counts from each size up.
        for size in sorted(set(sizes)):
            families = sum(other >= size for other in sizes)
            lines = sum(line.bins >= size for line in self.lines.values())
            if families > lines * per_line:
                which_lines = f"{lines} lines" if lines > 1 else f"{lines} line"
                if lines < len(self.lines):
                    which_lines += f" that have {size} bins or more"
                fault = f"{families} families are more than the {which_lines} can take at {per_line} each"
                yield ("max_families_per_line",), f"{fault}; raise it to {math.ceil(families / lines)}"
                return


class LinesOrderCreated(OrderCreated):
    """A new order has come in, for jobs of some families. It needs no `due`.

    The age of its jobs counts from `ordered_at`, which is by default its `at`, or from a later `not_before`.
    """

    due: Deadline | None = None  # type: ignore[assignment]
    ordered_at: Opening | None = None
    items: dict[Id, Some] = Field(min_length=1, description='jobs by family, like {"tower": 40}')


class LinesOrderChanged(OrderChanged):
    """Some terms of an order have changed. A field that is left out stays, and `items` replaces all the items."""

    ordered_at: Opening | None = None
    items: dict[Id, Some] | None = Field(None, min_length=1, description='jobs by family, like {"tower": 40}')

    @field_validator("items", mode="before")
    @classmethod
    def _cannot_be_cleared(cls, value: Any) -> Any:
        """Narrows the inherited check to `items`, since an order in a shop of lines can do without `due`."""
        return super()._cannot_be_cleared(value)


class Made(OrderEvent):
    """A line has made `quantity` more jobs of a family for an order. The order is delivered once all are reported."""

    routine = True

    id: Id = Field(description="`quantity` is an increment, so a repeat must be known by it")
    family: Id = Field(description="the family's name")
    quantity: Count = Field(description="the jobs made since the last report")
    line: Id | None = None

    def tell(self) -> str:
        """Says how many jobs were made for which order, and by which line if it names one."""
        return f"{self.line or 'a line'} made {self.quantity} of {self.family} for {self.order}"


class LineMounted(Event):
    """The floor reports which families are really on a line's lanes. If the plan has the same, nothing changes."""

    routine = True

    line: Id = Field(description="the line's name")
    families: list[Id] = Field(description="all that is on its lanes")

    def tell(self) -> str:
        """Says which families the line has on its lanes."""
        return f"{self.line} has {', '.join(self.families) or 'nothing'} on its lanes"


#: The model of each event that a shop of lines takes, by its `type`.
EVENTS: dict[str, type[Event]] = {
    **COMMON_EVENTS,
    "order.created": LinesOrderCreated,
    "order.changed": LinesOrderChanged,
    "operation.completed": Made,
    "line.mounted": LineMounted,
}


class Slot(Model):
    """A time in which a line holds the same `families`. At `start`, swap the chassis and components that are listed.

    A family that comes on can be made `setup_time` later. A slot that is `reported` is what `line.mounted` said is on
    the line, so there is nothing to swap.
    """

    start: Instant
    end: Instant
    families: list[str]
    chassis_on: list[str]
    chassis_off: list[str]
    components_on: list[str]
    components_off: list[str]
    reported: bool


class LinePlan(Model):
    """One line's plan for the shift, as slots that follow each other without a gap.

    `shares` is the part of each family's jobs to send to it, and `utilisation` is expected for the rest of the shift.
    """

    line: str
    shares: dict[str, float]
    slots: list[Slot]
    utilisation: float


class Backlog(Model):
    """The jobs of a family that wait, and when the oldest was ordered.

    `left` is the number that is expected at the shift's end, including those still to be ordered.
    """

    family: str
    jobs: int
    oldest: Instant | None
    left: int


class Basis(Model):
    """When the procedure last planned the shift, and the seq of the last event that it knew."""

    as_of: Instant
    seq: int


class LinesPlan(Plan):
    """The plan of a shop of lines for the current shift. `deferred` lists the families for which no line has time."""

    procedure: Procedure
    shift_start: Instant
    shift_end: Instant
    lines: list[LinePlan]
    part_swaps: int
    backlog: list[Backlog]
    deferred: list[str]
    basis: Basis | None


class LinesDispatch(Dispatch):
    """A line's slots from the present one on, under the plan with that `version`. `machine` names the line."""

    work: list[Slot]
