"""A shop's time, and the time that an event gets."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

from daemon.contract.events import Entry, Event, ShiftEnded
from daemon.contract.faults import Rejection
from daemon.contract.settings import ShopSettings
from daemon.contract.values import DAY, stamp
from daemon.shops.calendar import Calendars

#: The source of the shift ends that the daemon raises.
CALENDAR = "replan/calendar"
#: Shift ends that were missed longer ago than this are not raised.
CATCH_UP = 366 * DAY
#: A report whose time is within so many seconds of the shop's is taken to have been sent at once.
ABOUT_NOW = 900


class Clock:
    """Follows the wall clock even if that is set back, and never rewrites what was stamped before."""

    def __init__(self, settings: ShopSettings, time: float | None, live: Iterable[Entry]) -> None:
        """`live` is a view of the events that the shop holds."""
        self._calendars, self._live, self.time = Calendars(settings), live, time
        self._on_wall, self._skew = settings.clock == "wall", settings.max_clock_skew
        self._next_shift_end = self._latest = 0.0
        self._reached = time or 0.0
        self._sort_out()

    @property
    def now(self) -> int | None:
        """On the wall clock, a sender that is a little ahead takes the shop along, so no fact lies in the future."""
        return None if self.time is None else int(max(self.time, min(self._latest, self.time + self._skew)))

    def advance(self, time: float) -> list[ShiftEnded]:
        """Returns the shift ends on the way."""
        since, self.time = time if self.time is None else self.time, time
        # A clock that was far behind, and is right again, has not passed all the shifts between.
        since, self._reached = max(since, self._reached * (time >= self._reached)), max(time, self._reached)
        if since <= time < self._next_shift_end:
            return []
        if time < since:
            self._sort_out()
        self._next_shift_end = next((end.at for end in self._calendars.shift_ends(time)), float("inf"))
        ends = takewhile(lambda end: end.at <= time, self._calendars.shift_ends(max(since, time - CATCH_UP)))
        return [ShiftEnded(type="shift.ended", id=end.id, source=CALENDAR, at=end.at) for end in ends]

    def hear(self, entry: Entry) -> None:
        if self._on_wall and self.time is not None and entry.at > self.time + self._skew:
            self._ahead.append(entry)
        else:
            self._latest = max(self._latest, entry.at)

    def when(self, event: Event) -> float:
        if event.at is None:
            if self.time is None:
                raise Rejection("invalid_event", "at: missing, and this shop takes its time from events; add it")
            return max(self.time, self._latest, *self._still_to_follow(event, self.time))
        if self._on_wall and self.time is not None and event.at > self.time + self._skew:
            fault = f"at: {stamp(event.at)} is ahead of now ({stamp(int(self.time))}) by more than max_clock_skew"
            raise Rejection("clock_skew", f"{fault} ({self._skew:g} s); correct the sender's clock or time zone")
        return event.at

    def either(self, event: Event, first: float, second: float) -> float:
        """Returns which of its two meanings a local time has in the night when the clocks go back.

        It is the second if that is about now, or if only then does the event follow the last news of its subject.
        """
        if self.time is None or (self._on_wall and second > self.time + self._skew):
            return first
        heard = (entry.at for entry in self._live if _subject(entry.event) == _subject(event))
        return second if abs(second - self.time) <= ABOUT_NOW or any(first < at <= second for at in heard) else first

    def _sort_out(self) -> None:
        self._latest = 0.0
        #: What was heard before the clock was set back.
        self._ahead: list[Entry] = []
        for entry in self._live:
            self.hear(entry)

    def _still_to_follow(self, event: Event, time: float) -> Iterator[float]:
        """News of an order or machine comes after what was heard of it, unless the clock was off by days."""
        self._ahead = [entry for entry in self._ahead if entry.at > time]
        return (at for _, at, heard in self._ahead if at < time + DAY and _subject(heard) == _subject(event))


def _subject(event: Event) -> object:
    return getattr(event, "order", None) or (getattr(event, "machine", None), getattr(event, "product", None))
