"""A shop's calendars, laid out on the clock."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import count
from typing import NamedTuple

import numpy as np

from daemon.contract.calendars import Shift
from daemon.contract.settings import ShopSettings
from daemon.contract.values import DAY
from daemon.shops import windows
from solvers import Floats

#: Shifts are laid out no further ahead than this. Work beyond it is planned round the clock.
HORIZON = 30 * 366 * DAY


class ShiftEnd(NamedTuple):
    at: int
    #: The same whenever it is worked out, so that it is raised once.
    id: str
    began: int


class Calendars:
    """Wherever a calendar is named, None means round the clock."""

    def __init__(self, settings: ShopSettings) -> None:
        self._settings = settings
        self._years: dict[tuple[str, int], Floats] = {}

    def windows(self, name: str | None, start: float, end: float) -> Floats:
        """Working time from `start` to at least `end`. The last window never closes."""
        if name is None:
            return np.array([[start, np.inf]])
        last = self._day(end).year + 1
        years = [self._year(name, year) for year in range(self._day(start - 2 * DAY).year, last + 1)]
        rows = windows.union(np.vstack((*years, [self._instant(date(last + 1, 1, 1), 0), np.inf])))
        return np.maximum(rows[rows[:, 1] > start], start)

    def stretch(self, name: str | None) -> float:
        """Clock time for each unit of working time in a usual week."""
        if name is None:
            return 1.0
        week = [
            (day * DAY + opens, day * DAY + closes)
            for shift in self._settings.calendars[name].shifts
            for opens, closes in shift.stretches
            for day in shift.days
        ]
        return max(1.0, 7 * DAY / float(np.diff(windows.union(week)).sum()))

    def after_work(self, name: str | None, start: int, work: float) -> int:
        rows = self.windows(name, start, start + min(HORIZON, 2 * work * self.stretch(name)))
        return round(windows.after_work(rows, start, work))

    def shift_ends(self, after: float) -> Iterator[ShiftEnd]:
        """In order and without end, unless the shop has no calendar."""
        if not (names := self._settings.calendars_worked):
            return
        found: list[ShiftEnd] = []
        first = self._day(after - 3 * DAY)
        for day in (first + timedelta(n) for n in count()):
            for name in names:
                for shift in self._shifts(name, day):
                    label = f"{day}/{name[:90]}/{shift.label[:90]}"
                    found.append(ShiftEnd(self._instant(day, shift.ends), label, self._instant(day, shift.start)))
            # A night shift may end after one that starts the next day.
            midnight = self._instant(day, DAY)
            yield from sorted(end for end in found if after < end.at <= midnight)
            found = [end for end in found if end.at > midnight]

    def _year(self, name: str, year: int) -> Floats:
        if (name, year) not in self._years:
            days = map(date.fromordinal, range(date(year, 1, 1).toordinal(), date(year + 1, 1, 1).toordinal()))
            stretches = {id(shift): shift.stretches for shift in self._settings.calendars[name].shifts}
            self._years[name, year] = windows.union([
                (self._instant(day, opens), self._instant(day, closes))
                for day in days
                for shift in self._shifts(name, day)
                for opens, closes in stretches[id(shift)]
            ])  # fmt: skip
        return self._years[name, year]

    def _shifts(self, name: str, day: date) -> list[Shift]:
        calendar = self._settings.calendars[name]
        if any(first <= day <= last for first, last in calendar.closed):
            return []
        return [shift for shift in calendar.shifts if day.weekday() in shift.days]

    def _day(self, instant: float) -> date:
        return datetime.fromtimestamp(instant, self._settings.timezone).date()

    def _instant(self, day: date, on_the_wall_clock: int) -> int:
        """A time that occurs twice is its first; one that the clocks skip is as if they had not yet changed."""
        midnight = datetime.combine(day, time(), self._settings.timezone)
        return int((midnight + timedelta(seconds=on_the_wall_clock)).timestamp())
