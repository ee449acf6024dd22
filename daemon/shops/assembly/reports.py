"""Reads one operation's reports in the order in which they happened."""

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
)
from daemon.contract.events import Entry, OrderHeld
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.progress import Basis, Estimate, Finish, PieceCount, Progress, Run
from daemon.shops.orders import When


class Circumstances(Protocol):
    """What the rest of the order says about the operation at each place in its history."""

    family: str | None

    def pieces(self, when: When | None) -> tuple[int, int] | None:
        """The pieces that reach it and those that the order asks of it, then or now. None if they are not known."""

    def added_work(self, when: When) -> float:
        """By how much changes to the order have lengthened it since then."""

    def assumed_station(self, entry: Entry) -> int | None:
        """Where a report that names no machine puts it, or None if that is not known yet."""

    def input_under_way(self, at: float) -> bool:
        """Whether an operation that feeds it had been started by that moment, and may well not have been finished."""


class Reading(NamedTuple):
    """What an operation's own reports say. `progress` is None if there are none that bear on its work."""

    progress: Progress | None
    pieces: PieceCount | None
    pin: OperationPinned | None
    #: Whether its counts were added up as separate job cards, although counts are meant to be totals.
    cards_added_up: bool = False
    #: Whether its last completion covers only the pieces so far, because the rest had not reached it yet.
    completed_in_part: bool = False
    #: Whether a completion said that none of its pieces are good.
    nothing_good: bool = False


def read_reports(entries: Sequence[Entry], layout: AssemblyLayout, circumstances: Circumstances) -> Reading:
    """Folds an operation's reports and pins, and its order's holds, which must be sorted by when they happened."""
    reader = _Reader(layout, circumstances)
    last_completion = next((e for e in reversed(entries) if isinstance(e.event, OperationCompleted)), None)
    for entry in entries:
        reader.read(entry, entry is last_completion)
    return reader.result()


def pieces_left(received: int, wanted: int, good: int, scrap: int) -> int:
    """Returns how many more good pieces an operation will make.

    Scrap uses up pieces that it received. But once it has handled more than it received, the floor is evidently
    making up for the scrap, and is taken to go on until the lot is whole.
    """
    available = received if good + scrap > received else received - scrap
    return max(0, min(available, wanted) - good)


