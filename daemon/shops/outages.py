"""Works out when machines are down, from their reports in the order in which they happened.

A planned outage and a breakdown are separate facts, so a report about the one leaves the other alone. A flow shop's
machines have no names, and its reports count those of a group. A named machine is treated as a group of one.
"""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from daemon.contract.events import Entry, EventRetracted, MachineDown, MachineEvent, MachineUp, subject_of
from daemon.contract.messages import Outage
from daemon.contract.values import DAY, local, stamp
from daemon.shops.retention import RetentionCutoff

#: A warning lists the starts of no more of a machine's outages than this.
MAX_STARTS_LISTED = 5


@dataclass
class Downtime:
    """An outage, which is a time for which a machine or some machines of a group are down."""

    machine: str
    start: int
    #: When it ends, which is infinite if nobody has said.
    end: float
    #: The seq of each report about it.
    reports: list[int]
    #: The first of those reports.
    cause: Entry
    #: Whether it was announced beforehand. If not, it is a breakdown.
    planned: bool
    #: How many machines of a flow shop's group are down.
    count: int = 1
    #: Whether a `machine.up` has ended it, or has confirmed the end that was announced.
    reported_up: bool = False
    #: The seq of the last retraction that concerned its machine, or 0.
    corrected: int = 0

    @property
    def last_news(self) -> int:
        """The seq of the last event that may have changed the outage."""
        return max(self.corrected, *self.reports)

    def expected_end(self, now: int, repair_time: float) -> int:
        """Returns its end if that is known. If not, a whole `repair_time` is to come, however long it has been down."""
        return int(self.end) if math.isfinite(self.end) else max(self.start, now) + math.ceil(repair_time)

    def published(self, end: int) -> Outage:
        """Returns the outage as a plan lists it, given the end that the plan assumes."""
        fields = {"machine": self.machine, "from": self.start, "until": end, "count": self.count}
        return Outage.model_validate({**fields, "assumed": math.isinf(self.end)})

    def in_words(self, zone: tzinfo) -> str:
        """Returns its start and end for a planner to read."""
        end = f"until {local(int(self.end), zone, deadline=True)}" if math.isfinite(self.end) else "with no end known"
        return f"from {local(self.start, zone)} {end}"


class Outages:
    """A log of one shop's reports of `machine.down` and `machine.up`, which gives the outages that they add up to."""

    def __init__(self, group_sizes: Mapping[str, int] | None = None) -> None:
        """Begins empty. `group_sizes` has the number of machines in each group. Any other name is one machine."""
        self._group_sizes = group_sizes or {}
        #: Each machine's reports, in the order in which they happened.
        self._reports: dict[str, list[Entry]] = defaultdict(list)
        #: The seq of the last retraction about each machine.
        self._last_retraction: dict[str, int] = {}
        #: Each machine's outages, until there is news of it.
        self._cache: dict[str, list[Downtime]] = {}

    def apply(self, entry: Entry) -> None:
        """Takes in any event, and passes over those that are about no machine."""
        subject = subject_of(entry)
        if not isinstance(subject, MachineEvent):
            return
        if isinstance(entry.event, EventRetracted):
            self._last_retraction[subject.machine] = entry.seq
        else:
            insort(self._reports[subject.machine], entry, key=lambda entry: entry.when)
        self._cache.pop(subject.machine, None)

    def withdraw(self, entry: Entry) -> None:
        """Takes out a report, as if it had never come, and passes over any other event."""
        if isinstance(entry.event, MachineEvent):
            reports = self._reports[entry.event.machine]
            reports[:] = [other for other in reports if other.seq != entry.seq]
            self._cache.pop(entry.event.machine, None)

    def downtimes(self) -> list[Downtime]:
        """Returns every outage that is known, past and planned ones too. One that was called off has no length."""
        return [down for machine in self._reports for down in self._downtimes_of(machine)]

    def is_down(self, machine: str, at: float) -> bool:
        """Returns whether the machine, or any machine of the group, is down at that moment."""
        return any(down.start <= at < down.end for down in self._downtimes_of(machine))

    def warnings(self, entry: Entry, zone: tzinfo) -> list[str]:
        """Returns why a new report will not have its plain effect. It is no fault, as an earlier one may still come."""
        event = entry.event
        if not isinstance(event, MachineEvent):
            return []
        size = self._group_sizes.get(event.machine, 1)
        before = self._downtimes_of(event.machine)
        with_entry = sorted([*self._reports.get(event.machine, ()), entry], key=lambda entry: entry.when)
        after = _OutageReader(size).read(with_entry)
        if isinstance(event, MachineDown):
            return list(_down_warnings(entry, event, before, after, size, zone))
        return list(_up_warnings(entry, event, before, after, zone))

    def forget(self, cutoff: RetentionCutoff) -> list[int]:
        """Drops the reports of the outages that were over before the cutoff, and returns their seqs."""
        forgotten: list[int] = []
        for machine, reports in self._reports.items():
            seqs = _expired_reports(reports, self._downtimes_of(machine), cutoff)
            if seqs:
                reports[:] = [entry for entry in reports if entry.seq not in seqs]
                del self._cache[machine]
                forgotten += seqs
        return forgotten

    def _downtimes_of(self, machine: str) -> list[Downtime]:
        if machine not in self._reports:
            return []
        if machine not in self._cache:
            self._cache[machine] = _OutageReader(self._group_sizes.get(machine, 1)).read(self._reports[machine])
            for down in self._cache[machine]:
                down.corrected = self._last_retraction.get(machine, 0)
        return self._cache[machine]


