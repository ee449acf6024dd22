"""How far the floor has come with one operation, kept apart by what was reported and what replan inferred."""

from enum import Enum, auto
from typing import NamedTuple

from daemon.contract.events import Entry


class Run(NamedTuple):
    """A stretch of time for which the reports put an operation on one station.

    It may not have had the station all that time: a later start there displaces it. See `machine_time`.
    """

    #: None until it is known which of several machines was used.
    station: int | None
    start: int
    #: None while it goes on.
    end: int | None
    #: The seq of the report that opened it.
    seq: int
    #: Whether that report was `operation.started`, rather than news of work that had begun unreported.
    start_reported: bool
    #: Whether a report named the machine. If none did, the routing or the plan supplied it.
    machine_reported: bool
    #: The moments at which later reports said that the work was going on.
    seen_working: tuple[int, ...] = ()
    #: Its operation's family, which the machine is set up for afterwards.
    family: str | None = None

    @property
    def rank(self) -> tuple[int, int]:
        """Of the runs on one machine, the one with the highest rank has it."""
        return self.start, self.seq


class Estimate(NamedTuple):
    """The floor's last word on the work that is left. With neither `remaining` nor `until`, it counted pieces."""

    at: int
    remaining: float | None
    until: int | None
    #: By how much changes to the order have lengthened the operation since. Below 0 if they shortened it.
    added_work: float = 0.0
    #: The pieces that were left then, if it counted them.
    pieces_left: int = 0


class Basis(Enum):
    """Why an operation counts as done. All but the first are inferences, which yield to a later report."""

    COMPLETION = auto()
    LAST_PIECE = auto()
    LATER_WORK = auto()
    MILESTONE = auto()


class Finish(NamedTuple):
    """When and why an operation counts as done."""

    at: int
    basis: Basis
    #: The report that it rests on. A milestone has none.
    report: Entry | None


class PieceCount(NamedTuple):
    """One operation's line in the ledger of pieces."""

    #: The good pieces that reach it, which may be more than the order needs.
    received: int
    good: int
    scrap: int
    #: The pieces that it has still to make.
    left: int
    #: The good pieces that later operations can count on, spare ones included.
    passed_on: int


class Progress(NamedTuple):
    """The state of an operation that has been reported on, or is inferred to be done."""

    started: int
    runs: tuple[Run, ...] = ()
    #: The machine that the reports named last.
    machine: str | None = None
    estimate: Estimate | None = None
    finish: Finish | None = None
    #: When it was last reported on at all, and when a report last said that it was not finished.
    last_report: float = 0.0
    last_unfinished: float = 0.0
    #: The scrap that was reported, which counts even where the order has no quantity.
    scrap: int = 0

    @property
    def ended(self) -> int | None:
        """When it was done, or None if it is not."""
        return self.finish.at if self.finish else None

    @property
    def station(self) -> int | None:
        """Where it ran last, if that is known."""
        return self.runs[-1].station if self.runs else None

    @property
    def is_under_way(self) -> bool:
        """Whether it is on a station now. An operation that is neither under way nor done is paused."""
        return self.finish is None and bool(self.runs) and self.runs[-1].end is None

    def stopped_at(self, moment: int) -> "Progress":
        """Returns the same, with no run going on beyond that moment."""
        if not self.runs or (self.runs[-1].end is not None and self.runs[-1].end <= moment):
            return self
        runs = (run._replace(end=min(moment, run.end or moment)) for run in self.runs if run.start <= moment)
        return self._replace(runs=tuple(runs))
