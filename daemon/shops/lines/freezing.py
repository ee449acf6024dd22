"""Decides which slots of each line the solver may not change.

Those are the last settled plan's slots up to now and through the frozen window. A lane report, an outage or a change of
config can show that some of them were not made or cannot be. A changeover in the window that is dropped for such a
reason is *thawed*, and so are those after it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from daemon.contract.events import Entry, EventRetracted
from daemon.contract.lines import LineMounted, LinesPlan
from daemon.contract.messages import Thawed
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.lines.layout import FixedSlots, LinesLayout, ShiftSpan
from daemon.shops.outages import Downtime
from solvers import Floats
from solvers.lines import Slot

#: A lane report from before the settled plan's shift has been overtaken by that plan's changeovers. It still counts
#: if it is at most this many seconds older than the shift, or than the plan if that was made earlier.
REPORT_GRACE = 3600


class LineObservations(NamedTuple):
    """What is known of the lines at one moment, apart from any plan."""

    now: int
    #: These are the `line.mounted` events, and the retractions of such events.
    lane_reports: Sequence[Entry]
    downtimes: Sequence[Downtime]
    #: This is each line's working time from now on, as windows of instants.
    working: Sequence[Floats]


class _LaneReport(NamedTuple):
    """A `line.mounted` event in the solver's terms."""

    line: str
    families: frozenset[int]
    at: int


