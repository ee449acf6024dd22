"""When each machine works: its calendar as it was at the time, and the shifts that have been added to it."""

import math
from collections.abc import Callable, Sequence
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
from daemon.shops.protocol import RetentionCutoff, StoredNotes
from solvers import Floats


class _Period(NamedTuple):
    """A stretch of the past in which an earlier version of the calendars was in force."""

    since: float
    until: int
    version: CalendarVersion
    calendars: Calendars


class WorkingTime:
    """It is never changed, so a search may hold it. Outages are not taken off here."""

    def __init__(self, settings: ShopSettings, notes: StoredNotes) -> None:
        self._settings = settings
        #: The calendars of the present config.
        self.calendars = Calendars(settings)
        #: The `shift.added` events that still matter.
        self.added: tuple[Entry, ...] = ()
        self._periods: list[_Period] = []
        since = -math.inf
        for version in calendar_versions(notes).values():
            if version.until is not None and version.until > since:
                self._periods.append(_Period(since, version.until, version, version.laid_out()))
                since = version.until

    def with_shift(self, entry: Entry) -> Self:
        """Returns the working time with one more added shift."""
        return self._with_added((*self.added, entry))

    def without_shifts(self, seqs: Sequence[int]) -> Self:
        """Returns the working time without the shifts that those events added."""
        return self._with_added(tuple(entry for entry in self.added if entry.seq not in seqs)) if seqs else self

    def shifts_over(self, past: RetentionCutoff) -> list[int]:
        """Returns the seqs of the added shifts that ended, and were reported, in that past."""
        return [e.seq for e in self.added if past.covers(e) and cast(ShiftAdded, e.event).until < past.before]

    def machines_of(self, shift: ShiftAdded) -> Sequence[str]:
        """Returns the machines that work in an added shift."""
        settings = self._settings
        return settings.machine_groups.get(shift.machine, []) if shift.machine else list(settings.machine_calendars)

    def of_machines(self, start: float, end: float) -> dict[str, Floats]:
        """Returns each machine's windows from `start` to at least `end`. Machines that work alike share an array."""
        extra: dict[str, list[tuple[float, float]]] = {}
        for shift in self._shifts():
            for name in self.machines_of(shift) if shift.until > start else ():
                extra.setdefault(name, []).append((max(start, shift.from_), shift.until))
        found, shared = {}, dict[object, Floats]()
        for name, calendar in self._settings.machine_calendars.items():
            key = calendar, *(period.version.machines.get(name, ...) for period in self._periods), *extra.get(name, ())
            if key not in shared:
                rows = self._through_history(calendar, start, end, lambda v, name=name: v.machines.get(name, ...))
                shared[key] = windows.union(np.vstack((rows, extra[name]))) if name in extra else rows
            found[name] = shared[key]
        return found

    def of_calendar(self, name: str | None, start: float, end: float) -> Floats:
        """Returns the windows of a calendar that no machine is tied to, such as a subcontractor's."""
        return self._through_history(name, start, end, lambda version: name if name in version.calendars else ...)

    def admit(self, shift: ShiftAdded, at: float, downtimes: Sequence[Downtime]) -> list[str]:
        """Raises Rejection if the shift names no machine of the shop, and else returns the warnings for its receipt."""
        if not (machines := self.machines_of(shift)):
            mend = suggest(shift.machine or "", self._settings.machine_groups)
            raise Rejection("unknown_machine", f"machine: no machine or group {show(shift.machine)}; {mend}")
        start, end, who = shift.from_, shift.until, shift.machine or "the whole shop"
        working = self.of_machines(start, end)
        if all(windows.work_between(working[name], start, end) >= end - start for name in machines):
            return [f"from: {who} works all of that time already, so this adds none; check the date and time zone"]
        if end <= at:
            return ["until: that has passed, so this counts only for work that was running then; check the date"]
        down = {own.machine for own in downtimes if own.start <= start and end <= own.end < math.inf}
        if down.issuperset(machines) and self._settings.kind != "flow":
            return [f"machine: {who} is down for all of that time, so this adds none; if it is back, send machine.up"]
        if end - start >= DAY:
            return [f"until: {who} is taken to work {span(end - start)} without a stop; for one shift, give its times"]
        return []

    def published(self, now: int) -> list[AddedShift]:
        """Returns the added shifts that are not over, for a plan."""
        return [
            AddedShift.model_validate({"machine": shift.machine, "from": shift.from_, "until": shift.until})
            for shift in sorted(self._shifts(), key=lambda shift: (shift.from_, shift.until, shift.machine or ""))
            if shift.until > now
        ]

    def _shifts(self) -> list[ShiftAdded]:
        return [cast(ShiftAdded, entry.event) for entry in self.added]

    def _with_added(self, added: tuple[Entry, ...]) -> Self:
        changed = copy(self)
        changed.added = added
        return changed

    def _through_history(
        self, calendar: str | None, start: float, end: float, calendar_then: Callable[..., object]
    ) -> Floats:
        """`calendar_then` names the calendar in an earlier version, or returns Ellipsis if that version has none."""
        rows = self.calendars.windows(calendar, start, end)
        for since, until, version, calendars in self._periods:
            if until > start and (name := calendar_then(version)) is not ...:
                first = max(since, start)
                then = np.minimum(calendars.windows(cast(str | None, name), first, until), until)
                rows = windows.union(np.vstack((then, windows.without(rows, [(first, until)]))))
        return rows
