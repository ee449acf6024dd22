"""Decides which work is frozen, and which of it the facts have thawed.

Work that the last settled plan starts within the frozen window keeps its machine, its release time and its order among
the frozen work. It is thawed, and so may move, when the facts rule that out or call for an earlier start.
docs/assembly.md lists the cases.
"""

from collections.abc import Mapping, Sequence
from typing import cast

from daemon.contract.assembly import AssemblyPlan, Row
from daemon.contract.events import ShiftAdded
from daemon.contract.messages import Thawed
from daemon.shops.assembly import pins
from daemon.shops.assembly.problem_builder import AssemblyProblemBuilder
from daemon.shops.assembly.warm_start import schedule_from
from solvers.assembly import readiness, timetable

#: The start and end of some outages, by machine.
OutageSpans = Mapping[str, Sequence[tuple[int, int]]]


def meets_outage(row: Row, outages: OutageSpans, now: int) -> bool:
    """Returns whether a row overlaps an outage of its machine. A row whose start has passed is taken to start now."""
    overdue = max(0, now - row.start)
    spans = outages.get(row.machine or "", ())
    return any(start < row.end + overdue and row.start + overdue < end for start, end in spans)


class FrozenWindow:
    """A division of the work in the frozen window into that which is still `frozen` and that which is `thawed`."""

    def __init__(
        self,
        builder: AssemblyProblemBuilder,
        settled: AssemblyPlan | None,
        until: int,
        already_thawed: Sequence[Thawed],
    ) -> None:
        """Freezes the unstarted work that the settled plan starts before `until`, and then thaws what has to be.

        `already_thawed` is what repairs have thawed since that plan. It stays thawed, for the same reasons.
        """
        self._builder = builder
        self._until = until
        #: The settled plan's row for each frozen operation, in that plan's order.
        self.frozen: dict[int, Row] = {}
        #: The step and the reason for each thawed operation, as a plan publishes them.
        self.thawed: dict[int, Thawed] = {}
        if settled is None:
            return
        for row in settled.operations:
            if row.start < until and row.state == "planned":
                i = builder.operation_to_plan((row.order, row.operation))
                if i is not None:
                    self.frozen[i] = row
        for thawed in already_thawed:
            i = builder.operation_of.get((thawed.order or "", thawed.operation))
            if i in self.frozen:
                self._thaw(i, thawed.reason)
        self._thaw_all(self._could_start_sooner(settled.seq))
        self._thaw_all(pins.thawed_by_new_pins(builder, self.frozen, settled))
        self._thaw_infeasible(builder.availability.outages_changed_since(settled.seq))
        # Thawing changes the times of the work that stays frozen, so these two tests are repeated until none fails.
        while self.frozen and (self._thaw_late() or self._thaw_all(pins.in_pinned_slots(builder, self.frozen))):
            self._thaw_infeasible(outages={})

    def _thaw(self, i: int, reason: str) -> None:
        row = self.frozen.pop(i)
        self.thawed[i] = Thawed(order=row.order, operation=row.operation, reason=reason)

    def _thaw_all(self, thaws: pins.Thaws) -> bool:
        """Thaws those operations one by one, and returns whether there were any."""
        count = len(self.thawed)
        for i, reason in thaws:
            self._thaw(i, reason)
        return len(self.thawed) > count

    def _step_id(self, i: int) -> str:
        key = self._builder.keys[i]
        return key[1] if key else ""

    def _could_start_sooner(self, settled_seq: int) -> pins.Thaws:
        """Yields the frozen work whose order may or must start sooner, or whose release keeps it out of a new shift."""
        now = self._builder.now
        working_time = self._builder.availability.working_time
        added = [cast(ShiftAdded, entry.event) for entry in working_time.added if entry.seq > settled_seq]
        new_shifts = [(max(shift.from_, now), working_time.machines_of(shift)) for shift in added if shift.until > now]
        for i, row in list(self.frozen.items()):
            news = self._builder.open_orders[row.order].news
            if news.expedited > settled_seq:
                yield i, "its order is wanted sooner, or may start sooner"
            elif news.enlarged > settled_seq and row.release > now:
                yield i, "its order has become more work"
            elif any(row.machine in machines and begins < row.release for begins, machines in new_shifts):
                yield i, f"a shift was added for {row.machine}"

    def _thaw_infeasible(self, outages: OutageSpans) -> None:
        """Thaws work that has lost its machine, meets one of the outages, may not start yet, or needs unfrozen work."""
        builder = self._builder
        fixed = {i for i, running in enumerate(builder.problem.running.tolist()) if running}
        for i, row in list(self.frozen.items()):
            operation = builder.problem.operations[i]
            if builder.station_for(i, row.machine) is None:
                self._thaw(i, "it was pinned" if builder.step_of(i).pin else "its order now has it done elsewhere")
            elif meets_outage(row, outages, builder.now):
                self._thaw(i, f"{row.machine} is down")
            elif operation.not_before > max(0, row.start - builder.now):
                is_on_hold = builder.open_orders[row.order].hold is not None
                self._thaw(i, "its order is on hold" if is_on_hold else "its material comes later")
            elif movable := [other for other in operation.after if not self._stays_in_place(other, fixed)]:
                self._thaw(i, f"it needs {self._step_id(movable[0])}, which is being replanned")
            else:
                fixed.add(i)

    def _stays_in_place(self, i: int, fixed: set[int]) -> bool:
        """Returns whether an operation is `fixed`, or is the rest of work under way whose predecessors stay put."""
        if i in fixed:
            return True
        if i not in self._builder.continuations:
            return False
        return all(self._stays_in_place(other, fixed) for other in self._builder.problem.operations[i].after)

    def _thaw_late(self) -> bool:
        """Thaws work whose predecessor will miss its whole slot, and returns whether there was any.

        A predecessor that is less late only shifts it. A slot counts as no longer than the window, and as no shorter
        than `drift_tolerance`.
        """
        builder = self._builder
        tolerance = builder.layout.settings.drift_tolerance
        schedule = schedule_from(builder, (), self.frozen)
        times = timetable(builder.problem, schedule)
        inputs = readiness(builder.problem, schedule, times)
        inputs_ready = (inputs.inputs_ready + builder.now).tolist()
        last_predecessor = inputs.last_predecessor.tolist()
        waits_for = times.waits_for.tolist()
        # These are thawed in this pass, or wait for work that is. Their times no longer hold, so their successors are
        # left for the next pass to judge.
        outdated: set[int] = set()
        for i, row in list(self.frozen.items()):
            latest = last_predecessor[i]
            if latest >= 0 and latest not in outdated:
                allowed_delay = max(tolerance, min(row.end - row.start, self._until - builder.now))
                if inputs_ready[i] - max(row.start, builder.now) > allowed_delay:
                    self._thaw(i, f"its input {self._step_id(latest)} is late")
                    outdated.add(i)
            if waits_for[i] in outdated:
                outdated.add(i)
        return bool(outdated)