class FrozenWindow:
    """The fixed slots of every line, which are worked out as it is made. Its times count from the shift's start.

    Attributes:
        fixed: By line, the slots that stand and the earliest start of any other.
        thawed: The frozen changeovers that had to be dropped, each with its reason.
        lanes_differ: Whether a report, or its retraction, shows that a line's lanes are not as the settled plan has it.
    """

    def __init__(
        self, layout: LinesLayout, shift: ShiftSpan, observed: LineObservations, settled: LinesPlan | None, until: int
    ) -> None:
        """`until` is the instant at which the window ends. It has no effect if `settled` is for another shift."""
        self._layout = layout
        self._shift = shift
        self._settled = settled
        self._now = observed.now - shift.start
        self._is_same_shift = settled is not None and settled.shift_start == shift.start
        # Whatever the window, a crew gets one setup time of notice.
        self._earliest_change = self._now + layout.setup_time
        self._until = max(self._earliest_change, until - shift.start) if self._is_same_shift else self._earliest_change

        settled_seq = settled.seq if settled else 0
        counts_from = min(settled.shift_start, settled.as_of) - REPORT_GRACE if settled else 0
        entries = sorted(observed.lane_reports, key=lambda entry: entry.when)
        latest = {entry.event.line: entry for entry in entries if isinstance(entry.event, LineMounted)}
        #: By line, this is its latest report.
        self._latest_reports = {name: self._read(entry) for name, entry in latest.items()}
        #: By line, this is its latest report, if that is news to the settled plan.
        self._new_reports = {
            name: self._latest_reports[name]
            for name, entry in latest.items()
            if entry.seq > settled_seq and entry.at >= counts_from
        }
        self._retracted_reports = [self._read(entry) for entry in _retracted_since(entries, settled_seq)]
        self._new_outages = [downtime for downtime in observed.downtimes if downtime.cause.seq > settled_seq]

        self.thawed: list[Thawed] = []
        self.lanes_differ = False
        lines = zip(layout.settings.lines, observed.working, strict=True)
        self.fixed = [self._fixed_slots(name, working) for name, working in lines]

    def _fixed_slots(self, name: str, working: Floats) -> FixedSlots:
        """Returns a line's slots that have begun, and its frozen ones up to the first that cannot be made."""
        slots = self._reconciled_slots(name)
        fixed = [slot for slot in slots if slot.start <= max(0, self._now)]
        frozen = [slot for slot in slots[len(fixed) :] if slot.start < self._until]
        thawed_before = len(self.thawed)
        for k, slot in enumerate(frozen):
            if reason := self._obstacle(name, fixed[-1], slot, working):
                self._thaw(name, frozen[k:], reason)
                break
            fixed.append(slot)
        if not any(slot.families for slot in fixed):
            return FixedSlots((), self._earliest_change)
        if not (fixed[-1].found or self._has_room(name, fixed[-1].families)):
            fixed += self._shrinking_changeover(name, fixed[-1], working)
        # A line that has met an obstacle may get new changeovers inside the window.
        met_obstacle = len(self.thawed) > thawed_before
        return FixedSlots(fixed, self._earliest_change if met_obstacle else self._until)

    def _reconciled_slots(self, name: str) -> list[Slot]:
        """Returns the settled plan's slots for a line, as far as they have come true or still can.

        Of a plan for an earlier shift, only what it left on the line remains.
        """
        rows = self._settled.lines if self._settled else []
        planned = next((row.slots for row in rows if row.line == name), [])
        slots = self._layout.solver_slots(planned, self._shift.start)
        report = self._new_reports.get(name)

        kept = self._before_retracted_report(name, slots)
        if len(kept) < len(slots):
            still_to_come = [slot for slot in slots[len(kept) :] if slot.start > self._now]
            self._thaw(name, still_to_come, "a report of its lanes was retracted")
            slots = kept
            report = self._latest_reports.get(name)
            self.lanes_differ = True

        contradiction = report if report and not self._agrees(slots, report) else None
        slots = self._before_missed_changeover(name, slots)
        if slots and not self._is_same_shift:
            slots = [Slot(0, _begun_by(slots, self._now)[-1].families)]
        if contradiction:
            self.lanes_differ = True
            return self._corrected(slots, contradiction)
        return slots

    def _before_retracted_report(self, name: str, slots: list[Slot]) -> list[Slot]:
        """Returns the slots before the one that a report, since retracted, put there. Without such a slot, all."""
        if not self._is_same_shift:
            return slots
        reports = [report for report in self._retracted_reports if report.line == name]
        for k, slot in enumerate(slots):
            for report in reports:
                # A report either says what the line began with, or adds a found slot at its own time.
                if slot.families == report.families and (k == 0 or (slot.found and slot.start == report.at)):
                    return slots[:k]
        return slots

    def _agrees(self, slots: Sequence[Slot], report: _LaneReport) -> bool:
        """Says whether a report matches the slots.

        For two setup times after a changeover starts, the line may be in any state between the old slot and the new.
        """
        begun = _begun_by(slots, report.at)
        if not begun:
            return False
        new = begun[-1]
        is_changing_over = len(begun) > 1 and not new.found and report.at < new.start + 2 * self._layout.setup_time
        old = begun[-2] if is_changing_over else new
        return (old.families & new.families) <= report.families <= (old.families | new.families)

    def _before_missed_changeover(self, name: str, slots: list[Slot]) -> list[Slot]:
        """Returns the slots before the first past changeover that fell into an outage which was reported late.

        The crew is taken to have missed it, unless the line's lanes have been reported since. The rest is thawed.
        """
        last_report_at = self._latest_reports[name].at if name in self._latest_reports else -math.inf
        outages = [
            (outage.start - self._shift.start, outage.end - self._shift.start)
            for outage in self._new_outages
            if outage.machine == name
        ]
        for k, slot in enumerate(slots[1:], 1):
            if last_report_at < slot.start <= self._now and any(start <= slot.start < end for start, end in outages):
                self._thaw(name, slots[k:], f"{name} was down")
                return slots[:k]
        return slots

    def _corrected(self, slots: list[Slot], report: _LaneReport) -> list[Slot]:
        """Returns the slots with one more for a report that contradicts them, and thaws those after it.

        If the report only shows that the next changeover was made early, the later ones stay.
        """
        if not any(slot.families for slot in slots):
            return [Slot(0, report.families)]
        at = max(0, min(self._now, report.at))
        earlier = [slot for slot in slots if slot.start < at]
        reported = Slot(at, report.families, found=at > 0)
        later = [slot for slot in slots if slot.start > at]
        if later and later[0].families == report.families:
            return [*earlier, reported, *later[1:]]
        self._thaw(report.line, later, f"{report.line} has other families on its lanes")
        return [*earlier, reported]

    def _shrinking_changeover(self, name: str, last: Slot, working: Floats) -> list[Slot]:
        """Returns a changeover that takes the families of least demand off a line which the config has made smaller.

        It comes as soon as it may after the `last` fixed slot. If it cannot be made then, the list is empty.
        """
        demand = [family.demand for family in self._layout.settings.families.values()]
        families = sorted(last.families, key=lambda family: demand[family], reverse=True)
        while not self._has_room(name, frozenset(families)):
            families.pop()
        slot = Slot(max(self._earliest_change, last.start + self._layout.setup_time), frozenset(families))
        return [] if self._obstacle(name, last, slot, working) else [slot]

    def _obstacle(self, name: str, last: Slot, slot: Slot, working: Floats) -> str | None:
        """Returns why the changeover from `last` to `slot` cannot be made, or None if it can."""
        setup_time = self._layout.setup_time
        instant = self._shift.start + slot.start
        is_too_late = instant + 2 * setup_time > self._shift.end
        overlaps_last = slot.start < last.start + setup_time and not last.found
        if is_too_late or overlaps_last:
            return "it no longer has the time that it takes"
        if not windows.is_open(working, instant):
            return f"{name} is down"
        if not self._has_room(name, slot.families):
            return f"{name} no longer has room for it"
        return None

    def _has_room(self, name: str, families: frozenset[int]) -> bool:
        layout = self._layout
        line = layout.settings.lines[name]
        components = layout.components(layout.family_names[family] for family in families)
        return len(families) <= line.lanes and len(components) <= line.bins

    def _read(self, entry: Entry) -> _LaneReport:
        event = cast(LineMounted, entry.event)
        return _LaneReport(event.line, self._layout.family_indices(event.families), int(entry.at) - self._shift.start)

    def _thaw(self, name: str, dropped: Sequence[Slot], reason: str) -> None:
        """Records as thawed those of a line's `dropped` slots that start before the window ends."""
        for slot in dropped:
            if self._is_same_shift and slot.start < self._until:
                moment = local(self._shift.start + int(slot.start), self._layout.settings.timezone)
                self.thawed.append(Thawed(order=None, operation=f"the changeover of {name} at {moment}", reason=reason))


def _retracted_since(entries: Sequence[Entry], seq: int) -> list[Entry]:
    """Returns the lane reports that came up to that seq, and that one of the `entries` has retracted after it."""
    retractions = (entry.event for entry in entries if isinstance(entry.event, EventRetracted) and entry.seq > seq)
    return [retraction.target for retraction in retractions if retraction.target and retraction.target.seq <= seq]


def _begun_by(slots: Sequence[Slot], moment: float) -> list[Slot]:
    """Returns the slots that have begun by that moment. The first always counts as begun."""
    return [slot for k, slot in enumerate(slots) if k == 0 or slot.start <= moment]
