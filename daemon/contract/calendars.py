"""Defines calendars and their shifts as a config writes them."""

import re
from collections import Counter
from datetime import date, time, timedelta
from statistics import median_high
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from daemon.contract.faults import show
from daemon.contract.fields import TEXT, Id, Model, defined_in, written
from daemon.contract.values import DAY, HOUR

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
#: A weekday may be shortened to this many letters.
_SHORTEST_WEEKDAY = 3
_LONGEST_CLOSURE = timedelta(days=366)


def _weekday(word: str) -> int:
    word = word.strip().lower()
    for number, name in enumerate(_WEEKDAYS):
        if len(word) >= _SHORTEST_WEEKDAY and name.startswith(word):
            return number
    raise ValueError(f'{show(word)} is not a weekday; write days like "mon-fri" or "mon, wed, sat-sun"')


def _weekdays(value: Any) -> frozenset[int]:
    """Parses days like "mon-fri, sun", or a list of such, into numbers from 0 for Monday. A range may wrap."""
    days: set[int] = set()
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    for part in text.split(","):
        ends = re.split("[-\N{EN DASH}]", part, maxsplit=1)
        first = _weekday(ends[0])
        length = (_weekday(ends[-1]) - first) % 7 + 1
        days.update((first + offset) % 7 for offset in range(length))
    return frozenset(days)


def _time_of_day(value: Any) -> int:
    """Parses a time like "06:00" into seconds since midnight."""
    text = value.isoformat("seconds") if isinstance(value, time) else str(value).strip()
    if match := re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?", text):
        hours, minutes, seconds = (int(part or 0) for part in match.groups())
        since_midnight = hours * HOUR + minutes * 60 + seconds
        if since_midnight <= DAY:
            return since_midnight
    raise ValueError(f'{show(value)} is not a time of day; write it like "06:00", up to "24:00"')


def _days_closed(value: Any) -> tuple[date, date]:
    """Parses a day or a range of days into the first and the last."""
    ends = str(value).split("..", 1)
    try:
        first = date.fromisoformat(ends[0].strip())
        last = date.fromisoformat(ends[-1].strip())
    except ValueError:
        raise ValueError(f'{show(value)} is not a day; write "2027-01-01" or "2027-12-24..2027-12-31"') from None
    if not timedelta(0) <= last - first <= _LONGEST_CLOSURE:
        raise ValueError(f"{show(value)} must run forward, for a year at most")
    return first, last


def _format_time(seconds: int) -> str:
    text = f"{seconds // HOUR:02}:{seconds // 60 % 60:02}"
    return f"{text}:{seconds % 60:02}" if seconds % 60 else text


TimeOfDay = Annotated[int, BeforeValidator(_time_of_day), TEXT]
CalendarName = Annotated[Id, defined_in("calendars")]


class Shift(Model):
    """A shift that recurs every week, in local time.

    `days` are those on which it starts, by default all. An `end` that is not after `start` is on the next day.
    """

    name: Id | None = None
    days: Annotated[frozenset[int], BeforeValidator(_weekdays), written("string", "array")] = frozenset(range(7))
    start: TimeOfDay = Field(description='a time of day, like "06:00"')
    end: TimeOfDay = Field(description='a time of day, like "14:00"')
    breaks: list[tuple[TimeOfDay, TimeOfDay]] = Field([], description='like [["10:00", "10:30"]]')

    @property
    def label(self) -> str:
        """Its name or, if it has none, its times. That is part of the id of its `shift.ended` event."""
        return self.name or f"{_format_time(self.start)}-{_format_time(self.end)}"

    @property
    def ends(self) -> int:
        """The time at which it ends, in seconds on the wall clock since the midnight before it starts."""
        return self.start + ((self.end - self.start) % DAY or DAY)

    @property
    def stretches(self) -> list[tuple[int, int]]:
        """The start and end of each stretch of work between its breaks, counted like `ends`."""
        breaks = sorted(((begin - self.start) % DAY, (end - begin) % DAY) for begin, end in self.breaks)
        stretches = []
        opens = self.start
        for offset, length in breaks:
            stretches.append((opens, self.start + offset))
            opens = self.start + offset + length
        return [*stretches, (opens, self.ends)]

    @model_validator(mode="after")
    def _breaks_fit(self) -> Self:
        lengths = [closes - opens for opens, closes in self.stretches]
        if min(lengths) < 0 or not any(lengths):
            span = f"{_format_time(self.start)} to {_format_time(self.end)}"
            raise ValueError(f"its breaks must lie within {span}, apart from each other, and leave time to work")
        return self


class Calendar(Model):
    """The working time of a usual week, as shifts that may overlap.

    `closed` lists the days, or ranges like "2027-12-24..2027-12-31", on which no shift starts.
    """

    shifts: list[Shift] = Field(min_length=1, description='like [{ start = "06:00", end = "14:00" }]')
    closed: list[Annotated[tuple[date, date], BeforeValidator(_days_closed), TEXT]] = []

    @property
    def working_day(self) -> int:
        """The working time of a usual day, in seconds: the median over the weekdays on which a shift starts."""
        weekdays = {day for shift in self.shifts for day in shift.days}
        return min(DAY, median_high(self._working_time_on(day) for day in weekdays))

    def _working_time_on(self, weekday: int) -> int:
        """Returns the seconds worked by the shifts that start on a weekday. Where they overlap, that counts once."""
        stretches = sorted(stretch for shift in self.shifts if weekday in shift.days for stretch in shift.stretches)
        worked = 0
        covered_until = 0
        for opens, closes in stretches:
            worked += max(0, closes - max(opens, covered_until))
            covered_until = max(covered_until, closes)
        return worked

    @model_validator(mode="after")
    def _shifts_differ(self) -> Self:
        uses = Counter((shift.label, day) for shift in self.shifts for day in shift.days)
        [((label, day), count)] = uses.most_common(1)
        if count > 1:
            raise ValueError(f"two shifts are called {show(label)} on {_WEEKDAYS[day].title()}; rename one")
        return self