def _expired_reports(reports: Sequence[Entry], downtimes: Sequence[Downtime], cutoff: RetentionCutoff) -> set[int]:
    """Returns the seqs of one machine's reports that no longer matter.

    Its last plain `machine.up` always does, because it ends any breakdown that is reported late.
    """
    recent = [down for down in downtimes if down.end >= cutoff.before]
    # What an `up` during a planned outage means depends on the breakdowns before it, so those stay as long as it does.
    planned_since = min((down.start for down in recent if down.planned), default=math.inf)
    old = {entry.seq for entry in reports if cutoff.covers(entry) and entry.at < planned_since}
    plain_ups = [entry.seq for entry in reports if entry.seq in old and _is_plain_up(entry)]
    # A report may be about several outages of a group, so keeping one outage may keep another.
    kept = [down for down in downtimes if down.end >= cutoff.before or not old.issuperset(down.reports)]
    while kept:
        old.difference_update(*(down.reports for down in kept))
        kept = [down for down in downtimes if old.intersection(down.reports) and not old.issuperset(down.reports)]
    return old.difference(plain_ups[-1:])


def _is_plain_up(entry: Entry) -> bool:
    """Returns whether a report is a `machine.up` that names neither one outage nor a number of machines."""
    event = entry.event
    return isinstance(event, MachineUp) and event.from_ is None and not getattr(event, "count", None)


class _OutageReader:
    """A state machine that reads the reports of one machine, or of one group of `size` machines, once."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._all: list[Downtime] = []
        #: The outages that a report without `from` can mean. With these, a long history need not be searched each time.
        self._recent: list[Downtime] = []

    def read(self, reports: Sequence[Entry]) -> list[Downtime]:
        """Returns the outages that the reports give. These must be sorted by when they happened."""
        for entry in reports:
            event = entry.event
            assert isinstance(event, MachineEvent)
            known = len(self._all)
            meant = self._outages_meant(event, int(entry.at))
            if isinstance(event, MachineDown):
                self._go_down(entry, event, meant)
            else:
                self._come_up(entry, event, meant)
            self._recent += self._all[known:]
        return self._all

    def _outages_meant(self, event: MachineEvent, now: int) -> list[Downtime]:
        """Returns the outages that start at a report's `from` or else are under way, and updates the recent ones."""
        if event.from_ is None:
            # An `up` may still confirm the end of an outage that has run out.
            is_up = isinstance(event, MachineUp)
            self._recent = [down for down in self._recent if down.end > now or (is_up and not down.reported_up)]
            return [down for down in self._recent if down.start <= now < down.end]
        meant = [down for down in self._all if down.start == event.from_ < down.end]
        self._recent += [down for down in meant if not any(down is other for other in self._recent)]
        return meant

    def _go_down(self, entry: Entry, event: MachineDown, meant: list[Downtime]) -> None:
        """Takes down machines that are up. If there are too few of those, it gives the others' outages a new end."""
        now = int(entry.at)
        start = now if event.from_ is None else event.from_
        end = event.until or math.inf
        planned = start > entry.at or (event.from_ == now and event.until is not None)
        if event.from_ is None:
            meant = [down for down in meant if not down.planned]
        count = getattr(event, "count", 1)
        still_up = max(0, self._size - sum(down.count for down in meant))
        newly_down = min(count, still_up)
        for down in self._take(meant, count - newly_down):
            down.end = end
            down.reported_up = False
            down.reports.append(entry.seq)
        if newly_down:
            self._all.append(Downtime(event.machine, start, end, [entry.seq], entry, planned, newly_down))

    def _come_up(self, entry: Entry, event: MachineEvent, meant: list[Downtime]) -> None:
        """Ends a breakdown if there is one, and else a planned outage. With `from`, it calls that outage off."""
        end = int(entry.at) if event.from_ is None else event.from_
        if event.from_ is None:
            run_out = [down for down in self._recent if down.end <= end and not down.reported_up]
            for down in run_out:
                down.reported_up = True
                down.reports.append(entry.seq)
            # A stop during maintenance has its own `up`, even if that comes after the end that was announced for it.
            down_since = min((down.start for down in meant), default=math.inf)
            stopped_meanwhile = any(not down.planned and down.end > down_since for down in run_out)
            breakdowns = [down for down in meant if not down.planned]
            if breakdowns or stopped_meanwhile:
                meant = breakdowns
        for down in self._take(meant, getattr(event, "count", None) or math.inf):
            down.end = end
            down.reported_up = True
            down.reports.append(entry.seq)

    def _take(self, downtimes: list[Downtime], count: float) -> Iterator[Downtime]:
        """Yields the oldest of those outages, for `count` machines in all. One that has more is split in two first."""
        for down in downtimes:
            if count <= 0:
                return
            if down.count > count:
                self._all.append(replace(down, count=down.count - int(count), reports=list(down.reports)))
                down.count = int(count)
            count -= down.count
            yield down


