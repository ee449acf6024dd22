"""When machines are down, worked out from their reports in the order in which they happened.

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
from daemon.shops.protocol import RetentionCutoff


@dataclass
class Downtime:
    """A time for which a machine, or some machines of a group, are down."""

    machine: str
    start: int
    #: Infinite if nobody has said.
    end: float
    #: The seq of each report about it.
    reports: list[int]
    #: The first of them.
    cause: Entry
    planned: bool
    #: How many of a flow shop's group.
    count: int = 1
    #: Whether a `machine.up` has ended it, or has confirmed the end that was announced.
    reported_up: bool = False
    #: The seq of the last retraction that concerned its machine.
    corrected: int = 0

    @property
    def last_news(self) -> int:
        """The seq of the last event that may have changed it."""
        return max(self.corrected, *self.reports)

    def expected_end(self, now: int, repair_time: float) -> int:
        """However long a repair of unknown length has taken, it is not assumed to be nearly done."""
        return int(self.end) if math.isfinite(self.end) else max(self.start, now) + math.ceil(repair_time)

    def published(self, end: int) -> Outage:
        """Returns it as a plan lists it, given the end that the plan reckons with."""
        fields = {"machine": self.machine, "from": self.start, "until": end, "count": self.count}
        return Outage.model_validate({**fields, "assumed": math.isinf(self.end)})

    def in_words(self, zone: tzinfo) -> str:
        """Returns its span for a planner to read."""
        end = f"until {local(int(self.end), zone, deadline=True)}" if math.isfinite(self.end) else "with no end known"
        return f"from {local(self.start, zone)} {end}"


class Outages:
    """The reports of `machine.down` and `machine.up` in one shop."""

    def __init__(self, group_sizes: Mapping[str, int] | None = None) -> None:
        self._sizes = group_sizes or {}
        self._reports: dict[str, list[Entry]] = defaultdict(list)
        self._corrected: dict[str, int] = {}
        #: Each machine's outages, until there is news of it.
        self._known: dict[str, list[Downtime]] = {}

    def apply(self, entry: Entry) -> None:
        """Takes in any event, and passes over those that are about no machine."""
        if isinstance(entry.event, MachineEvent):
            insort(self._reports[entry.event.machine], entry, key=lambda entry: entry.when)
            self._known.pop(entry.event.machine, None)
        elif isinstance(entry.event, EventRetracted) and isinstance(subject := subject_of(entry), MachineEvent):
            self._corrected[subject.machine] = entry.seq
            self._known.pop(subject.machine, None)

    def withdraw(self, entry: Entry) -> None:
        """Takes out a report, as if it had never come."""
        if isinstance(entry.event, MachineEvent):
            reports = self._reports[entry.event.machine]
            reports[:] = [other for other in reports if other.seq != entry.seq]
            self._known.pop(entry.event.machine, None)

    def downtimes(self) -> list[Downtime]:
        """Returns every outage that is known, past and planned ones too. One that was called off has no length."""
        return [downtime for machine in self._reports for downtime in self._of(machine)]

    def is_down(self, machine: str, at: float) -> bool:
        """Says whether the machine is down at that moment."""
        return any(down.start <= at < down.end for down in self._of(machine))

    def warnings(self, entry: Entry, zone: tzinfo) -> list[str]:
        """Says why a report will not have its plain effect. It is no fault, as an earlier report may still come."""
        if not isinstance(event := entry.event, MachineEvent):
            return []
        size, before = self._sizes.get(event.machine, 1), self._of(event.machine)
        after = _fold(sorted([*self._reports.get(event.machine, ()), entry], key=lambda entry: entry.when), size)
        if isinstance(event, MachineDown):
            return list(_down_warnings(entry, event, before, after, size, zone))
        return list(_up_warnings(entry, event, before, after, zone))

    def forget(self, cutoff: RetentionCutoff) -> list[int]:
        """Drops the reports of outages that lie in that past, and returns their seqs."""
        forgotten: list[int] = []
        for machine, reports in self._reports.items():
            seqs = _over(reports, self._of(machine), cutoff)
            if seqs:
                reports[:] = [entry for entry in reports if entry.seq not in seqs]
                del self._known[machine]
                forgotten += seqs
        return forgotten

    def _of(self, machine: str) -> list[Downtime]:
        if machine not in self._reports:
            return []
        if machine not in self._known:
            self._known[machine] = _fold(self._reports[machine], self._sizes.get(machine, 1))
            for downtime in self._known[machine]:
                downtime.corrected = self._corrected.get(machine, 0)
        return self._known[machine]


def _over(reports: Sequence[Entry], downtimes: Sequence[Downtime], cutoff: RetentionCutoff) -> set[int]:
    """The reports that no longer matter. A machine's last all-clear does: it ends any breakdown that comes in late."""
    current = [down for down in downtimes if down.end >= cutoff.before]
    # What an `up` during a planned outage means depends on the breakdowns before it, so those stay as long as it does.
    planned_since = min((down.start for down in current if down.planned), default=math.inf)
    old = {entry.seq for entry in reports if cutoff.covers(entry) and entry.at < planned_since}
    all_clears = [
        seq
        for seq, _, event in reports
        if seq in old and isinstance(event, MachineUp) and event.from_ is None and not getattr(event, "count", None)
    ]
    # A report may be about several outages of a group, so keeping one outage may keep another.
    kept = [down for down in downtimes if down.end >= cutoff.before or not old.issuperset(down.reports)]
    while kept:
        old.difference_update(*(down.reports for down in kept))
        kept = [down for down in downtimes if old.intersection(down.reports) and not old.issuperset(down.reports)]
    return old.difference(all_clears[-1:])


