"""Works out how far the floor has come with an assembly order, from the events in its history."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import fmean
from typing import TYPE_CHECKING

from daemon.contract.assembly import AssemblyOrderCreated, OperationEvent
from daemon.contract.events import Entry, OrderHeld
from daemon.contract.routings import Operation, inputs_of
from daemon.shops.assembly import inference
from daemon.shops.assembly.orders import Order
from daemon.shops.assembly.pieces import Addition, PieceLedger
from daemon.shops.assembly.plausibility import may_be_running, too_soon
from daemon.shops.assembly.progress import Basis, PieceCount, Progress
from daemon.shops.assembly.reports import Reading, read_reports
from daemon.shops.assembly.routing import (
    Step,
    for_pieces_left,
    is_milestone,
    ordered_pieces,
    resized,
    stations_of,
)
from daemon.shops.orders import When
from daemon.shops.protocol import Closure

if TYPE_CHECKING:
    from daemon.shops.assembly.order_history import AssemblyOrderHistory


class OrderBuilder:
    """Works out an `Order`: first each step's own reports and pieces, and then what follows from those."""

    def __init__(self, history: "AssemblyOrderHistory", now: int) -> None:
        self.history, self._now, self.next_milestone = history, now, math.inf
        self.operations = {operation.id: operation for operation in history.terms.operations}
        self._steps = dict(history.routing)
        self._additions = _additions(history.versions)
        self._readings: dict[str, Reading] = {}
        self._reported: dict[str, Progress] = {}
        self._pieces: dict[str, PieceCount] = {}
        self._remakes = frozenset[str]()

    def order(self) -> Order:
        """Returns the order. A builder can do this once."""
        history, steps = self.history, self._steps
        units = self._read_reports()
        added_at = {name: addition.at for name, addition in self._additions.items()}
        progress = inference.with_inputs_done(steps, self._reported, added_at, self._is_doubtful)
        if milestones := self._milestones(added_at):
            progress, self.next_milestone = inference.with_milestones_done(steps, progress, milestones, self._now)
        self._count_inferred_work(progress)
        self._count_pieces_seen_downstream(progress)
        done = {name for name, own in progress.items() if own.finish}
        closure = history.closure or (self._delivery(progress) if units and len(done) == len(steps) else None)
        if history.closure:
            progress = {name: own.stopped_at(history.closure.at) for name, own in progress.items()}
        unpinned = self._pin(progress)
        return Order(
            *(history.terms, steps, progress, self._pieces, units, closure, history.hold, history.opens, history.news),
            inference.unfinished_upstream(steps, done),
            self._readings,
            self._remakes,
            unpinned,
            [(name, run) for name, own in progress.items() for run in own.runs if run.station is None],
        )

    def _read_reports(self) -> int:
        """Returns the good units that the order will have."""
        history, quantity = self.history, self.history.terms.quantity
        by_step, holds = defaultdict[str, list[Entry]](list), list[Entry]()
        for entry in history.entries:
            if isinstance(entry.event, OperationEvent):
                by_step[entry.event.operation].append(entry)
            elif isinstance(entry.event, OrderHeld):
                holds.append(entry)
        if not by_step:
            return quantity or 1
        was_lowered = any((terms.quantity or 0) > (quantity or 0) for _, terms in history.versions)
        ledger = quantity and PieceLedger(quantity, self.operations, history.routing, self._additions, was_lowered)
        for name, step in history.routing.items():
            received = ledger.receives(name) if ledger else step.pieces
            entries = by_step.get(name, [])
            entries = sorted(entries + holds, key=lambda entry: entry.when) if entries and holds else entries
            self._read_step(step, entries, received)
            if ledger:
                ledger.book(name, self._pieces[name], name in self._reported and bool(self._reported[name].finish))
        if not ledger:
            lost_at = [own.last_report for name, own in self._reported.items() if self._readings[name].nothing_good]
            return int(not lost_at or any(addition.at >= max(lost_at) for addition in self._additions.values()))
        units = ledger.units_out(self._replaced())
        self._remakes = frozenset(ledger.remakes)
        return units

    def _read_step(self, step: Step, entries: Sequence[Entry], received: int | None) -> None:
        name, progress, count = step.id, None, None
        if entries:
            self._readings[name] = self._reading(step, entries, received)
            progress, count = self._readings[name][:2]
        if received is not None and step.pieces is not None:
            count = count or PieceCount(received, 0, 0, min(received, step.pieces), received)
            self._pieces[name] = count
            # A step that has been reported on is real, even if its input's count says that nothing reached it.
            if (lot := min(max(received, count.good + count.left), step.pieces)) < step.pieces and (
                lot or not progress
            ):
                self._steps[name] = resized(step, self.operations[name], self.history.layout, lot)
        if progress:
            self._reported[name] = progress

    def _reading(self, step: Step, entries: Sequence[Entry], received: int | None) -> Reading:
        history = self.history
        # Versions are compared by identity first, so this is quick as long as the terms have not changed.
        key = entries, received, history.versions, [history.placements.get(entry.seq) for entry in entries]
        known_key, reading = history.known_readings.get(step.id, (None, None))
        if reading is None or known_key != key:
            circumstances = _Circumstances(self, step, received)
            reading = read_reports(entries, history.layout, circumstances)
            history.known_readings[step.id] = None if circumstances.asked_about_inputs else key, reading
        return reading

    def input_under_way(self, step: Step, at: float) -> bool:
        """Says whether the nearest steps upstream that have been reported on include one that may be running then."""
        upstream = list(step.after)
        for name in upstream:
            if name not in self._reported:
                upstream += (before for before in self._steps[name].after if before not in upstream)
            elif may_be_running(self._steps[name], self._readings[name], at, self.history.layout):
                return True
        return False

    def _replaced(self) -> set[str]:
        """The finished steps that fed others before the order was given new operations."""
        if not self._additions:
            return set()
        first = inputs_of(self.history.versions[0][1].operations)
        return {name for after in first.values() for name in after if name in self._reported}

    def _is_doubtful(self, name: str) -> bool:
        came, layout = int(self.history.created.at), self.history.layout
        return too_soon(name, self._steps, self._readings, came, layout) is not None

    def _count_inferred_work(self, progress: Mapping[str, Progress]) -> None:
        """A step that is only inferred to be done has made the pieces that were ordered at the time."""
        for name, count in self._pieces.items():
            if (
                name in progress
                and (finish := progress[name].finish)
                and finish.basis in (Basis.LATER_WORK, Basis.MILESTONE)
            ):
                terms = self.history.terms_at(finish.report.when) if finish.report else self.history.terms
                asked = ordered_pieces(self.operations[name], terms)
                good = max(count.good, min(count.good + count.left, asked or count.received))
                self._pieces[name] = count._replace(good=good, left=0)

    def _count_pieces_seen_downstream(self, progress: Mapping[str, Progress]) -> None:
        """A step of which nothing has been reported has made at least the pieces that later steps have handled."""
        if not (self.history.terms.quantity and self._pieces):
            return
        units_seen: dict[str, int] = {}
        for name, step in reversed(self._steps.items()):
            operation, count, seen = self.operations[name], self._pieces[name], units_seen.get(name, 0)
            if operation.quantity is not None or name in self._additions:
                continue
            if name in progress:
                seen = 0 if progress[name].finish else max(seen, (count.good + count.scrap) // operation.per_unit)
            elif seen and count.left > 1:
                left = max(1, count.left - seen * operation.per_unit)
                self._pieces[name] = count._replace(good=count.left - left, left=left)
                self._steps[name] = for_pieces_left(step, left)
            for before in step.after if seen else ():
                units_seen[before] = max(seen, units_seen.get(before, 0))

    def _milestones(self, added_at: Mapping[str, float]) -> dict[str, int]:
        """The moment before which each cannot be reached. Those of a held order wait for its release."""
        history, found = self.history, {}
        for name, step in history.routing.items() if not history.is_held else ():
            if step.modes and not step.modes[0].mean and is_milestone(self.operations[name]):
                pin = self._readings[name].pin if name in self._readings else None
                gates = history.opens, step.not_before, (pin and pin.start) or 0
                found[name] = int(max(*gates, added_at.get(name, 0), 0 if step.after else history.created.at))
        return found

    def _delivery(self, progress: Mapping[str, Progress]) -> Closure:
        last = max(self._reported, key=lambda name: self._reported[name].ended or 0, default=None)
        sound = last is None or self._reported[last].finish is None or not self._is_doubtful(last)
        return Closure("delivered", max(own.ended or 0 for own in progress.values()), self.history.terms.due, sound)

    def _pin(self, progress: Mapping[str, Progress]) -> dict[str, Step]:
        """Ties each step that is still to be planned to its pin, and returns those steps as they were."""
        unpinned = {}
        for name, reading in self._readings.items():
            own, step = progress.get(name), self._steps[name]
            if reading.pin and step.pieces != 0 and not (own and (own.finish or own.is_under_way)):
                station = self.history.layout.number.get(reading.pin.machine or "")
                self._steps[name] = (step if station is None else step.on_station(station))._replace(pin=reading.pin)
                unpinned[name] = step
        return unpinned


class _Circumstances:
    """What `read_reports` needs to know of the rest of the order, for one step."""

    def __init__(self, builder: OrderBuilder, step: Step, received: int | None) -> None:
        self._builder, self._history, self._step, self._received = builder, builder.history, step, received
        self.family = step.family
        self.asked_about_inputs = False

    def pieces(self, when: When | None) -> tuple[int, int] | None:
        received, wanted = self._received, self._step.pieces
        if received is None or wanted is None:
            return None
        asked = (when and ordered_pieces(*self._as_it_was(when))) or wanted
        # Where all that is ordered now reaches it, so did all that was ordered then.
        return (asked if received == wanted else min(received, asked) if asked < wanted else received), asked

    def added_work(self, when: When) -> float:
        now = self._builder.operations[self._step.id], self._history.terms
        return stated_work(*now) - stated_work(*self._as_it_was(when))

    def assumed_station(self, entry: Entry) -> int | None:
        layout, (operation, terms) = self._history.layout, self._as_it_was(entry.when)
        if (station := layout.number.get(self._history.placements.get(entry.seq, ""))) is not None:
            return station
        modes = [mode.machine for mode in self._step.modes]
        stations = modes if terms is self._history.terms else stations_of(operation, layout) or modes
        return stations[0] if len(stations) == 1 else None

    def input_under_way(self, at: float) -> bool:
        self.asked_about_inputs = True
        return self._builder.input_under_way(self._step, at)

    def _as_it_was(self, when: When) -> tuple[Operation, AssemblyOrderCreated]:
        terms, present = self._history.terms_at(when), self._builder.operations[self._step.id]
        if terms.operations is self._history.terms.operations:
            return present, terms
        return next((operation for operation in terms.operations if operation.id == present.id), present), terms


def stated_work(operation: Operation, terms: AssemblyOrderCreated) -> float:
    """Returns an operation's stated time for the pieces that the order asks of it, averaged over its machines."""
    pieces = ordered_pieces(operation, terms) or operation.per_unit
    return fmean(fixed + each * pieces for fixed, each in operation.times.values())


def _additions(versions: Sequence[tuple[When, AssemblyOrderCreated]]) -> dict[str, Addition]:
    """The operations that the order did not have at first, with the change that first brought each."""
    found: dict[str, Addition] = {}
    first = {operation.id for operation in versions[0][1].operations} if len(versions) > 1 else set()
    for (_, before), (when, after) in pairwise(versions):
        if after.operations is not before.operations:
            had, has = ({operation.id: operation.quantity for operation in t.operations} for t in (before, after))
            splits = any(name not in has or (has[name] or math.inf) < (had[name] or math.inf) for name in had)
            found = {name: Addition(*when, splits) for name in has.keys() - first} | found
    return found
