"""Defines the settings that every kind of shop has."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from daemon.contract.calendars import Calendar, CalendarName
from daemon.contract.events import Event, OrderTerms
from daemon.contract.faults import Place, show, suggest
from daemon.contract.fields import TEXT, Count, Duration, Id, Level, Model, Rate, Size, Some, WallTime, WorkingDuration
from daemon.contract.values import DAY, HOUR, ParseContext, parse_unit

_zones = cache(available_timezones)


def parse_zone(value: Any) -> ZoneInfo:
    """Returns the time zone with that IANA name. Raises ValueError, with a suggestion, if there is none."""
    name = str(value).strip()
    if name != "UTC" and name not in _zones():
        suggestion = suggest(name, _zones())
        has_close_match = suggestion.endswith("?")
        remedy = suggestion if has_close_match else 'use an IANA name, like "Europe/Berlin"'
        raise ValueError(f"no time zone {show(value)}; {remedy}")
    return ZoneInfo(name)


def _above_zero(seconds: float) -> float:
    if seconds <= 0:
        raise ValueError("must be longer than 0")
    return seconds


#: A period is a duration above 0.
Period = Annotated[Duration, AfterValidator(_above_zero)]


class Limits(Model):
    """The limits on a shop's messages, orders and open work. An event that exceeds one is rejected.

    `batch` counts the events in a message, `operations` those in an order, and `requests` those in flight. `rejections`
    is the number of rejected events that are kept.
    """

    payload_size: Size = 10_000_000
    batch: Some = 50_000
    operations: Some = 10_000
    open_orders: Some = 50_000
    open_operations: Some = 200_000
    parked: Count = 100_000
    requests: Some = 16
    rejections: Count = 1_000


class OrderDefaults(Model):
    """The costs for an order that does not give its own. Tardiness costs 1 unless it is set."""

    earliness_cost: Rate = 0
    tardiness_cost: Rate | None = None


class ShopSettings(Model):
    """The settings that every kind of shop has. Durations are held in seconds, and rates per second."""

    kind: str
    timezone: Annotated[ZoneInfo, PlainValidator(parse_zone), TEXT] = ZoneInfo("UTC")
    time_unit: Annotated[float, BeforeValidator(parse_unit), TEXT] = HOUR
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
    repair_time: Period = 8 * HOUR
    dispatch_length: int = Field(20, ge=1, strict=True)
    defaults: OrderDefaults = OrderDefaults()
    limits: Limits = Limits()
    calendar: CalendarName | None = None
    calendars: dict[Id, Calendar] = {}

    @cached_property
    def parse_context(self) -> ParseContext:
        """The meaning of the bare numbers, local times and working days in this shop's events."""
        by_calendar = {name: calendar.working_day for name, calendar in self.calendars.items()}
        by_machine = {name: by_calendar.get(calendar or "", DAY) for name, calendar in self.machine_calendars.items()}
        for group, machines in self.machine_groups.items():
            days = {by_machine[machine] for machine in machines}
            if len(days) == 1:
                by_machine[group] = days.pop()
        return ParseContext(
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
    def hang_timeout(self) -> float:
        """The seconds after which a search or an answer is taken to hang.

        That is `solve_timeout` or, by default, a minute, ten solve budgets, and 0.1 s for each of `solve_iterations`.
        """
        return self.solve_timeout or (60 + 10 * self.solve_budget + 0.1 * (self.solve_iterations or 0))

    @property
    def at_risk_below(self) -> float:
        """The chance below which a promise is at risk.

        That is where its risk is twice what it was made with or, if that comes first, where it has to be moved.
        """
        return max(1 - 2 * (1 - self.promise_level), min(0.5, self.promise_level))

    def order_costs(self, terms: OrderTerms) -> tuple[float, float]:
        """Returns an order's costs per second of earliness and of tardiness, from its terms or else the defaults.

        If neither gives one, tardiness costs 1 for each time unit or flow cycle.
        """
        early = self.defaults.earliness_cost if terms.earliness_cost is None else terms.earliness_cost
        late = self.defaults.tardiness_cost if terms.tardiness_cost is None else terms.tardiness_cost
        if late is None:
            late = 1 / (self.parse_context.cycle or self.time_unit)
        return early, late

    def complete(self, event: Event) -> Event:
        """Returns the event with what it leaves to the config filled in, or the same object if it leaves nothing.

        Raises Rejection if the config does not have what it names.
        """
        return event

    def faults(self) -> Iterator[tuple[Place, str]]:
        """Yields the place and text of each fault that only shows when tables are compared with each other."""
        return iter(())

    @property
    def calendars_worked(self) -> set[str]:
        """The names of the calendars for whose shifts the daemon raises `shift.ended`."""
        return {self.calendar} if self.calendar else set()
