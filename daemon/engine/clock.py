"""Keeps a shop's time, and decides at what time each event counts."""

import math
from collections.abc import Iterable, Iterator
from itertools import takewhile

from daemon.contract.events import Entry, Event, ShiftEnded
from daemon.contract.faults import Rejection
from daemon.contract.settings import ShopSettings
from daemon.contract.values import DAY, stamp
from daemon.shops.calendar import Calendars

#: The `source` of the shift ends that the daemon raises itself.
CALENDAR_SOURCE = "replan/calendar"
#: Shift ends that were missed more than this many seconds ago are not raised.
MAX_CATCH_UP = 366 * DAY
#: A report whose time is within this many seconds of the shop's is taken to have been sent at once.
PROMPT_REPORT_SECONDS = 900


class ShopClock:
    """The time of one shop, which follows either the wall clock or the times of its events.

    It follows the wall clock even when that is set back, and never changes the time that an earlier event was given.
    """

    def __init__(self, settings: ShopSettings, time: float | None, applied: Iterable[Entry]) -> None:
        """Starts from the stored `time`. `applied` must be a live view of the shop's events, as it is read again."""
        #: The time of the last `advance`, in seconds since 1970. It is None until the shop has been told a time.
        self.time = time
        self._calendars = Calendars(settings)
        self._applied = applied
        self._follows_wall_clock = settings.clock == "wall"
        self._max_skew = settings.max_clock_skew
        self._next_shift_end = 0.0
        #: The furthest that `time` has ever got.
        self._furthest_time = time or 0.0
        #: The time of the latest event, leaving aside the `_future_events`.
        self._latest_event_time = 0.0
        #: The events that lie in the future because they came before the wall clock was set back.
        self._future_events: list[Entry] = []
        self._rescan_events()

    @property
    def now(self) -> int | None:
        """The moment that plans start from, in whole seconds, or None if the shop has no time yet.

        On the wall clock, a sender whose clock is a little ahead takes the shop along, so no fact lies in the future.
        """
        if self.time is None:
            return None
        return int(max(self.time, min(self._latest_event_time, self.time + self._max_skew)))

    def advance(self, time: float) -> list[ShiftEnded]:
        """Sets the time, forward or back, and returns an event for each shift that has ended on the way."""
        previous = time if self.time is None else self.time
        self.time = time
        # A clock that was far behind, and is right again, has not passed all the shifts between.
        passed_already = self._furthest_time if time >= self._furthest_time else 0.0
        since = max(previous, passed_already)
        self._furthest_time = max(time, self._furthest_time)
        if since <= time < self._next_shift_end:
            return []
        if time < since:
            self._rescan_events()
        self._next_shift_end = next((end.at for end in self._calendars.shift_ends(time)), math.inf)
        ends = takewhile(lambda end: end.at <= time, self._calendars.shift_ends(max(since, time - MAX_CATCH_UP)))
        return [ShiftEnded(type="shift.ended", id=end.id, source=CALENDAR_SOURCE, at=end.at) for end in ends]

    def observe(self, entry: Entry) -> None:
        """Takes note of the time of an event that has been applied."""
        if self._is_in_future(entry.at):
            self._future_events.append(entry)
        else:
            self._latest_event_time = max(self._latest_event_time, entry.at)

    def time_of(self, event: Event) -> float:
        """Returns the time at which an event counts: its own `at`, or else now and no earlier than other events.

        Raises Rejection if its `at` is too far ahead of the wall clock, or if neither it nor the shop has a time.
        """
        if event.at is None:
            if self.time is None:
                raise Rejection("invalid_event", "at: missing, and this shop takes its time from events; add it")
            return max(self.time, self._latest_event_time, *self._future_times_to_follow(event, self.time))
        if self.time is not None and self._is_in_future(event.at):
            fault = f"at: {stamp(event.at)} is ahead of now ({stamp(int(self.time))}) by more than max_clock_skew"
            raise Rejection("clock_skew", f"{fault} ({self._max_skew:g} s); correct the sender's clock or time zone")
        return event.at

    def disambiguate(self, event: Event, first: float, second: float) -> float:
        """Returns which of its two meanings an event's local time has in the night when the clocks go back.

        It is the second if that is about now, or if only then does the event follow the last one about its subject.
        """
        if self.time is None or self._is_in_future(second):
            return first
        if abs(second - self.time) <= PROMPT_REPORT_SECONDS:
            return second
        related_times = (entry.at for entry in self._applied if _subject(entry.event) == _subject(event))
        return second if any(first < at <= second for at in related_times) else first

    def _is_in_future(self, at: float) -> bool:
        """Says whether a time is further ahead of the wall clock than a sender's clock may be."""
        return self._follows_wall_clock and self.time is not None and at > self.time + self._max_skew

    def _rescan_events(self) -> None:
        """Works out anew which events lie in the future, at a start or after the clock was set back."""
        self._latest_event_time = 0.0
        self._future_events = []
        for entry in self._applied:
            self.observe(entry)

    def _future_times_to_follow(self, event: Event, time: float) -> Iterator[float]:
        """Returns the times of the future events about the same order or machine, which a new event must follow.

        Those that are a day or more ahead do not count, since the clock was then off by days.
        """
        self._future_events = [entry for entry in self._future_events if entry.at > time]
        return (
            entry.at
            for entry in self._future_events
            if entry.at < time + DAY and _subject(entry.event) == _subject(event)
        )


def _subject(event: Event) -> object:
    """Returns a key that is equal for events about the same order, or else about the same machine and product."""
    return getattr(event, "order", None) or (getattr(event, "machine", None), getattr(event, "product", None))
