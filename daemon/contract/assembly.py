"""The settings, events and plan of an assembly shop."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from daemon.contract.calendars import CalendarName
from daemon.contract.events import COMMON_EVENTS, Event, OrderChanged, OrderCreated, OrderEvent
from daemon.contract.messages import Dispatch, Plan
from daemon.contract.settings import OrderDefaults, Period, ShopSettings
from daemon.contract.values import Duration, Id, Instant, Level, Model, Number, Opening, Rate


class Machine(Model):
    group: Id | None = None
    calendar: CalendarName | None = None
    repair_time: Period | None = None


class Defaults(OrderDefaults):
    cv: Number = Field(0, le=10)
    holding_cost: Rate = 0


class AssemblySettings(ShopSettings):
    distribution: Literal["lognormal", "normal", "gamma"] = "lognormal"
    defaults: Defaults = Defaults()
    machines: dict[Id, Machine] = Field(min_length=1, description='a table for each, like saw = { group = "saws" }')

    def calendar_of(self, machine: str) -> str | None:
        return self.machines[machine].calendar or self.calendar

    @property
    def calendars_worked(self) -> set[str]:
        return super().calendars_worked | {m.calendar for m in self.machines.values() if m.calendar}


class Operation(Model):
    id: Id = Field(description="its name within the order")
    machine: Id | None = None
    machines: dict[Id, Duration] | None = Field(None, min_length=1, description='like {"mill-1": 4, "mill-2": 6}')
    duration: Duration | None = None
    sd: Duration | None = None
    after: list[Id] | None = None
    calendar: Id | None = None
    holding_cost: Rate | None = None
    not_before: Opening | None = None
    service_level: Level | None = None

    @model_validator(mode="after")
    def _says_where_and_how_long(self) -> Self:
        if self.machines is not None and (self.machine is not None or self.duration is not None):
            raise ValueError("`machines` gives both machines and durations; leave out `machine` and `duration`")
        if self.machines is None and self.duration is None:
            raise ValueError('has no duration; add `duration`, like 8 or "90m"')
        if self.calendar is not None and (self.machine or self.machines):
            raise ValueError("works to its machine's calendar; leave out `calendar`, which is for outside work")
        return self


class AssemblyOrderCreated(OrderCreated):
    operations: list[Operation] = Field(min_length=1, description="a list of the order's operations")


class AssemblyOrderChanged(OrderChanged):
    operations: list[Operation] | None = Field(None, min_length=1)


class OperationReport(OrderEvent):
    routine = True

    operation: Id = Field(description="the operation's id")
    machine: Id | None = None

    def _told(self, verb: str) -> str:
        return f"{self.operation} of {self.order} {verb}" + (f" on {self.machine}" if self.machine else "")


class OperationStarted(OperationReport):
    def tell(self) -> str:
        return self._told("started")


class OperationCompleted(OperationReport):
    def tell(self) -> str:
        return self._told("was completed")


EVENTS: dict[str, type[Event]] = {
    "order.created": AssemblyOrderCreated,
    "order.changed": AssemblyOrderChanged,
    "operation.started": OperationStarted,
    "operation.completed": OperationCompleted,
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


class AssemblyPlan(Plan):
    operations: list[Row]


class AssemblyDispatch(Dispatch):
    work: list[Row]
