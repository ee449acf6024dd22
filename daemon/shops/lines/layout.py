"""Translates a shop's shifts, lines and families into the solver's terms, and its schedules back into a plan's rows.

The shop uses names, and instants in seconds since the epoch. The solver uses indices in the order of the config, and
seconds from the shift's start.
"""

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

#: Shifts are listed from this far back, which takes in the one that is under way and the one before it.
LOOK_BACK = 2 * DAY
#: A plan gives shares and utilisations to this many decimal places.
DECIMALS = 4
#: A start that is this little short of a whole second counts as that second, and is not rounded down.
ROUNDING_ERROR = 1e-6


class ShiftSpan(NamedTuple):
    """The instants at which one shift starts and ends."""

    start: int
    end: int


class FixedSlots(NamedTuple):
    """The part of a line's schedule that the solver may not change, in seconds from the shift's start."""

    #: The schedule must begin with these. There are none if the line is empty.
    slots: Sequence[solver.Slot] = ()
    #: No further changeover may start before this.
    free_from: float = 0


class LinesLayout:
    """A shop's lines, families and working time, with the conversions to and from the solver's terms.

    Attributes:
        setup_time: The config's setup time, rounded up to whole seconds.
        family_names: The name of each of the solver's families.
        family_index: The solver's index of each family, by name.
    """

    def __init__(self, settings: LinesSettings, working_time: WorkingTime | None = None) -> None:
        """Without `working_time`, the lines work to the config's calendars alone."""
        self.settings = settings
        self.setup_time = math.ceil(settings.setup_time)
        self.working_time = working_time or WorkingTime(settings, {})
        self.family_names = list(settings.families)
        self.family_index = {name: index for index, name in enumerate(self.family_names)}

    def shifts(self, after: float) -> Iterator[ShiftSpan]:
        """Yields the shifts without end, from the one that is under way at `after`, or else the next.

        Where two overlap, the later starts as the earlier ends. Added time that follows a shift at once lengthens it,
        up to a day in all. Any other added time is a shift of its own, or several of at most a day each.
        """
        added_shifts = self.working_time.published(int(after) - LOOK_BACK)
        added_time = windows.union([(added.from_, added.until) for added in added_shifts])
        previous_end = 0
        # A calendar's shift is held back until the gap after it is known, because added time may lengthen it.
        held_back: ShiftSpan | None = None
        for shift_end in self.working_time.calendars.shift_ends(after - LOOK_BACK):
            start = max(shift_end.began, previous_end)
            in_gap = np.clip(added_time, previous_end, start).astype(int).tolist()
            extra = [ShiftSpan(opens, closes) for opens, closes in in_gap if opens < closes]
            if held_back and extra and extra[0].start == held_back.end and extra[0].end - held_back.start <= DAY:
                held_back = held_back._replace(end=extra.pop(0).end)
            yield from (shift for shift in (held_back, *_cut_into_days(extra)) if shift and shift.end > after)
            held_back = ShiftSpan(start, shift_end.at) if shift_end.at > previous_end else None
            previous_end = shift_end.at

    def working(self, downtimes: Sequence[Downtime], now: int, until: int) -> list[Floats]:
        """Returns each line's working time less its outages, as windows of instants from `now` to at least `until`."""
        by_line = []
        for name, shifts in self.working_time.of_machines(now, until).items():
            outages = [
                (downtime.start, downtime.expected_end(now, self.settings.repair_time))
                for downtime in downtimes
                if downtime.machine == name
            ]
            by_line.append(windows.without(shifts, outages))
        return by_line

    def problem(
        self,
        shift: ShiftSpan,
        now: int,
        working: Sequence[Floats],
        fixed_slots: Sequence[FixedSlots],
        lots: Sequence[solver.Lot],
    ) -> solver.Problem:
        """Returns the solver's problem for the rest of a shift. `working` and `fixed_slots` are by line."""
        settings = self.settings
        lines = []
        for line, line_windows, fixed in zip(settings.lines.values(), working, fixed_slots, strict=True):
            in_shift = line_windows[line_windows[:, 0] < shift.end] - shift.start
            lines.append(solver.Line(line.lanes, line.bins, line.rate, in_shift.tolist(), fixed.slots, fixed.free_from))
        return solver.Problem(
            shift=shift.end - shift.start,
            setup_time=self.setup_time,
            lines=lines,
            families=[solver.Family(family.components, family.demand) for family in settings.families.values()],
            backlog=lots,
            max_families=settings.max_families_per_line or len(self.family_names),
            high_runners=settings.high_runners,
            now=max(0, now - shift.start),
            swap_cost=settings.swap_cost,
            age_cost=settings.age_cost,
        )

    def components(self, families: Iterable[str]) -> set[str]:
        """Returns the components that any of those families needs."""
        return {component for name in families for component in self.settings.families[name].components}

    def family_indices(self, families: Iterable[str]) -> frozenset[int]:
        """Returns the solver's indices of those families, and leaves out any that the config does not have."""
        return frozenset(self.family_index[name] for name in families if name in self.family_index)

    def solver_slots(self, slots: Iterable[Slot], shift_start: int) -> list[solver.Slot]:
        """Returns a plan's slots in the solver's terms, with times that count from `shift_start`."""
        return [
            solver.Slot(slot.start - shift_start, self.family_indices(slot.families), found=slot.reported)
            for slot in slots
        ]

    def solver_schedule(self, rows: Sequence[LinePlan], shift_start: int) -> solver.Schedule:
        """Returns a plan's rows as a schedule. A line of the config that the plan lacks gets no slot and no share."""
        row_of = {row.line: row for row in rows}
        slots: list[list[solver.Slot]] = [[] for _ in self.settings.lines]
        shares = np.zeros((len(self.settings.lines), len(self.family_names)))
        for line, name in enumerate(self.settings.lines):
            if name in row_of:
                slots[line] = self.solver_slots(row_of[name].slots, shift_start)
                shares[line] = [row_of[name].shares.get(family, 0) for family in self.family_names]
        return solver.Schedule(slots, shares)

    def plan_rows(self, shift: ShiftSpan, result: solver.Result, began_empty: Sequence[bool]) -> list[LinePlan]:
        """Returns a plan's row for each line. If a line `began_empty`, its first slot lists what to put on."""
        shares = np.round(result.schedule.shares, DECIMALS)
        # Each family's largest share takes up the rounding error, so that its shares still add up to 1.
        rounding_error = shares.any(axis=0) - shares.sum(axis=0)
        shares[shares.argmax(axis=0), np.arange(len(self.family_names))] += rounding_error
        return [
            LinePlan(
                line=name,
                shares={
                    self.family_names[family]: round(float(shares[line, family]), DECIMALS)
                    for family in np.flatnonzero(shares[line])
                },
                slots=list(self._plan_slots(shift, result.schedule.slots[line], began_empty[line])),
                utilisation=round(float(result.utilisation[line]), DECIMALS),
            )
            for line, name in enumerate(self.settings.lines)
        ]

    def _plan_slots(self, shift: ShiftSpan, slots: Sequence[solver.Slot], began_empty: bool) -> Iterator[Slot]:
        """Yields one line's slots as a plan has them: in whole seconds, and with the parts that each one swaps."""
        starts = [shift.start + math.floor(slot.start + ROUNDING_ERROR) for slot in slots]
        ends = [*starts[1:], shift.end]
        previous = set[str]()
        for k, (slot, start, end) in enumerate(zip(slots, starts, ends, strict=True)):
            families = [self.family_names[family] for family in sorted(slot.families)]
            needs_no_swap = slot.found or (k == 0 and not began_empty)
            if needs_no_swap:
                previous = set(families)
            components_before = self.components(previous)
            components = self.components(families)
            yield Slot(
                start=start,
                end=end,
                families=families,
                chassis_on=sorted(set(families) - previous),
                chassis_off=sorted(previous - set(families)),
                components_on=sorted(components - components_before),
                components_off=sorted(components_before - components),
                reported=slot.found,
            )
            previous = set(families)


def _cut_into_days(shifts: Iterable[ShiftSpan]) -> Iterator[ShiftSpan]:
    """Yields the shifts, with any that is longer than a day cut into whole days and a rest."""
    for shift in shifts:
        for start in range(shift.start, shift.end, DAY):
            yield ShiftSpan(start, min(start + DAY, shift.end))
