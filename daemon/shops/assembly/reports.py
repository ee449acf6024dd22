"""Reads one step's reports in the order in which they happened, and sums up its runs, its pieces and its finish.

docs/shop-floor.md has the rules as users see them.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

from daemon.contract.assembly import (
    OperationCompleted,
    OperationPaused,
    OperationPinned,
    OperationProgress,
    OperationReport,
    OperationStarted,
    OperationUnpinned,
    Tally,
)
from daemon.contract.events import Entry, OrderHeld
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.progress import Finish, FinishBasis, PieceCount, Progress, Run, WorkEstimate
from daemon.shops.orders import When


class Lot(NamedTuple):
    """The pieces that one step has to work on."""

    #: The good pieces that reach it.
    received: int
    #: The pieces that the order asks of it.
    wanted: int

    def pieces_left(self, good: int, scrap: int) -> int:
        """Returns how many more good pieces the step will make, given its counts so far.

        Scrap uses up pieces that it received. But once it has handled more than it received, the floor is evidently
        making up for the scrap, and is taken to go on until the lot is whole.
        """
        available = self.received if good + scrap > self.received else self.received - scrap
        return max(0, min(available, self.wanted) - good)


class StepContext(Protocol):
    """A source of what the rest of the order says about one step, now or at an earlier place in the order's history."""

    #: The step's changeover family.
    family: str | None

    def lot(self, when: When | None) -> Lot | None:
        """Returns the step's lot as it was then, or as it is now for None. Returns None if it has no quantity."""

    def added_work(self, when: When) -> float:
        """Returns the seconds by which changes to the order have lengthened the step since then."""

    def assumed_station(self, entry: Entry) -> int | None:
        """Returns the station for a report that names no machine, or None if that is not known yet."""

    def predecessor_under_way(self, at: float) -> bool:
        """Returns whether a step that feeds it had been started by that moment, and may well have been unfinished."""


class ReportSummary(NamedTuple):
    """A summary of what a step's own reports say, before anything is inferred from those of other steps."""

    #: How far it has come, or None if no report bears on its work, as when it has only been pinned.
    progress: Progress | None
    #: Its pieces, or None if it has no progress or no quantity.
    pieces: PieceCount | None
    #: The pin in force. A start removes it.
    pin: OperationPinned | None
    #: Whether its counts were added up as separate job cards, although counts are meant to be totals.
    cards_added_up: bool = False
    #: Whether its last completion covers only the pieces so far, because the rest had not reached it yet.
    completed_in_part: bool = False
    #: Whether a completion said that none of its pieces are good.
    nothing_good: bool = False


def read_reports(entries: Sequence[Entry], layout: AssemblyLayout, context: StepContext) -> ReportSummary:
    """Sums up a step's reports and pins, and its order's holds, which must be sorted by when they happened."""
    reader = _ReportReader(layout, context)
    last_completion = next((entry for entry in reversed(entries) if isinstance(entry.event, OperationCompleted)), None)
    for entry in entries:
        reader.read(entry, entry is last_completion)
    return reader.summary()