def _spans(downtimes: Sequence[Downtime]) -> list[tuple[int, float, bool]]:
    """Returns the outages machine by machine, in a form that shows whether two lists of them come to the same."""
    return sorted((down.start, down.end, down.planned) for down in downtimes for _ in range(down.count))


def _down_warnings(
    entry: Entry, event: MachineDown, before: list[Downtime], after: list[Downtime], size: int, zone: tzinfo
) -> Iterator[str]:
    """Yields the warnings for a `machine.down`, from the outages `before` and `after` it."""
    name = event.machine
    affected = [down for down in after if entry.seq in down.reports]
    newly_down = sum(down.count for down in affected if down.cause is entry)
    if _spans(before) == _spans(after):
        yield f"machine: {name} is down {affected[0].in_words(zone)} already, so this changes nothing"
    elif size > 1 and newly_down < getattr(event, "count", 1):
        yield f"count: {name} has only {size} machines, so this is taken to be about those that are down already"
    elif event.until is not None and event.until <= entry.at and event.from_ is None and affected[0].cause is entry:
        yield f"until: that has passed, so {name} does not count as down; correct it or leave it out"
    elif event.until is None and size == 1 and affected[0].cause is not entry:
        for down in before:
            if down.cause is affected[0].cause and entry.at + DAY < down.end < math.inf:
                remedy = f"if that still holds, {entry.how_to_retract}"
                yield f"until: {name} was to be down {down.in_words(zone)}, and this takes that end back; {remedy}"
    if event.from_ is None and event.until is not None and size == 1:
        for down in after:
            if down.planned and down.start <= entry.at and event.until < down.end:
                remedy = f"to give it another end, send machine.down with from {stamp(down.start)}"
                yield f"until: the planned outage of {name} {down.in_words(zone)} stands; {remedy}"


def _up_warnings(
    entry: Entry, event: MachineEvent, before: list[Downtime], after: list[Downtime], zone: tzinfo
) -> Iterator[str]:
    """Yields the warnings for a `machine.up`, from the outages `before` and `after` it."""
    name = event.machine
    changes_nothing = _spans(before) == _spans(after)
    if event.from_ is not None:
        if changes_nothing:
            starts = [stamp(down.start) for down in before if down.end > down.start]
            known = ", ".join(starts[-MAX_STARTS_LISTED:]) or "none"
            yield f"from: no outage of {name} starts then, so none is called off; those known start at: {known}"
        return
    matches_an_outage = any(entry.seq in down.reports for down in after)
    not_over = [down for down in after if down.end > max(entry.at, down.start)]
    later_breakdown = next((down for down in not_over if down.start > entry.at and not down.planned), None)
    planned = next((down for down in not_over if down.planned), None)
    cut_short = _cut_short_after_a_stop(entry, before, after)
    if changes_nothing and later_breakdown:
        remedy = "check the sender's clock, and send machine.up again without `at`"
        yield f"at: {name} is down {later_breakdown.in_words(zone)}, which is after this, so it stays down; {remedy}"
    elif planned and (planned.start <= entry.at or not matches_an_outage):
        if planned.start <= entry.at:
            remedy = "to end it, send machine.up once more"
        else:
            remedy = f"to call it off, send machine.up with from {stamp(planned.start)}"
        yield f"machine: the planned outage of {name} {planned.in_words(zone)} stands; {remedy}"
    elif cut_short:
        remedy = f"if it only repeats an earlier report, {entry.how_to_retract}"
        yield f"machine: this ends the planned outage of {name} {cut_short.in_words(zone)}; {remedy}"
    elif not matches_an_outage:
        yield f"machine: {name} was not reported down at that time, so this ends no outage"


def _cut_short_after_a_stop(entry: Entry, before: list[Downtime], after: list[Downtime]) -> Downtime | None:
    """Returns a planned outage that an `up` ends early, if a breakdown has been reported since that outage began."""
    ended = {down.cause.seq for down in after if down.planned and down.end == int(entry.at)}
    breakdown_starts = [down.start for down in before if not down.planned]
    for down in before:
        if down.cause.seq in ended and down.end > entry.at and any(down.start <= start for start in breakdown_starts):
            return down
    return None
