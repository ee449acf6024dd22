"""What stands on each line: the last settled plan up to now and through the window, unless the facts say otherwise."""

from collections.abc import Sequence
from typing import cast

from daemon.contract.events import Entry
from daemon.contract.lines import LineMounted, LinesPlan
from daemon.contract.messages import Thawed
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.lines.layout import Layout, Shift, Standing
from solvers.compiled import Floats
from solvers.lines import Slot

#: The seconds by which a report may be older than that and still count.
GRACE = 3600


class Freeze:
    def __init__(
        self,
        layout: Layout,
        shift: Shift,
        now: int,
        until: int,
        settled: LinesPlan | None,
        reports: Sequence[Entry],
        working: Sequence[Floats],
    ) -> None:
        self._layout, self._shift, self._settled, self._now = layout, shift, settled, now - shift.start
        self._same_shift = settled is not None and settled.shift_start == shift.start
        # Whatever the window, a crew gets one setup time of notice.
        self._soonest = self._now + layout.setup_time
        self._until = max(self._soonest, until - shift.start) if self._same_shift else self._soonest
        latest = {cast(LineMounted, entry.event).line: entry for entry in sorted(reports, key=lambda entry: entry.when)}
        # A report from before the settled plan's shift has been overtaken by that shift's changeovers.
        seq, since = (settled.seq, min(settled.shift_start, settled.as_of)) if settled else (0, 0)
        self._news = {name: entry for name, entry in latest.items() if entry.seq > seq and entry.at >= since - GRACE}
        self.thawed: list[Thawed] = []
        self.standing = [self._line(name, rows) for name, rows in zip(layout.settings.lines, working, strict=True)]

    def _line(self, name: str, working: Floats) -> Standing:
        slots, free_from = self._planned(name), self._until
        if name in self._news:
            slots, undone = self._corrected(slots, self._news[name])
            if undone is not None:
                self._thaw(name, undone, f"{name} has other families on its lanes")
                free_from = self._soonest
        past = [slot for slot in slots if slot.start <= max(0, self._now)]
        frozen = [slot for slot in slots[len(past) :] if slot.start < self._until]
        for k, slot in enumerate(frozen):
            if reason := self._obstacle(name, slot, working):
                self._thaw(name, frozen[k:], reason)
                frozen, free_from = frozen[:k], self._soonest
                break
        return Standing(past + frozen if any(slot.families for slot in past + frozen) else (), free_from)

    def _planned(self, name: str) -> list[Slot]:
        settled = self._settled
        if not (settled and (rows := next((row.slots for row in settled.lines if row.line == name), None))):
            return []
        if self._same_shift:
            return self._layout.slots_of(rows, self._shift.start)
        return [Slot(0, self._layout.numbered(rows[-1 if settled.shift_start < self._shift.start else 0].families))]

    def _corrected(self, slots: list[Slot], report: Entry) -> tuple[list[Slot], list[Slot] | None]:
        """The slots with the report in its place and, if it is no step of the plan, those that it undoes."""
        families = self._layout.numbered(cast(LineMounted, report.event).families)
        at = max(0, min(self._now, int(report.at) - self._shift.start))
        if not any(slot.families for slot in slots):
            return [Slot(0, families)], None
        before, after = [slot for slot in slots if slot.start <= at], [slot for slot in slots if slot.start > at]
        if before[-1].families == families:
            return slots, None
        before = [*(slot for slot in before if slot.start < at), Slot(at, families, found=at > 0)]
        if after and after[0].families == families:
            return before + after[1:], None
        return before, after

    def _obstacle(self, name: str, slot: Slot, working: Floats) -> str | None:
        layout, line = self._layout, self._layout.settings.lines[name]
        if not windows.is_open(working, self._shift.start + slot.start):
            return f"{name} is down"
        fits = len(layout.components(layout.names[f] for f in slot.families)) <= line.bins
        return None if fits and len(slot.families) <= line.lanes else f"{name} no longer has room for it"

    def _thaw(self, name: str, slots: Sequence[Slot], reason: str) -> None:
        for slot in slots:
            if self._now < slot.start < self._until:
                moment = local(self._shift.start + int(slot.start), self._layout.settings.timezone)
                self.thawed.append(Thawed(order=None, operation=f"the changeover of {name} at {moment}", reason=reason))
