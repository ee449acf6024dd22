"""Works out when each machine works: its calendar as it was at the time, and the shifts that have been added to it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple, Self, cast

import numpy as np

from daemon.contract.events import Entry, ShiftAdded
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import AddedShift
from daemon.contract.settings import ShopSettings
from daemon.contract.values import DAY, span
from daemon.shops import windows
from daemon.shops.calendar import Calendars
from daemon.shops.calendar_history import CalendarVersion, calendar_versions
from daemon.shops.outages import Downtime
from daemon.shops.protocol import StoredNotes
from daemon.shops.retention import RetentionCutoff
from solvers import Floats


class _Period(NamedTuple):
    """A period of the past in which an earlier version of the calendars was in force."""

    since: float
    until: int
    version: CalendarVersion
    calendars: Calendars


#: The name of the calendar that applied in some of the earlier periods, by each period's index. None means round the
#: clock. In a period that is left out, the machine or calendar did not exist, and the present calendar stands in.
_PastCalendars = Mapping[int, str | None]


class WorkingTime:
    """The shifts of a shop's machines, past and future. Outages are not taken off here.

    It is never changed, so a search may hold it. Adding or dropping a shift gives a new one.
    """

    def __init__(self, settings: ShopSettings, notes: StoredNotes) -> None:
        """Takes the present calendars from the `settings`, and their earlier versions from the `notes`."""
        self._settings = settings
        #: The calendars of the present config.
        self.calendars = Calendars(settings)
        #: The `shift.added` events that still matter.
        self.added: tuple[Entry, ...] = ()
        self._periods: list[_Period] = []
        since = -math.inf
        for version in calendar_versions(notes).values():
            if version.until is not None and version.until > since:
                self._periods.append(_Period(since, version.until, version, version.to_calendars()))
                since = version.until

    def with_shift(self, entry: Entry) -> Self:
        """Returns the working time with the shift of one more `shift.added` event."""
        return self._with_added((*self.added, entry))

    def without_shifts(self, seqs: Sequence[int]) -> Self:
        """Returns the working time without the shifts that those events added."""
        return self._with_added(tuple(entry for entry in self.added if entry.seq not in seqs)) if seqs else self

    def expired_shifts(self, cutoff: RetentionCutoff) -> list[int]:
        """Returns the seqs of the added shifts that ended, and were reported, before the cutoff."""
        return [
            entry.seq
            for entry in self.added
            if cutoff.covers(entry) and cast(ShiftAdded, entry.event).until < cutoff.before
        ]

    def machines_of(self, shift: ShiftAdded) -> Sequence[str]:
        """Returns the machines that work in an added shift, which are none if it names an unknown machine or group."""
        if shift.machine:
            return self._settings.machine_groups.get(shift.machine, [])
        return list(self._settings.machine_calendars)

    def of_machines(self, start: float, end: float) -> dict[str, Floats]:
        """Returns each machine's windows from `start` to at least `end`. Machines that work alike share an array."""
        added_spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for shift in self._added_shifts():
            if shift.until > start:
                for name in self.machines_of(shift):
                    added_spans[name].append((max(start, shift.from_), shift.until))
        by_machine = {}
        shared: dict[object, Floats] = {}
        for name, calendar in self._settings.machine_calendars.items():
            past = self._past_calendars_of(name)
            added = added_spans[name]
            key = calendar, tuple(past.items()), tuple(added)
            if key not in shared:
                rows = self._windows_through_history(calendar, past, start, end)
                shared[key] = windows.union(np.vstack((rows, added))) if added else rows
            by_machine[name] = shared[key]
        return by_machine

    def of_calendar(self, name: str | None, start: float, end: float) -> Floats:
        """Returns the windows of a calendar that no machine is tied to, such as a subcontractor's."""
        past = {n: name for n, period in enumerate(self._periods) if name in period.version.calendars}
        return self._windows_through_history(name, past, start, end)

    def admit(self, shift: ShiftAdded, at: float, downtimes: Sequence[Downtime]) -> list[str]:
        """Raises Rejection if a shift that is added `at` some time names no machine, and else returns its warnings."""
        machines = self.machines_of(shift)
        if not machines:
            remedy = suggest(shift.machine or "", self._settings.machine_groups)
            raise Rejection("unknown_machine", f"machine: no machine or group {show(shift.machine)}; {remedy}")
        start = shift.from_
        end = shift.until
        who = shift.machine or "the whole shop"
        working = self.of_machines(start, end)
        if all(windows.work_between(working[name], start, end) >= end - start for name in machines):
            return [f"from: {who} works all of that time already, so this adds none; check the date and time zone"]
        if end <= at:
            return ["until: that has passed, so this counts only for work that was running then; check the date"]
        down_throughout = {down.machine for down in downtimes if down.start <= start and end <= down.end < math.inf}
        # An outage in a flow shop may be of only some of a group's machines.
        if down_throughout.issuperset(machines) and self._settings.kind != "flow":
            return [f"machine: {who} is down for all of that time, so this adds none; if it is back, send machine.up"]
        if end - start >= DAY:
            return [f"until: {who} is taken to work {span(end - start)} without a stop; for one shift, give its times"]
        return []

    def published(self, now: int) -> list[AddedShift]:
        """Returns the added shifts that are not over, sorted, as a plan lists them."""
        shifts = sorted(self._added_shifts(), key=lambda shift: (shift.from_, shift.until, shift.machine or ""))
        return [
            AddedShift.model_validate({"machine": shift.machine, "from": shift.from_, "until": shift.until})
            for shift in shifts
            if shift.until > now
        ]

    def _added_shifts(self) -> list[ShiftAdded]:
        return [cast(ShiftAdded, entry.event) for entry in self.added]

    def _with_added(self, added: tuple[Entry, ...]) -> Self:
        changed = copy(self)
        changed.added = added
        return changed

    def _past_calendars_of(self, machine: str) -> _PastCalendars:
        versions = enumerate(period.version for period in self._periods)
        return {n: version.machines[machine] for n, version in versions if machine in version.machines}

    def _windows_through_history(self, calendar: str | None, past: _PastCalendars, start: float, end: float) -> Floats:
        """Returns the windows of a present calendar, with those of the `past` ones in their periods."""
        rows = self.calendars.windows(calendar, start, end)
        for n, calendar_then in past.items():
            period = self._periods[n]
            if period.until > start:
                since = max(period.since, start)
                rows_then = np.minimum(period.calendars.windows(calendar_then, since, period.until), period.until)
                rows = windows.union(np.vstack((rows_then, windows.without(rows, [(since, period.until)]))))
        return rows