class _ReportReader:
    """A state machine that takes one step's events in turn."""

    def __init__(self, layout: AssemblyLayout, context: StepContext) -> None:
        self._layout = layout
        self._context = context
        self._started: int | None = None
        self._runs: list[Run] = []
        #: The moments at which each run was reported to be going on, by its index in `_runs`.
        self._seen_working: dict[int, list[int]] = {}
        self._machine: str | None = None
        self._pin: OperationPinned | None = None
        self._estimate: WorkEstimate | None = None
        self._finish: Finish | None = None
        self._last_report: Entry | None = None
        self._last_unfinished = 0.0
        self._good = 0
        self._scrap = 0
        #: The count of each completion that gave one. Each stands for a job card that was closed.
        self._card_counts: list[int] = []
        #: Whether `_good` is the final count of a completion, rather than a count so far.
        self._has_final_count = False
        self._cards_added_up = False
        self._completed_in_part = False
        #: Whether its last completion has been read. Nothing reopens it then, though counts may still be corrected.
        self._is_closed = False

    def read(self, entry: Entry, is_last_completion: bool) -> None:
        """Takes in the next event."""
        event = entry.event
        match event:
            case OperationPinned():
                self._pin = event
                # A pin to another machine pauses running work.
                station = self._layout.number.get(event.machine or "")
                if self._is_running and station is not None and self._runs[-1].station not in (None, station):
                    self._stop(entry)
            case OperationUnpinned():
                self._pin = None
            case OrderHeld() if not self._is_outside:
                # Work that is at a subcontractor goes on whatever the shop decides.
                self._stop(entry)
            case OperationPaused() if self._started is not None and self._finish is None:
                self._last_unfinished = entry.at
                self._stop(entry)
            case OperationReport():
                if self._started is None:
                    self._started = int(entry.at)
                if isinstance(event, OperationCompleted):
                    self._complete(entry, event, is_last_completion)
                elif self._is_closed:
                    self._correct_counts(event)
                elif isinstance(event, OperationProgress):
                    self._advance(entry, event)
                elif isinstance(event, OperationStarted):
                    self._start(entry, event)
                self._last_report = entry

    def summary(self) -> ReportSummary:
        """Returns what the events add up to. It is called once, after the last of them."""
        if self._started is None or self._last_report is None:
            return ReportSummary(progress=None, pieces=None, pin=self._pin)
        lot = self._context.lot(None)
        if lot and not self._is_closed:
            self._review_last_piece(lot, self._last_report)
        for index, moments in self._seen_working.items():
            self._runs[index] = self._runs[index]._replace(seen_working=tuple(moments))
        progress = Progress(
            self._started,
            tuple(self._runs),
            self._machine,
            self._estimate,
            self._finish,
            self._last_report.at,
            self._last_unfinished,
            self._scrap,
        )
        count = self._piece_count(lot) if lot else None
        nothing_good = self._has_final_count and not self._good
        return ReportSummary(progress, count, self._pin, self._cards_added_up, self._completed_in_part, nothing_good)

    @property
    def _is_running(self) -> bool:
        return bool(self._runs) and self._runs[-1].end is None

    @property
    def _is_outside(self) -> bool:
        """Whether its last run is on a station for outside work."""
        station = self._runs[-1].station if self._runs else None
        return station is not None and self._layout.stations[station].machine is None

    def _start(self, entry: Entry, report: OperationReport) -> None:
        """Opens a run. A start while the step is running already takes the machine back from whatever displaced it."""
        station = self._layout.number.get(report.machine or "")
        machine_reported = station is not None
        self._machine = report.machine or (self._machine if self._is_running else None)
        if machine_reported:
            self._note_machine(report)
        elif self._is_running and self._runs[-1].station is not None:
            station = self._runs[-1].station
            machine_reported = self._runs[-1].machine_reported
        elif self._pin and self._pin.machine in self._layout.number:
            station = self._layout.number[self._pin.machine]
        else:
            station = self._context.assumed_station(entry)
        self._stop(entry)
        start_reported = isinstance(report, OperationStarted)
        run = Run(station, int(entry.at), None, entry.seq, start_reported, machine_reported, (), self._context.family)
        self._runs.append(run)
        self._pin = None
        self._finish = None
        self._has_final_count = False
        self._completed_in_part = False
        self._last_unfinished = entry.at

    def _stop(self, entry: Entry) -> None:
        """Ends the present run, if there is one, at the time of that event."""
        if self._is_running:
            self._runs[-1] = self._runs[-1]._replace(end=int(entry.at))

    def _note_machine(self, report: OperationReport) -> None:
        """Notes the machine that a report names. It replaces one that was only assumed for the present run."""
        self._machine = report.machine or self._machine
        station = self._layout.number.get(report.machine or "")
        if station is not None and self._is_running and not self._runs[-1].machine_reported:
            self._runs[-1] = self._runs[-1]._replace(station=station, machine_reported=True)

    def _note_scrap(self, report: Tally) -> None:
        if report.scrap is not None:
            self._scrap = report.scrap

    def _advance(self, entry: Entry, report: OperationProgress) -> None:
        """Takes in a progress report, which may also start the step, reopen it, or finish it with its last piece."""
        earlier_counts = self._good, self._scrap
        if report.quantity_done is not None:
            self._good = report.quantity_done
        self._note_scrap(report)
        has_time_left = bool(report.remaining or report.until)
        if self._finish and not has_time_left and earlier_counts == (self._good, self._scrap):
            return
        self._note_machine(report)
        if self._opens_run(report):
            self._start(entry, report)
        if self._is_running and report.at is not None:
            self._seen_working.setdefault(len(self._runs) - 1, []).append(int(entry.at))

        lot = self._context.lot(entry.when)
        left = lot.pieces_left(self._good, self._scrap) if lot else None
        if report.remaining is not None or report.until is not None:
            added_work = self._context.added_work(entry.when)
            self._estimate = WorkEstimate(int(entry.at), report.remaining, report.until, added_work)
        elif left is not None and report.quantity_done:
            self._estimate = WorkEstimate(int(entry.at), pieces_left=left)
        if left == 0 and not has_time_left and self._good + self._scrap:
            self._finish_with_last_piece(entry)
        else:
            self._last_unfinished = entry.at

    def _opens_run(self, report: OperationProgress) -> bool:
        """Returns whether a progress report shows work that has begun, resumed or moved without a reported start."""
        if not self._runs or self._finish:
            return True
        if self._is_running:
            return self._layout.number.get(report.machine or "") not in (None, self._runs[-1].station)
        # Pieces are often booked after a job was taken off, so counts alone do not resume one that is paused.
        return bool(report.until)

    def _finish_with_last_piece(self, entry: Entry) -> None:
        self._stop(entry)
        self._finish = Finish(int(entry.at), FinishBasis.LAST_PIECE, entry)

    def _complete(self, entry: Entry, report: OperationCompleted, is_last: bool) -> None:
        """Takes in a completion, which finishes the step unless it only closes a job card for the pieces so far."""
        self._note_machine(report)
        self._stop(entry)
        self._note_scrap(report)
        self._completed_in_part = False
        if report.quantity_done is not None:
            lot = self._context.lot(entry.when)
            lot_size = min(lot.received, lot.wanted) if lot else None
            self._count_card(report.quantity_done, lot_size)
            is_short = lot_size is not None and self._good + self._scrap < lot_size
            self._completed_in_part = is_short and self._context.predecessor_under_way(entry.at)
        if self._completed_in_part:
            self._finish = None
            self._has_final_count = False
            self._estimate = WorkEstimate(int(entry.at))
            self._last_unfinished = entry.at
        else:
            self._finish = Finish(int(entry.at), FinishBasis.COMPLETION, entry)
            self._is_closed = is_last

    def _count_card(self, count: int, lot_size: int | None) -> None:
        """Takes a completion's count as the total, unless the counts fall and add up to the lot, as 12 and 8 to 20."""
        cards = self._card_counts
        cards.append(count)
        total = sum(cards)
        any_fell = any(later < earlier for earlier, later in pairwise(cards))
        self._cards_added_up = any_fell and all(cards) and lot_size in (total, total + self._scrap)
        self._good = total if self._cards_added_up else count
        self._has_final_count = True

    def _correct_counts(self, report: OperationReport) -> None:
        """Takes the counts of a report that comes after the last completion.

        A count so far does not lower the completion's total, because the completion may be the mistake.
        """
        if isinstance(report, OperationProgress):
            self._note_scrap(report)
            self._good = max(self._good, report.quantity_done or 0)

    def _review_last_piece(self, lot: Lot, last_report: Entry) -> None:
        """Reopens or finishes the step if its lot has changed since its last report, and so which piece is the last."""
        left = lot.pieces_left(self._good, self._scrap)
        if self._finish and left:
            self._estimate = WorkEstimate(self._finish.at)
            self._finish = None
        elif not self._finish and not left and self._good + self._scrap:
            lot_then = self._context.lot(last_report.when)
            if lot_then and lot_then.pieces_left(self._good, self._scrap):
                self._finish_with_last_piece(last_report)

    def _piece_count(self, lot: Lot) -> PieceCount:
        good = self._good
        scrap = self._scrap
        if self._has_final_count or (self._finish and self._finish.basis is FinishBasis.LAST_PIECE):
            return PieceCount(lot.received, good, scrap, left=0, passed_on=good)
        if self._finish and self._finish.report:
            # A completion without a count made what it was asked for at the time, less its scrap.
            lot_then = self._context.lot(self._finish.report.when) or lot
            usable = lot_then.received - scrap
            made = max(good, min(usable, lot_then.wanted))
            return PieceCount(lot.received, made, scrap, left=0, passed_on=max(good, usable))
        left = lot.pieces_left(good, scrap)
        return PieceCount(lot.received, good, scrap, left, passed_on=max(good + left, lot.received - scrap))
