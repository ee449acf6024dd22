"""A shop's shifts, lines and families as the solver knows them, and the way back to a plan's rows."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.lines import LinePlan, LinesSettings, Slot
from daemon.contract.values import DAY
from daemon.shops import windows
from daemon.shops.outages import Downtime
from daemon.shops.working_time import WorkingTime
from solvers import Floats
from solvers import lines as solver


class Shift(NamedTuple):
    start: int
    end: int


class Standing(NamedTuple):
    """What a line's plan must begin with, in seconds from the shift's start."""

    fixed: Sequence[solver.Slot] = ()
    free_from: float = 0


class LinesLayout:
    def __init__(self, settings: LinesSettings, working_time: WorkingTime | None = None) -> None:
        """Without `working_time`, the lines work to the config's calendars alone."""
        self.settings, self.setup_time = settings, math.ceil(settings.setup_time)
        self.working_time = working_time or WorkingTime(settings, {})
        self.names = list(settings.families)
        self.family = {name: f for f, name in enumerate(self.names)}

    def shifts(self, after: float) -> Iterator[Shift]:
        """Yields the shifts from the one that is under way, or else the next.

        Where two overlap, the later starts as the earlier ends. Added time that follows a shift at once lengthens it,
        and any other is a shift of its own.
        """
        added = windows.union([(own.from_, own.until) for own in self.working_time.published(int(after) - 2 * DAY)])
        last, held_back = 0, None
        for end in self.working_time.calendars.shift_ends(after - 2 * DAY):
            between = np.clip(added, last, max(last, end.began)).astype(int).tolist()
            extra = [Shift(start, until) for start, until in between if start < until]
            if held_back and extra and extra[0].start == held_back.end and extra[0].end - held_back.start <= DAY:
                held_back = held_back._replace(end=extra.pop(0).end)
            days = (Shift(t, min(t + DAY, own.end)) for own in extra for t in range(own.start, own.end, DAY))
            yield from (shift for shift in (held_back, *days) if shift and shift.end > after)
            held_back = Shift(max(end.began, last), end.at) if end.at > last else None
            last = end.at

    def working(self, downtimes: Sequence[Downtime], now: int, until: int) -> list[Floats]:
        """By line, on the clock, from now to at least `until`."""
        found = []
        for name, shifts in self.working_time.of_machines(now, until).items():
            own = (down for down in downtimes if down.machine == name)
            holes = [(down.start, down.expected_end(now, self.settings.repair_time)) for down in own]
            found.append(windows.without(shifts, holes))
        return found

    def problem(
        self,
        shift: Shift,
        now: int,
        working: Sequence[Floats],
        standing: Sequence[Standing],
        lots: Sequence[solver.Lot],
    ) -> solver.Problem:
        settings = self.settings
        lines = [
            solver.Line(
                line.lanes, line.bins, line.rate, (rows[rows[:, 0] < shift.end] - shift.start).tolist(), *stands
            )
            for line, rows, stands in zip(settings.lines.values(), working, standing, strict=True)
        ]
        return solver.Problem(
            shift=shift.end - shift.start,
            setup_time=self.setup_time,
            lines=lines,
            families=[solver.Family(family.components, family.demand) for family in settings.families.values()],
            backlog=lots,
            max_families=settings.max_families_per_line or len(self.names),
            high_runners=settings.high_runners,
            now=max(0, now - shift.start),
            swap_cost=settings.swap_cost,
            age_cost=settings.age_cost,
        )

    def components(self, families: Iterable[str]) -> set[str]:
        return {part for name in families for part in self.settings.families[name].components}

    def numbered(self, families: Iterable[str]) -> frozenset[int]:
        """Without those that the config no longer has."""
        return frozenset(self.family[name] for name in families if name in self.family)

    def slots_of(self, rows: Iterable[Slot], shift_start: int) -> list[solver.Slot]:
        return [solver.Slot(row.start - shift_start, self.numbered(row.families), row.reported) for row in rows]

    def schedule_of(self, rows: Sequence[LinePlan], shift_start: int) -> solver.Schedule:
        by_name, names = {row.line: row for row in rows}, self.settings.lines
        slots = [self.slots_of(by_name[name].slots, shift_start) if name in by_name else [] for name in names]
        shares = [[by_name[name].shares.get(f, 0) if name in by_name else 0 for f in self.names] for name in names]
        return solver.Schedule(slots, np.array(shares, float))

    def rows(self, shift: Shift, result: solver.Result, filled: Sequence[bool]) -> list[LinePlan]:
        """A line that is `filled` was empty, so its first slot says what to put on."""
        shares = np.round(result.schedule.shares, 4)
        shares[shares.argmax(axis=0), np.arange(len(self.names))] += shares.any(axis=0) - shares.sum(axis=0)
        return [
            LinePlan(
                line=name,
                shares={self.names[f]: round(float(shares[n, f]), 4) for f in np.flatnonzero(shares[n])},
                slots=list(self._slots(shift, result.schedule.slots[n], filled[n])),
                utilisation=round(float(result.utilisation[n]), 4),
            )
            for n, name in enumerate(self.settings.lines)
        ]

    def _slots(self, shift: Shift, slots: Sequence[solver.Slot], filled: bool) -> Iterator[Slot]:
        starts, before = [shift.start + math.floor(slot.start + 1e-6) for slot in slots], set[str]()
        for k, (slot, start, end) in enumerate(zip(slots, starts, [*starts[1:], shift.end], strict=True)):
            families = [self.names[f] for f in sorted(slot.families)]
            before = set(families) if slot.found or not (k or filled) else before
            had, needed = self.components(before), self.components(families)
            yield Slot(
                start=start,
                end=end,
                families=families,
                chassis_on=sorted(set(families) - before),
                chassis_off=sorted(before - set(families)),
                components_on=sorted(needed - had),
                components_off=sorted(had - needed),
                reported=slot.found,
            )
            before = set(families)