def _fold(reports: Sequence[Entry], size: int) -> list[Downtime]:
    found: list[Downtime] = []
    # Only these can be meant by a report without `from`, so a long history need not be searched each time.
    current: list[Downtime] = []
    for entry in reports:
        event, now, known = entry.event, int(entry.at), len(found)
        assert isinstance(event, MachineEvent)
        if event.from_ is None:
            confirms = isinstance(event, MachineUp)
            current = [down for down in current if down.end > now or (confirms and not down.reported_up)]
            meant = [down for down in current if down.start <= now < down.end]
        else:
            meant = [down for down in found if down.start == event.from_ < down.end]
            current += [down for down in meant if not any(down is other for other in current)]
        if isinstance(event, MachineDown):
            _go_down(entry, event, meant, found, size)
        else:
            _come_up(entry, event, meant, current, found)
        current += found[known:]
    return found


def _go_down(entry: Entry, event: MachineDown, meant: list[Downtime], found: list[Downtime], size: int) -> None:
    """Machines that are up go down. If there are too few of those, the report gives others a new end."""
    start = int(entry.at) if event.from_ is None else event.from_
    planned = start > entry.at or (start == event.from_ == int(entry.at) and event.until is not None)
    meant = meant if event.from_ is not None else [down for down in meant if not down.planned]
    count = getattr(event, "count", 1)
    more = min(count, max(0, size - sum(down.count for down in meant)))
    for down in _take(meant, count - more, found):
        down.end, down.reported_up = event.until or math.inf, False
        down.reports.append(entry.seq)
    if more:
        found.append(Downtime(event.machine, start, event.until or math.inf, [entry.seq], entry, planned, more))


def _come_up(
    entry: Entry, event: MachineEvent, meant: list[Downtime], current: list[Downtime], found: list[Downtime]
) -> None:
    """Ends a breakdown if there is one, and else a planned outage. With `from`, it calls that outage off."""
    moment, count = int(entry.at) if event.from_ is None else event.from_, getattr(event, "count", None) or math.inf
    if event.from_ is None:
        lapsed = [down for down in current if down.end <= moment and not down.reported_up]
        for down in lapsed:
            down.reported_up = True
            down.reports.append(entry.seq)
        # A stop during maintenance has its own `up`, even if that comes after the end that was announced for it.
        overhaul = min((down.start for down in meant), default=math.inf)
        stopped_meanwhile = any(not down.planned and down.end > overhaul for down in lapsed)
        meant = [down for down in meant if not down.planned] or ([] if stopped_meanwhile else meant)
    for down in _take(meant, count, found):
        down.end, down.reported_up = moment, True
        down.reports.append(entry.seq)


