"""The settings that every kind of shop has."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from daemon.contract.calendars import Calendar, CalendarName
from daemon.contract.events import Event, OrderTerms
from daemon.contract.faults import Place, show, suggest
from daemon.contract.values import (
    DAY,
    TEXT,
    Count,
    Duration,
    Id,
    Level,
    Model,
    Rate,
    Reading,
    Size,
    Some,
    WallTime,
    WorkingDuration,
    parse_unit,
)

_zones = cache(available_timezones)


def parse_zone(value: Any) -> ZoneInfo:
    name = str(value).strip()
    if name != "UTC" and name not in _zones():
        mend = suggest(name, _zones())
        mend = mend if mend.endswith("?") else 'use an IANA name, like "Europe/Berlin"'
        raise ValueError(f"no time zone {show(value)}; {mend}")
    return ZoneInfo(name)


def _above_zero(seconds: float) -> float:
    if seconds <= 0:
        raise ValueError("must be longer than 0")
    return seconds


Period = Annotated[Duration, AfterValidator(_above_zero)]


class Limits(Model):
    payload_size: Size = 10_000_000
    batch: Some = 50_000
    operations: Some = 10_000
    open_orders: Some = 50_000
    open_operations: Some = 200_000
    parked: Count = 100_000
    requests: Some = 16
    rejections: Count = 1_000


class OrderDefaults(Model):
    """For what an order leaves out."""

    earliness_cost: Rate = 0
    tardiness_cost: Rate | None = None


class ShopSettings(Model):
    kind: str
    timezone: Annotated[ZoneInfo, PlainValidator(parse_zone), TEXT] = ZoneInfo("UTC")
    time_unit: Annotated[float, BeforeValidator(parse_unit), TEXT] = 3600
    clock: Literal["wall", "events"] = "wall"
    max_clock_skew: Duration = 300
    frozen_window: WorkingDuration = 0
    solve_budget: WallTime = 2
    solve_iterations: int | None = Field(None, ge=0, strict=True)
    solve_timeout: Annotated[WallTime, AfterValidator(_above_zero)] | None = None
    seed: int = Field(0, ge=0, strict=True)
    warm_start: bool = True
    drift_tolerance: Duration = 300
    refresh: Period = 900
    promise_level: Level = 0.9
    keep_promises: bool = True
    learn: bool = True
    keep_closed: Period = 7 * DAY
    keep_parked: Period = 90 * DAY
    keep_journal: Period = 180 * DAY
    repair_time: Period = 8 * 3600
    dispatch_length: int = Field(20, ge=1, strict=True)
    defaults: OrderDefaults = OrderDefaults()
    limits: Limits = Limits()
    calendar: CalendarName | None = None
    calendars: dict[Id, Calendar] = {}

    @cached_property
    def reading(self) -> Reading:
        """What the bare numbers, local times and working days in this shop's events mean."""
        by_calendar = {name: calendar.working_day for name, calendar in self.calendars.items()}
        by_machine = {name: by_calendar.get(calendar or "", DAY) for name, calendar in self.machine_calendars.items()}
        for group, machines in self.machine_groups.items():
            days = {by_machine[machine] for machine in machines}
            by_machine |= {group: days.pop()} if len(days) == 1 else {}
        return Reading(
            self.time_unit,
            self.timezone,
            working_day=by_calendar.get(self.calendar or "", DAY),
            machine_days=by_machine,
            calendar_days=by_calendar,
        )

    @property
    def machine_calendars(self) -> dict[str, str | None]:
        """The calendar of each machine, flow group or line. None means round the clock."""
        return {}

    @property
    def machine_groups(self) -> dict[str, list[str]]:
        """The machines that each name in an event may stand for, be it a machine's own or a group's."""
        return {name: [name] for name in self.machine_calendars}

    @property
    def patience(self) -> float:
        """The seconds after which a search or an answer is taken to hang."""
        return self.solve_timeout or (60 + 10 * self.solve_budget + 0.1 * (self.solve_iterations or 0))

    @property
    def doubtful(self) -> float:
        """A promise is at risk below this chance, which is twice the risk that it was made with, or even odds."""
        return max(1 - 2 * (1 - self.promise_level), min(0.5, self.promise_level))

    def order_costs(self, terms: OrderTerms) -> tuple[float, float]:
        """Earliness and tardiness, per second."""
        early = self.defaults.earliness_cost if terms.earliness_cost is None else terms.earliness_cost
        late = self.defaults.tardiness_cost if terms.tardiness_cost is None else terms.tardiness_cost
        return early, 1 / (self.reading.cycle or self.time_unit) if late is None else late

    def complete(self, event: Event) -> Event:
        """The event with what it leaves to the config. Raises Rejection if the config does not have that."""
        return event

    def faults(self) -> Iterator[tuple[Place, str]]:
        """Those that only show between tables."""
        return iter(())

    @property
    def calendars_worked(self) -> set[str]:
        """The calendars whose shifts end."""
        return {self.calendar} if self.calendar else set()
