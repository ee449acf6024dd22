"""Calendars as a config writes them."""

import re
from collections import Counter
from datetime import date, time, timedelta
from statistics import median_high
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from daemon.contract.faults import show
from daemon.contract.values import DAY, TEXT, Id, Model, defined_in, written

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _weekday(word: str) -> int:
    word = word.strip().lower()
    for number, name in enumerate(_WEEKDAYS):
        if len(word) >= 3 and name.startswith(word):
            return number
    raise ValueError(f'{show(word)} is not a weekday; write days like "mon-fri" or "mon, wed, sat-sun"')


def _weekdays(value: Any) -> frozenset[int]:
    days: set[int] = set()
    for part in (",".join(map(str, value)) if isinstance(value, list) else str(value)).split(","):
        ends = re.split("[-\N{EN DASH}]", part, maxsplit=1)
        first, last = _weekday(ends[0]), _weekday(ends[-1])
        days.update((first + n) % 7 for n in range((last - first) % 7 + 1))
    return frozenset(days)


def _time_of_day(value: Any) -> int:
    text = value.isoformat("seconds") if isinstance(value, time) else str(value).strip()
    if match := re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?", text):
        hours, minutes, seconds = (int(part or 0) for part in match.groups())
        if (since_midnight := hours * 3600 + minutes * 60 + seconds) <= DAY:
            return since_midnight
    raise ValueError(f'{show(value)} is not a time of day; write it like "06:00", up to "24:00"')


def _days_closed(value: Any) -> tuple[date, date]:
    ends = str(value).split("..", 1)
    try:
        first, last = date.fromisoformat(ends[0].strip()), date.fromisoformat(ends[-1].strip())
    except ValueError:
        raise ValueError(f'{show(value)} is not a day; write "2027-01-01" or "2027-12-24..2027-12-31"') from None
    if not timedelta(0) <= last - first <= timedelta(366):
        raise ValueError(f"{show(value)} must run forward, for a year at most")
    return first, last


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


TimeOfDay = Annotated[int, BeforeValidator(_time_of_day), TEXT]
CalendarName = Annotated[Id, defined_in("calendars")]


class Shift(Model):
    name: Id | None = None
    days: Annotated[frozenset[int], BeforeValidator(_weekdays), written("string", "array")] = frozenset(range(7))
    start: TimeOfDay = Field(description='a time of day, like "06:00"')
    end: TimeOfDay = Field(description='a time of day, like "14:00"')
    breaks: list[tuple[TimeOfDay, TimeOfDay]] = Field([], description='like [["10:00", "10:30"]]')

    @property
    def label(self) -> str:
        return self.name or f"{_clock(self.start)}-{_clock(self.end)}"

    @property
    def ends(self) -> int:
        """Seconds on the wall clock since the midnight before it starts."""
        return self.start + ((self.end - self.start) % DAY or DAY)

    @property
    def stretches(self) -> list[tuple[int, int]]:
        """The work between its breaks, counted like `ends`."""
        edges = [self.start]
        for begins, length in sorted(((b - self.start) % DAY, (e - b) % DAY) for b, e in self.breaks):
            edges += [self.start + begins, self.start + begins + length]
        return list(zip(edges[::2], [*edges[1::2], self.ends], strict=True))

    @model_validator(mode="after")
    def _breaks_fit(self) -> Self:
        lengths = [closes - opens for opens, closes in self.stretches]
        if min(lengths) < 0 or not any(lengths):
            span = f"{_clock(self.start)} to {_clock(self.end)}"
            raise ValueError(f"its breaks must lie within {span}, apart from each other, and leave time to work")
        return self


class Calendar(Model):
    shifts: list[Shift] = Field(min_length=1, description='like [{ start = "06:00", end = "14:00" }]')
    closed: list[Annotated[tuple[date, date], BeforeValidator(_days_closed), TEXT]] = []

    @property
    def working_day(self) -> int:
        """The working time of a usual day, in seconds: the median over the weekdays on which a shift starts."""
        lengths = []
        for day in {day for shift in self.shifts for day in shift.days}:
            worked = reached = 0
            for opens, closes in sorted(part for shift in self.shifts if day in shift.days for part in shift.stretches):
                worked += max(0, closes - max(opens, reached))
                reached = max(reached, closes)
            lengths.append(worked)
        return min(DAY, median_high(lengths))

    @model_validator(mode="after")
    def _shifts_differ(self) -> Self:
        (label, day), count = Counter((s.label, day) for s in self.shifts for day in s.days).most_common(1)[0]
        if count > 1:
            raise ValueError(f"two shifts are called {show(label)} on {_WEEKDAYS[day].title()}; rename one")
        return self