class _Reader:
    def __init__(self, layout: AssemblyLayout, circumstances: Circumstances) -> None:
        self._layout, self._circumstances = layout, circumstances
        self._started: int | None = None
        self._runs: list[Run] = []
        #: By each run's place in that list, the moments at which it was reported to be going on.
        self._seen_working: dict[int, list[int]] = {}
        self._machine: str | None = None
        self._pin: OperationPinned | None = None
        self._estimate: Estimate | None = None
        self._finish: Finish | None = None
        self._last_report: Entry | None = None
        self._last_unfinished = 0.0
        self._good = self._scrap = 0
        #: The count of each completion that gave one.
        self._cards: list[int] = []
        #: Whether `_good` is the final count of a completion, rather than a count so far.
        self._counted = False
        self._cards_added_up = self._completed_in_part = False
        #: After its last completion nothing reopens it, though counts may still be corrected.
        self._closed = False

    def read(self, entry: Entry, is_last_completion: bool) -> None:
        match event := entry.event:
            case OperationPinned():
                self._pin = event
                station = self._layout.number.get(event.machine or "")
                if self._is_running and station is not None and self._runs[-1].station not in (None, station):
                    self._stop(entry)
            case OperationUnpinned():
                self._pin = None
            case OrderHeld() if not self._is_outside:
                self._stop(entry)
            case OperationPaused() if self._started is not None and self._finish is None:
                self._last_unfinished = entry.at
                self._stop(entry)
            case OperationReport():
                self._started = int(entry.at) if self._started is None else self._started
                if isinstance(event, OperationCompleted):
                    self._complete(entry, event, is_last_completion)
                elif self._closed:
                    self._correct_counts(event)
                elif isinstance(event, OperationProgress):
                    self._advance(entry, event)
                elif isinstance(event, OperationStarted):
                    self._start(entry, event)
                self._last_report = entry

    def result(self) -> Reading:
        pieces = self._circumstances.pieces(None)
        if self._started is None or self._last_report is None:
            return Reading(None, None, self._pin)
        if pieces and not self._closed:
            self._settle_last_piece(pieces_left(*pieces, self._good, self._scrap))
        for place, moments in self._seen_working.items():
            self._runs[place] = self._runs[place]._replace(seen_working=tuple(moments))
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
        count = self._count(*pieces) if pieces else None
        nothing_good = self._counted and not self._good
        return Reading(progress, count, self._pin, self._cards_added_up, self._completed_in_part, nothing_good)

    @property
    def _is_running(self) -> bool:
        return bool(self._runs) and self._runs[-1].end is None

    @property
    def _is_outside(self) -> bool:
        """Work that is at a subcontractor goes on whatever the shop decides."""
        station = self._runs[-1].station if self._runs else None
        return station is not None and self._layout.stations[station].machine is None

    def _start(self, entry: Entry, report: OperationReport) -> None:
        """Puts it on a station. A start while it is there already takes the machine back from whatever displaced it."""
        station = self._layout.number.get(report.machine or "")
        named = station is not None
        self._machine = report.machine or (self._machine if self._is_running else None)
        if named:
            self._name_machine(report)
        elif self._is_running and self._runs[-1].station is not None:
            station, named = self._runs[-1].station, self._runs[-1].machine_reported
        elif self._pin and self._pin.machine in self._layout.number:
            station = self._layout.number[self._pin.machine]
        else:
            station = self._circumstances.assumed_station(entry)
        self._stop(entry)
        is_start, family = isinstance(report, OperationStarted), self._circumstances.family
        self._runs.append(Run(station, int(entry.at), None, entry.seq, is_start, named, family=family))
        self._pin = self._finish = None
        self._counted = self._completed_in_part = False
        self._last_unfinished = entry.at

    def _stop(self, entry: Entry) -> None:
        if self._is_running:
            self._runs[-1] = self._runs[-1]._replace(end=int(entry.at))

    def _name_machine(self, report: OperationReport) -> None:
        """A machine that was only assumed for the present run yields to the one that a report names."""
        self._machine = report.machine or self._machine
        station = self._layout.number.get(report.machine or "")
        if station is not None and self._is_running and not self._runs[-1].machine_reported:
            self._runs[-1] = self._runs[-1]._replace(station=station, machine_reported=True)

    def _advance(self, entry: Entry, report: OperationProgress) -> None:
        counts = self._good, self._scrap
        self._good = self._good if report.quantity_done is None else report.quantity_done
        self._scrap = self._scrap if report.scrap is None else report.scrap
        pieces = self._circumstances.pieces(entry.when)
        goes_on = bool(report.remaining or report.until)
        if self._finish and not goes_on and counts == (self._good, self._scrap):
            return
        self._name_machine(report)
        named = self._layout.number.get(report.machine or "")
        elsewhere = self._is_running and named not in (None, self._runs[-1].station)
        # Pieces are often booked after a job was taken off, so counts alone do not resume one that is paused.
        if not self._runs or self._finish or elsewhere or (report.until and not self._is_running):
            self._start(entry, report)
        if self._is_running and report.at is not None:
            self._seen_working.setdefault(len(self._runs) - 1, []).append(int(entry.at))
        if report.remaining is not None or report.until is not None:
            added = self._circumstances.added_work(entry.when)
            self._estimate = Estimate(int(entry.at), report.remaining, report.until, added)
        elif pieces and report.quantity_done:
            left = pieces_left(*pieces, self._good, self._scrap)
            self._estimate = Estimate(int(entry.at), None, None, pieces_left=left)
        if pieces and not goes_on and self._good + self._scrap and not pieces_left(*pieces, self._good, self._scrap):
            self._stop(entry)
            self._finish = Finish(int(entry.at), Basis.LAST_PIECE, entry)
        else:
            self._last_unfinished = entry.at

    def _complete(self, entry: Entry, report: OperationCompleted, is_last: bool) -> None:
        self._name_machine(report)
        self._stop(entry)
        self._scrap = self._scrap if report.scrap is None else report.scrap
        pieces, self._completed_in_part = self._circumstances.pieces(entry.when), False
        if report.quantity_done is not None:
            self._cards.append(report.quantity_done)
            lot = min(pieces) if pieces else None
            falls = any(later < earlier for earlier, later in pairwise(self._cards))
            self._cards_added_up = falls and all(self._cards) and lot in (sum(self._cards), self._card_total)
            self._good, self._counted = sum(self._cards) if self._cards_added_up else report.quantity_done, True
            short = lot is not None and self._good + self._scrap < lot
            self._completed_in_part = short and self._circumstances.input_under_way(entry.at)
        if self._completed_in_part:
            self._finish, self._counted, self._estimate = None, False, Estimate(int(entry.at), None, None)
            self._last_unfinished = entry.at
        else:
            self._finish, self._closed = Finish(int(entry.at), Basis.COMPLETION, entry), is_last

    @property
    def _card_total(self) -> int:
        return sum(self._cards) + self._scrap

    def _correct_counts(self, report: OperationReport) -> None:
        """A count so far that comes after a completion does not lower its total: the completion may be the mistake."""
        if isinstance(report, OperationProgress):
            self._scrap = self._scrap if report.scrap is None else report.scrap
            self._good = max(self._good, report.quantity_done or 0)

    def _settle_last_piece(self, left: int) -> None:
        """The order's quantity may have changed since the last report, and with it which piece is the last."""
        assert self._last_report
        if self._finish and left:
            self._estimate, self._finish = Estimate(self._finish.at, None, None), None
        elif not self._finish and not left and self._good + self._scrap:
            then = self._circumstances.pieces(self._last_report.when)
            if then and pieces_left(*then, self._good, self._scrap):
                self._stop(self._last_report)
                self._finish = Finish(int(self._last_report.at), Basis.LAST_PIECE, self._last_report)

    def _count(self, received: int, wanted: int) -> PieceCount:
        good, scrap = self._good, self._scrap
        if self._counted or (self._finish and self._finish.basis is Basis.LAST_PIECE):
            return PieceCount(received, good, scrap, 0, good)
        if self._finish and self._finish.report:
            # A completion without a count made what it was asked for at the time, less its scrap.
            had, asked = self._circumstances.pieces(self._finish.report.when) or (received, wanted)
            return PieceCount(received, max(good, min(had - scrap, asked)), scrap, 0, max(good, had - scrap))
        left = pieces_left(received, wanted, good, scrap)
        return PieceCount(received, good, scrap, left, max(good + left, received - scrap))
