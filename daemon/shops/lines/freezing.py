"""What stands on each line: the last settled plan up to now and through the window, unless the facts say otherwise."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from daemon.contract.events import Entry, EventRetracted
from daemon.contract.lines import LineMounted, LinesPlan
from daemon.contract.messages import Thawed
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.lines.layout import LinesLayout, Shift, Standing
from daemon.shops.outages import Downtime
from solvers import Floats
from solvers.lines import Slot

#: A report from before the settled plan's shift has been overtaken by its changeovers, but for so many seconds.
GRACE = 3600


class Facts(NamedTuple):
    now: int
    #: Of `line.mounted`, and the retractions of such reports.
    reports: Sequence[Entry]
    downtimes: Sequence[Downtime]
    #: By line, from now on.
    working: Sequence[Floats]


class FrozenWindow:
    """Times count from the shift's start."""

    def __init__(self, layout: LinesLayout, shift: Shift, facts: Facts, settled: LinesPlan | None, until: int) -> None:
        self._layout, self._shift, self._settled, self._now = layout, shift, settled, facts.now - shift.start
        self._same_shift = settled is not None and settled.shift_start == shift.start
        # Whatever the window, a crew gets one setup time of notice.
        self._soonest = self._now + layout.setup_time
        self._until = max(self._soonest, until - shift.start) if self._same_shift else self._soonest
        seq, since = (settled.seq, min(settled.shift_start, settled.as_of) - GRACE) if settled else (0, 0)
        reports = sorted(facts.reports, key=lambda entry: entry.when)
        self._latest = {entry.event.line: entry for entry in reports if isinstance(entry.event, LineMounted)}
        retractions = (e.event for e in reports if isinstance(e.event, EventRetracted) and e.seq > seq)
        #: The reports that the settled plan has taken in, and that have been retracted since.
        self._retracted = [own.target for own in retractions if own.target and own.target.seq <= seq]
        self._news = {name: entry for name, entry in self._latest.items() if entry.seq > seq and entry.at >= since}
        self._outages = [down for down in facts.downtimes if down.cause.seq > seq]
        self.thawed: list[Thawed] = []
        #: Whether a line has other families than the settled plan took it to have.
        self.surprised = False
        self.standing = [
            self._line(name, rows) for name, rows in zip(layout.settings.lines, facts.working, strict=True)
        ]

    def _line(self, name: str, working: Floats) -> Standing:
        slots, thawed = self._so_far(name), len(self.thawed)
        fixed = [slot for slot in slots if slot.start <= max(0, self._now)]
        frozen = [slot for slot in slots[len(fixed) :] if slot.start < self._until]
        for k, slot in enumerate(frozen):
            if reason := self._obstacle(name, fixed[-1], slot, working):
                self._thaw(name, frozen[k:], reason)
                break
            fixed.append(slot)
        if not any(slot.families for slot in fixed):
            return Standing((), self._soonest)
        if not (fixed[-1].found or self._has_room(name, fixed[-1].families)):
            fixed += self._clearing(name, fixed[-1], working)
        return Standing(fixed, self._soonest if len(self.thawed) > thawed else self._until)

    def _so_far(self, name: str) -> list[Slot]:
        """The settled plan's slots, as far as they have come true or still can."""
        rows = next((row.slots for row in self._settled.lines if row.line == name), []) if self._settled else []
        slots, report = self._layout.slots_of(rows, self._shift.start), self._news.get(name)
        if len(kept := self._without_retracted(name, slots)) < len(slots):
            self._thaw(
                name, [s for s in slots[len(kept) :] if s.start > self._now], "a report of its lanes was retracted"
            )
            slots, report, self.surprised = kept, self._latest.get(name), True
        surprise = report if report and not self._agrees(slots, report) else None
        slots = self._without_missed(name, slots)
        if slots and not self._same_shift:
            slots = [Slot(0, _in_force(slots, self._now)[-1].families)]
        self.surprised |= surprise is not None
        return self._corrected(name, slots, surprise) if surprise else slots

    def _without_retracted(self, name: str, slots: list[Slot]) -> list[Slot]:
        """Cuts the slots off at the one that a retracted report put there."""
        said = [self._read(entry) for entry in self._retracted if cast(LineMounted, entry.event).line == name]
        for k, slot in enumerate(slots if self._same_shift else ()):
            if any(slot.families == families and (not k or (slot.found and slot.start == at)) for families, at in said):
                return slots[:k]
        return slots

    def _agrees(self, slots: Sequence[Slot], report: Entry) -> bool:
        """Until a changeover has had twice its time, a line may be anywhere between before and after."""
        families, at = self._read(report)
        if not (begun := _in_force(slots, at)):
            return False
        new = begun[-1]
        old = begun[-2] if len(begun) > 1 and not new.found and at < new.start + 2 * self._layout.setup_time else new
        return old.families & new.families <= families <= old.families | new.families

    def _without_missed(self, name: str, slots: list[Slot]) -> list[Slot]:
        """An outage that is reported late has kept the crew from its changeovers, unless a report says otherwise."""
        heard = self._read(self._latest[name])[1] if name in self._latest else -float("inf")
        outages = [(d.start - self._shift.start, d.end - self._shift.start) for d in self._outages if d.machine == name]
        for k, slot in enumerate(slots[1:], 1):
            if heard < slot.start <= self._now and any(start <= slot.start < end for start, end in outages):
                self._thaw(name, slots[k:], f"{name} was down")
                return slots[:k]
        return slots

    def _corrected(self, name: str, slots: list[Slot], report: Entry) -> list[Slot]:
        families, at = self._read(report)
        if not any(slot.families for slot in slots):
            return [Slot(0, families)]
        at = max(0, min(self._now, at))
        before = [*(slot for slot in slots if slot.start < at), Slot(at, families, found=at > 0)]
        after = [slot for slot in slots if slot.start > at]
        if after and after[0].families == families:  # the crew was early
            return before + after[1:]
        self._thaw(name, after, f"{name} has other families on its lanes")
        return before

    def _clearing(self, name: str, last: Slot, working: Floats) -> list[Slot]:
        """For a line that the config has made smaller. The families of least demand go."""
        demand = [family.demand for family in self._layout.settings.families.values()]
        families = sorted(last.families, key=demand.__getitem__, reverse=True)
        while not self._has_room(name, frozenset(families)):
            families.pop()
        slot = Slot(max(self._soonest, last.start + self._layout.setup_time), frozenset(families))
        return [] if self._obstacle(name, last, slot, working) else [slot]

    def _obstacle(self, name: str, last: Slot, slot: Slot, working: Floats) -> str | None:
        setup, (start, end) = self._layout.setup_time, self._shift
        if start + slot.start + 2 * setup > end or (slot.start < last.start + setup and not last.found):
            return "it no longer has the time that it takes"
        if not windows.is_open(working, start + slot.start):
            return f"{name} is down"
        return None if self._has_room(name, slot.families) else f"{name} no longer has room for it"

    def _has_room(self, name: str, families: frozenset[int]) -> bool:
        layout, line = self._layout, self._layout.settings.lines[name]
        return len(families) <= line.lanes and len(layout.components(layout.names[f] for f in families)) <= line.bins

    def _read(self, report: Entry) -> tuple[frozenset[int], float]:
        return self._layout.numbered(cast(LineMounted, report.event).families), int(report.at) - self._shift.start

    def _thaw(self, name: str, slots: Sequence[Slot], reason: str) -> None:
        for slot in slots:
            if self._same_shift and slot.start < self._until:
                moment = local(self._shift.start + int(slot.start), self._layout.settings.timezone)
                self.thawed.append(Thawed(order=None, operation=f"the changeover of {name} at {moment}", reason=reason))


def _in_force(slots: Sequence[Slot], moment: float) -> list[Slot]:
    """Those that have begun by then, and the first at least."""
    return [slot for k, slot in enumerate(slots) if not k or slot.start <= moment]
