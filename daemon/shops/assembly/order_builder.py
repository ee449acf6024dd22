"""Works out how far the shop floor has come with an assembly order, from the events in its history.

It reads each step's own reports (`reports`), passes the good pieces on from step to step (`pieces`), and then adds what
follows for one step from the reports of others (`inference`).
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from daemon.contract.assembly import AssemblyOrderCreated, OperationEvent
from daemon.contract.events import Entry, OrderHeld
from daemon.contract.routings import Operation, inputs_of
from daemon.shops.assembly import inference
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.pieces import Addition, PieceLedger
from daemon.shops.assembly.plausibility import finished_too_soon, may_be_running
from daemon.shops.assembly.progress import FinishBasis, PieceCount, Progress
from daemon.shops.assembly.reports import Lot, ReportSummary, read_reports
from daemon.shops.assembly.routing import (
    Step,
    for_pieces_left,
    is_milestone,
    ordered_pieces,
    resized,
    stated_work,
    stations_of,
)
from daemon.shops.order_status import Closure
from daemon.shops.orders import OrderHistory, When

#: By step id, all that the step's last summary depended on, and that summary.
SummaryCache = dict[str, tuple[object, ReportSummary]]


class OrderBuilder:
    """A builder that works out one `Order` from a history. Each builder can be used once."""

    def __init__(
        self,
        history: OrderHistory[AssemblyOrderCreated],
        routing: Mapping[str, Step],
        layout: AssemblyLayout,
        placements: Mapping[int, str],
        cache: SummaryCache,
    ) -> None:
        """Prepares to build the order.

        Args:
            history: The order's events and terms.
            routing: Its steps for the whole quantity, as if nothing had been reported.
            layout: The shop's stations.
            placements: The machine that was assumed for each report that named none, by the report's seq.
            cache: The summaries of earlier builds, which this one updates. One more report leaves most as they were.
        """
        self.history = history
        self.layout = layout
        self.placements = placements
        self.operations = {operation.id: operation for operation in history.terms.operations}
        #: After `build`, the moment at which time alone will complete another milestone. It is infinite if none will.
        self.next_milestone = math.inf
        self._routing = routing
        self._cache = cache
        self._additions = _additions(history.versions)
        self._steps = dict(routing)
        self._summaries: dict[str, ReportSummary] = {}
        #: The progress of each step by its own reports alone.
        self._reported: dict[str, Progress] = {}
        self._pieces: dict[str, PieceCount] = {}
        self._remakes: frozenset[str] = frozenset()

    def build(self, now: int) -> Order:
        """Returns the order. The shop's time, `now`, matters only for milestones."""
        history = self.history
        steps = self._steps
        units = self._read_reports()

        added_at = {name: addition.at for name, addition in self._additions.items()}
        progress = inference.with_predecessors_done(steps, self._reported, added_at, self._is_implausible)
        milestones = self._earliest_milestone_times(added_at)
        if milestones:
            progress, self.next_milestone = inference.with_milestones_done(steps, progress, milestones, now)
        self._count_inferred_work(progress)
        self._count_pieces_seen_downstream(progress)

        done = {name for name, state in progress.items() if state.finish}
        closure = history.closure
        if closure:
            progress = {name: state.stopped_at(closure.at) for name, state in progress.items()}
        elif units and len(done) == len(steps):
            closure = self._inferred_delivery(progress)
        unpinned = self._apply_pins(progress)
        return Order(
            terms=history.terms,
            steps=steps,
            progress=progress,
            pieces=self._pieces,
            units=units,
            closure=closure,
            hold=history.hold,
            opens=history.opens,
            news=history.news,
            waiting_for=inference.unfinished_upstream(steps, done),
            summaries=self._summaries,
            remakes=self._remakes,
            unpinned=unpinned,
            unplaced=[(name, run) for name, state in progress.items() for run in state.runs if run.station is None],
        )

    def predecessor_under_way(self, step: Step, at: float) -> bool:
        """Returns whether any of the nearest steps upstream that have been reported on may be running at that time."""
        upstream = list(step.after)
        for name in upstream:  # The list grows as it is walked.
            if name not in self._reported:
                upstream += (earlier for earlier in self._steps[name].after if earlier not in upstream)
            elif may_be_running(self._steps[name], self._summaries[name], at, self.layout):
                return True
        return False

    def _read_reports(self) -> int:
        """Reads the reports of every step, predecessors first, and returns the good units that the order will have."""
        by_step: dict[str, list[Entry]] = defaultdict(list)
        holds: list[Entry] = []
        for entry in self.history.entries:
            if isinstance(entry.event, OperationEvent):
                by_step[entry.event.operation].append(entry)
            elif isinstance(entry.event, OrderHeld):
                holds.append(entry)
        if not by_step:
            return self.history.terms.quantity or 1
        ledger = self._new_ledger()
        for name, step in self._routing.items():
            entries = by_step.get(name, [])
            if entries and holds:
                entries = sorted(entries + holds, key=lambda entry: entry.when)
            received = ledger.receives(name) if ledger else step.pieces
            self._read_step(step, entries, received)
            if ledger:
                is_done = name in self._reported and self._reported[name].finish is not None
                ledger.record(name, self._pieces[name], is_done)
        if not ledger:
            return int(self._has_its_one_unit())
        units = ledger.units_out(self._formerly_feeding())
        self._remakes = frozenset(ledger.remakes)
        return units

    def _new_ledger(self) -> PieceLedger | None:
        """Returns an empty ledger for the order's pieces, or None if the order has no quantity."""
        quantity = self.history.terms.quantity
        if not quantity:
            return None
        was_lowered = any((terms.quantity or 0) > quantity for _, terms in self.history.versions)
        return PieceLedger(quantity, self.operations, self._routing, self._additions, was_lowered)

    def _has_its_one_unit(self) -> bool:
        """Returns False if a step of an order without a quantity made nothing good, and none has been added since."""
        lost_at = [state.last_report for name, state in self._reported.items() if self._summaries[name].nothing_good]
        return not lost_at or any(addition.at >= max(lost_at) for addition in self._additions.values())

    def _read_step(self, step: Step, entries: Sequence[Entry], received: int | None) -> None:
        """Notes a step's summary, progress and pieces, and shortens it if fewer pieces reach it than were ordered."""
        name = step.id
        progress = None
        count = None
        if entries:
            summary = self._summaries[name] = self._summary(step, entries, received)
            progress = summary.progress
            count = summary.pieces
        if progress:
            self._reported[name] = progress
        if received is None or step.pieces is None:
            return
        if count is None:
            count = PieceCount(received, 0, 0, min(received, step.pieces), received)
        self._pieces[name] = count
        lot_size = max(received, count.good + count.left)
        # A step that has been reported on is real, even if its predecessor's count says that nothing reached it.
        if lot_size < step.pieces and (lot_size or not progress):
            self._steps[name] = resized(step, self.operations[name], self.layout, lot_size)

    def _summary(self, step: Step, entries: Sequence[Entry], received: int | None) -> ReportSummary:
        """Returns the summary of a step's reports, from the cache if nothing that it depends on has changed."""
        # Versions are compared by identity first, so this is quick as long as the terms have not changed.
        key = entries, received, self.history.versions, [self.placements.get(entry.seq) for entry in entries]
        cached_key, summary = self._cache.get(step.id, (None, None))
        if summary is None or cached_key != key:
            context = _StepInOrder(self, step, received)
            summary = read_reports(entries, self.layout, context)
            # The key does not cover other steps, so a summary that depends on them must not match next time.
            self._cache[step.id] = (None if context.asked_about_predecessors else key), summary
        return summary

    def _formerly_feeding(self) -> set[str]:
        """Returns the reported steps that fed others in the order's first version, if it has had steps added since."""
        if not self._additions:
            return set()
        _, first_terms = self.history.versions[0]
        predecessors = inputs_of(first_terms.operations)
        return {name for after in predecessors.values() for name in after if name in self._reported}

    def _is_implausible(self, name: str) -> bool:
        """Returns whether a step's own reports finish it sooner than it can have been done."""
        arrived = int(self.history.created.at)
        return finished_too_soon(name, self._steps, self._summaries, arrived, self.layout) is not None

    def _count_inferred_work(self, progress: Mapping[str, Progress]) -> None:
        """Credits each step that is only inferred to be done with the pieces that were ordered at the time."""
        for name, count in self._pieces.items():
            finish = progress[name].finish if name in progress else None
            if finish and finish.basis in (FinishBasis.LATER_WORK, FinishBasis.MILESTONE):
                terms = self.history.terms_at(finish.report.when) if finish.report else self.history.terms
                wanted = ordered_pieces(self.operations[name], terms) or count.received
                good = max(count.good, min(count.good + count.left, wanted))
                self._pieces[name] = count._replace(good=good, left=0)

    def _count_pieces_seen_downstream(self, progress: Mapping[str, Progress]) -> None:
        """Credits each unreported step with the pieces that unfinished later steps have handled, but never its last."""
        if not (self.history.terms.quantity and self._pieces):
            return
        units_seen: dict[str, int] = {}
        for name, step in reversed(self._steps.items()):
            operation = self.operations[name]
            if operation.quantity is not None or name in self._additions:
                continue
            count = self._pieces[name]
            seen = units_seen.get(name, 0)
            if name in progress:
                if progress[name].finish:
                    continue
                seen = max(seen, (count.good + count.scrap) // operation.per_unit)
            elif seen and count.left > 1:
                left = max(1, count.left - seen * operation.per_unit)
                self._pieces[name] = count._replace(good=count.left - left, left=left)
                self._steps[name] = for_pieces_left(step, left)
            if seen:
                for predecessor in step.after:
                    units_seen[predecessor] = max(seen, units_seen.get(predecessor, 0))

    def _earliest_milestone_times(self, added_at: Mapping[str, float]) -> dict[str, int]:
        """Returns the moment before which each milestone cannot be reached. A held order reaches none."""
        history = self.history
        if history.is_held:
            return {}
        earliest = {}
        for name, step in self._routing.items():
            if step.modes and not step.modes[0].mean and is_milestone(self.operations[name]):
                pin = self._summaries[name].pin if name in self._summaries else None
                pinned_start = (pin and pin.start) or 0
                arrived = 0 if step.after else history.created.at
                earliest[name] = int(max(history.opens, step.not_before, pinned_start, added_at.get(name, 0), arrived))
        return earliest

    def _inferred_delivery(self, progress: Mapping[str, Progress]) -> Closure:
        """Returns the delivery of an order whose steps are all done, which is when the last of them ended."""
        last = max(self._reported, key=lambda name: self._reported[name].ended or 0, default=None)
        is_plausible = last is None or self._reported[last].finish is None or not self._is_implausible(last)
        delivered_at = max(state.ended or 0 for state in progress.values())
        return Closure("delivered", delivered_at, self.history.terms.due, is_plausible)

    def _apply_pins(self, progress: Mapping[str, Progress]) -> dict[str, Step]:
        """Ties each step that is still to be planned to its pin, and returns those steps as they were."""
        unpinned = {}
        for name, summary in self._summaries.items():
            if summary.pin is None:
                continue
            step = self._steps[name]
            state = progress.get(name)
            if step.pieces != 0 and not (state and (state.finish or state.is_under_way)):
                unpinned[name] = step
                station = self.layout.number.get(summary.pin.machine or "")
                if station is not None:
                    step = step.on_station(station)
                self._steps[name] = step._replace(pin=summary.pin)
        return unpinned


class _StepInOrder:
    """A `StepContext` that answers for one step from the order that is being built."""

    def __init__(self, builder: OrderBuilder, step: Step, received: int | None) -> None:
        self._builder = builder
        self._history = builder.history
        self._step = step
        self._received = received
        self.family = step.family
        self.asked_about_predecessors = False

    def lot(self, when: When | None) -> Lot | None:
        """Returns the step's lot. The pieces that reached it earlier are estimated from those that do now."""
        received = self._received
        wanted = self._step.pieces
        if received is None or wanted is None:
            return None
        if when is None:
            return Lot(received, wanted)
        operation, terms = self._as_it_was(when)
        wanted_then = ordered_pieces(operation, terms) or wanted
        if received == wanted:
            # Where all that is ordered now reaches it, so did all that was ordered then.
            return Lot(wanted_then, wanted_then)
        if wanted_then < wanted:
            return Lot(min(received, wanted_then), wanted_then)
        return Lot(received, wanted_then)

    def added_work(self, when: When) -> float:
        """Returns the step's stated time under the present terms, less that under the terms of that time."""
        operation_then, terms_then = self._as_it_was(when)
        work_now = stated_work(self._builder.operations[self._step.id], self._history.terms)
        return work_now - stated_work(operation_then, terms_then)

    def assumed_station(self, entry: Entry) -> int | None:
        """Returns the station that was stored for the report, or else the only one that could do the step then."""
        layout = self._builder.layout
        stored = layout.number.get(self._builder.placements.get(entry.seq, ""))
        if stored is not None:
            return stored
        stations = [mode.machine for mode in self._step.modes]
        operation, terms = self._as_it_was(entry.when)
        if terms is not self._history.terms:
            stations = stations_of(operation, layout) or stations
        return stations[0] if len(stations) == 1 else None

    def predecessor_under_way(self, at: float) -> bool:
        """Passes the question on to the builder, and notes that the step's summary depends on other steps."""
        self.asked_about_predecessors = True
        return self._builder.predecessor_under_way(self._step, at)

    def _as_it_was(self, when: When) -> tuple[Operation, AssemblyOrderCreated]:
        """Returns the step's operation and the order's terms then. If they lacked it, it is the present operation."""
        terms = self._history.terms_at(when)
        present = self._builder.operations[self._step.id]
        if terms.operations is self._history.terms.operations:
            return present, terms
        return next((operation for operation in terms.operations if operation.id == present.id), present), terms


def _additions(versions: Sequence[tuple[When, AssemblyOrderCreated]]) -> dict[str, Addition]:
    """Returns the ids of the operations that the order did not have at first, with the change that brought each."""
    if len(versions) == 1:
        return {}
    _, first_terms = versions[0]
    original = {operation.id for operation in first_terms.operations}
    additions: dict[str, Addition] = {}
    for (_, old_terms), ((at, seq), new_terms) in pairwise(versions):
        if new_terms.operations is not old_terms.operations:
            old = _fixed_quantities(old_terms)
            new = _fixed_quantities(new_terms)
            splits = any(name not in new or new[name] < old[name] for name in old)
            for name in new.keys() - original:
                additions.setdefault(name, Addition(at, seq, splits))
    return additions


def _fixed_quantities(terms: AssemblyOrderCreated) -> dict[str, float]:
    """Returns each operation's own quantity, which counts as infinite if it works on the whole lot."""
    return {operation.id: operation.quantity or math.inf for operation in terms.operations}
