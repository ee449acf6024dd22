"""Lays a shop's weekly calendars out on the clock, as windows in seconds since the epoch."""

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
WEEK = 7 * DAY
#: The id of a shift's end has no more characters than this of the calendar's name, and of the shift's.
MAX_NAME_IN_ID = 90


class ShiftEnd(NamedTuple):
    """The end of one shift on one day."""

    at: int
    #: An id for its event. It is the same whenever it is worked out, so that the event is raised only once.
    id: str
    #: When the shift began.
    began: int


class Calendars:
    """The calendars of one shop's config. Wherever a method takes a calendar's name, None means round the clock."""

    def __init__(self, settings: ShopSettings) -> None:
        self._settings = settings
        #: The windows that have been laid out so far, by calendar and year.
        self._years: dict[tuple[str, int], Floats] = {}

    def windows(self, name: str | None, start: float, end: float) -> Floats:
        """Returns a calendar's working time from `start` to at least `end`, and then one window that never closes."""
        if name is None:
            return np.array([[start, np.inf]])
        # A night shift from the last days of the year before may still be going on at `start`.
        first_year = self._day(start - 2 * DAY).year
        last_year = self._day(end).year + 1
        years = [self._year(name, year) for year in range(first_year, last_year + 1)]
        ever_after = [self._instant(date(last_year + 1, 1, 1), 0), np.inf]
        rows = windows.union(np.vstack((*years, ever_after)))
        return np.maximum(rows[rows[:, 1] > start], start)

    def stretch(self, name: str | None) -> float:
        """Returns the clock time for each unit of working time in a usual week, such as 4.2 for 40 hours."""
        if name is None:
            return 1.0
        week = [
            (day * DAY + opens, day * DAY + closes)
            for shift in self._settings.calendars[name].shifts
            for opens, closes in shift.stretches
            for day in shift.days
        ]
        working_time = float(np.diff(windows.union(week)).sum())
        return max(1.0, WEEK / working_time)

    def after_work(self, name: str | None, start: int, work: float) -> int:
        """Returns the moment by which the calendar has had that many seconds of working time since `start`."""
        # Twice the usual time leaves room for closed days.
        rows = self.windows(name, start, start + min(HORIZON, 2 * work * self.stretch(name)))
        return round(windows.after_work(rows, start, work))

    def shift_ends(self, after: float) -> Iterator[ShiftEnd]:
        """Yields the ends of the shifts on the calendars that the shop works to, in order and for ever.

        It yields none if the shop has no calendar.
        """
        names = self._settings.calendars_worked
        if not names:
            return
        pending: list[ShiftEnd] = []
        # Shifts that started on the days before may end after that moment.
        first_day = self._day(after - 3 * DAY)
        for day in (first_day + timedelta(n) for n in count()):
            for name in names:
                for shift in self._shifts(name, day):
                    event_id = f"{day}/{name[:MAX_NAME_IN_ID]}/{shift.label[:MAX_NAME_IN_ID]}"
                    pending.append(ShiftEnd(self._instant(day, shift.ends), event_id, self._instant(day, shift.start)))
            # A night shift may end after one that starts the next day, so it waits for that day's turn.
            midnight = self._instant(day, DAY)
            yield from sorted(end for end in pending if after < end.at <= midnight)
            pending = [end for end in pending if end.at > midnight]

    def _year(self, name: str, year: int) -> Floats:
        """Returns the windows of the shifts that start in a year."""
        if (name, year) not in self._years:
            days = map(date.fromordinal, range(date(year, 1, 1).toordinal(), date(year + 1, 1, 1).toordinal()))
            between_breaks = {id(shift): shift.stretches for shift in self._settings.calendars[name].shifts}
            spans = [
                (self._instant(day, opens), self._instant(day, closes))
                for day in days
                for shift in self._shifts(name, day)
                for opens, closes in between_breaks[id(shift)]
            ]
            self._years[name, year] = windows.union(spans)
        return self._years[name, year]

    def _shifts(self, name: str, day: date) -> list[Shift]:
        """Returns the shifts that start on a day, which are none if the calendar is closed then."""
        calendar = self._settings.calendars[name]
        if any(first <= day <= last for first, last in calendar.closed):
            return []
        return [shift for shift in calendar.shifts if day.weekday() in shift.days]

    def _day(self, instant: float) -> date:
        return datetime.fromtimestamp(instant, self._settings.timezone).date()

    def _instant(self, day: date, wall_clock_seconds: int) -> int:
        """Returns the moment at which the shop's clocks show that many seconds after the day's midnight.

        Of a time that occurs twice, it is the first. One that the clocks skip is read as if they had not yet changed.
        """
        midnight = datetime.combine(day, time(), self._settings.timezone)
        return int((midnight + timedelta(seconds=wall_clock_seconds)).timestamp())