def _take(downtimes: list[Downtime], count: float, found: list[Downtime]) -> Iterator[Downtime]:
    """Yields the oldest outages of `count` machines in all. One that has more is split, and `found` gets the rest."""
    for down in downtimes:
        if count <= 0:
            return
        if down.count > count:
            found.append(replace(down, count=down.count - int(count), reports=list(down.reports)))
            down.count = int(count)
        count -= down.count
        yield down


def _spans(downtimes: Sequence[Downtime]) -> list[tuple[int, float, bool]]:
    return sorted((down.start, down.end, down.planned) for down in downtimes for _ in range(down.count))


def _down_warnings(
    entry: Entry, event: MachineDown, before: list[Downtime], after: list[Downtime], size: int, zone: tzinfo
) -> Iterator[str]:
    name, own = event.machine, [down for down in after if entry.seq in down.reports]
    if _spans(before) == _spans(after):
        yield f"machine: {name} is down {own[0].in_words(zone)} already, so this changes nothing"
    elif size > 1 and sum(down.count for down in own if down.cause is entry) < getattr(event, "count", 1):
        yield f"count: {name} has only {size} machines, so this is taken to be about those that are down already"
    elif event.until is not None and event.until <= entry.at and event.from_ is None and own[0].cause is entry:
        yield f"until: that has passed, so {name} does not count as down; correct it or leave it out"
    elif event.until is None and size == 1 and own[0].cause is not entry:
        for down in (down for down in before if down.cause is own[0].cause and entry.at + DAY < down.end < math.inf):
            mend = f"if that still holds, {entry.how_to_retract}"
            yield f"until: {name} was to be down {down.in_words(zone)}, and this takes that end back; {mend}"
    if event.from_ is None and event.until is not None and size == 1:
        for down in (down for down in after if down.planned and down.start <= entry.at and event.until < down.end):
            mend = f"to give it another end, send machine.down with from {stamp(down.start)}"
            yield f"until: the planned outage of {name} {down.in_words(zone)} stands; {mend}"


def _cut_short_after_a_stop(entry: Entry, before: list[Downtime], after: list[Downtime]) -> Downtime | None:
    """Returns a planned outage that an `up` ends, if the machine's own signal has been heard during it."""
    ended = {down.cause.seq for down in after if down.planned and down.end == int(entry.at)}
    cut_short = (down for down in before if down.cause.seq in ended and down.end > entry.at)
    return next((own for own in cut_short if any(own.start <= o.start and not o.planned for o in before)), None)


def _up_warnings(
    entry: Entry, event: MachineEvent, before: list[Downtime], after: list[Downtime], zone: tzinfo
) -> Iterator[str]:
    name, changes = event.machine, _spans(before) != _spans(after)
    if event.from_ is not None:
        known = ", ".join([stamp(down.start) for down in before if down.end > down.start][-5:]) or "none"
        if not changes:
            yield f"from: no outage of {name} starts then, so none is called off; those known start at: {known}"
        return
    still_down = [down for down in after if down.end > max(entry.at, down.start)]
    later = next((down for down in still_down if down.start > entry.at and not down.planned), None)
    planned = next((down for down in still_down if down.planned), None)
    if not changes and later:
        mend = "check the sender's clock, and send machine.up again without `at`"
        yield f"at: {name} is down {later.in_words(zone)}, which is after this, so it stays down; {mend}"
    elif planned and (planned.start <= entry.at or not any(entry.seq in down.reports for down in after)):
        mend = f"to call it off, send machine.up with from {stamp(planned.start)}"
        mend = "to end it, send machine.up once more" if planned.start <= entry.at else mend
        yield f"machine: the planned outage of {name} {planned.in_words(zone)} stands; {mend}"
    elif overhaul := _cut_short_after_a_stop(entry, before, after):
        mend = f"if it only repeats an earlier report, {entry.how_to_retract}"
        yield f"machine: this ends the planned outage of {name} {overhaul.in_words(zone)}; {mend}"
    elif not any(entry.seq in down.reports for down in after):
        yield f"machine: {name} was not reported down at that time, so this ends no outage"
