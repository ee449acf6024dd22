"""Defines the records of how far the shop floor has come with one step, by its reports or by inference."""

from enum import Enum, auto
from typing import NamedTuple

from daemon.contract.events import Entry


class Run(NamedTuple):
    """An interval for which the reports put a step on one station.

    The step may not have had the station all that time, since a later start there displaces it. See `machine_time`.
    """

    #: The station's number, or None until it is known which of several machines was used.
    station: int | None
    start: int
    #: When it ended, or None while it goes on.
    end: int | None
    #: The seq of the report that opened it.
    seq: int
    #: Whether that report was `operation.started`, rather than news of work that had begun unreported.
    start_reported: bool
    #: Whether a report named the machine. If none did, the routing or the plan supplied it.
    machine_reported: bool
    #: The moments at which later reports said that the work was going on.
    seen_working: tuple[int, ...] = ()
    #: The step's family, which the machine is set up for afterwards.
    family: str | None = None

    @property
    def rank(self) -> tuple[int, int]:
        """A key that orders runs by start. Of the runs that overlap on one machine, the highest has the machine."""
        return self.start, self.seq


class WorkEstimate(NamedTuple):
    """The shop floor's last report of the work that is left. Without `remaining` and `until`, it counted pieces."""

    #: When the report was made.
    at: int
    #: The seconds of work that it said were left.
    remaining: float | None = None
    #: The moment at which it said that the work would end.
    until: int | None = None
    #: The seconds by which changes to the order have lengthened the step since. It is negative if they shortened it.
    added_work: float = 0.0
    #: The pieces that were left then, if it counted them.
    pieces_left: int = 0


class FinishBasis(Enum):
    """A reason why a step counts as done. All but the first are inferences, which yield to a later report."""

    #: It was reported completed.
    COMPLETION = auto()
    #: A progress report counted its last piece.
    LAST_PIECE = auto()
    #: A step that needs it is finished.
    LATER_WORK = auto()
    #: It takes no time, and nothing holds it back any more.
    MILESTONE = auto()


class Finish(NamedTuple):
    """A record of when and why a step counts as done."""

    at: int
    basis: FinishBasis
    #: The report that it rests on. A milestone has none.
    report: Entry | None


class PieceCount(NamedTuple):
    """A count of the pieces that reach one step, and of what becomes of them there."""

    #: The good pieces that reach it, which may be more than the order needs.
    received: int
    #: The good pieces that it has made so far, and those that it has scrapped.
    good: int
    scrap: int
    #: The pieces that it has still to make.
    left: int
    #: The good pieces that later steps can count on, spare ones included.
    passed_on: int


class Progress(NamedTuple):
    """The state of a step that has been reported on, or is inferred to be done."""

    #: The time of its first report or, if it has none, the time that is inferred for it.
    started: int
    runs: tuple[Run, ...] = ()
    #: The machine that the reports named last.
    machine: str | None = None
    estimate: WorkEstimate | None = None
    finish: Finish | None = None
    #: When it was last reported on at all, and when a report last said that it was not finished. 0 means never.
    last_report: float = 0.0
    last_unfinished: float = 0.0
    #: The scrap that was reported, which counts even where the order has no quantity.
    scrap: int = 0

    @property
    def ended(self) -> int | None:
        """The moment at which the step was done, or None if it is not."""
        return self.finish.at if self.finish else None

    @property
    def station(self) -> int | None:
        """The station on which the step ran last, or None if that is not known."""
        return self.runs[-1].station if self.runs else None

    @property
    def is_under_way(self) -> bool:
        """Whether the step is on a station now. One that is neither under way nor done is paused."""
        return self.finish is None and bool(self.runs) and self.runs[-1].end is None

    def stopped_at(self, moment: int) -> "Progress":
        """Returns the same progress with its runs cut off at that moment, and without those that start later."""
        if not self.runs or (self.runs[-1].end is not None and self.runs[-1].end <= moment):
            return self
        runs = (run._replace(end=min(moment, run.end or moment)) for run in self.runs if run.start <= moment)
        return self._replace(runs=tuple(runs))
