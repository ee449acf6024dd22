"""What the floor has reported of each operation, and what follows from that."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from daemon.contract.assembly import OperationCompleted, OperationProgress, OperationReport, Tally
from daemon.contract.events import Entry
from daemon.shops import windows
from daemon.shops.assembly.routing import Step
from solvers.assembly import Mode
from solvers.compiled import Floats


class Progress(NamedTuple):
    started: int
    ended: int | None = None
    machine: str | None = None
    good: int = 0
    scrap: int = 0
    #: When the floor last said how far it had come, and what it said.
    estimate: tuple[int, OperationProgress] | None = None
    #: When it was last reported on, and the good pieces that its completion stated, if it did.
    heard: int = 0
    came_through: int | None = None
    #: Each machine that it has been taken off, and when.
    moved_from: tuple[tuple[str, int], ...] = ()

    def lost(self, pieces: int) -> int:
        return max(self.scrap, 0 if self.came_through is None else pieces - self.came_through)

    def pieces_left(self, step: Step) -> int | None:
        return None if step.pieces is None else max(0, step.pieces - self.good - self.scrap)


def reported(entries: Iterable[Entry]) -> dict[str, Progress]:
    """The first start counts, and the last of everything else. Any report shows that the work has started."""
    found: dict[str, Progress] = {}
    for _, moment, event in entries:
        if not isinstance(event, OperationReport):
            continue
        at = int(moment)
        progress = found.get(event.operation, Progress(at))._replace(heard=at)
        if event.machine and progress.machine not in (None, event.machine):
            progress = progress._replace(moved_from=(*progress.moved_from, (progress.machine or "", at)))
        progress = progress._replace(machine=event.machine or progress.machine)
        if isinstance(event, Tally) and event.scrap is not None:
            progress = progress._replace(scrap=event.scrap)
        if isinstance(event, OperationCompleted):
            progress = progress._replace(ended=at, came_through=event.quantity_done)
        elif isinstance(event, OperationProgress):
            progress = progress._replace(good=progress.good if event.quantity_done is None else event.quantity_done)
            if event.quantity_done or event.remaining is not None or event.until is not None:
                progress = progress._replace(estimate=(at, event))
        found[event.operation] = progress
    return found


def inferred(
    steps: dict[str, Step], reports: Mapping[str, Progress], added: Mapping[str, float]
) -> dict[str, Progress]:
    """A step is finished once all its pieces are reported, or a finished step needed it and it had been `added`."""
    found: dict[str, Progress] = {}
    needed: dict[str, int] = {}
    for name, step in reversed(steps.items()):
        progress = reports.get(name)
        if progress and progress.ended is None and progress.good + progress.scrap and progress.pieces_left(step) == 0:
            goes_on = progress.estimate and (progress.estimate[1].remaining or progress.estimate[1].until)
            progress = progress if goes_on else progress._replace(ended=progress.heard)
        if (progress is None or progress.ended is None) and needed.get(name, -1) >= added[name]:
            progress = progress or Progress(needed[name])
            progress = progress._replace(ended=max(needed[name], progress.heard))
        if progress:
            found[name] = progress
            if progress.ended is not None:
                needed.update({n: min(progress.started, needed.get(n, progress.started)) for n in step.after})
    return found


def work_ahead(step: Step, progress: Progress, working: Floats) -> tuple[int, Mode]:
    """A moment, and the work that was then ahead of a step that is running on its one station."""
    [mode], [per_piece] = step.modes, step.per_piece
    if progress.estimate is None:
        return progress.started, mode
    at, report = progress.estimate
    if report.remaining is not None:
        mean = report.remaining
    elif report.until is not None:
        mean = max(0.0, windows.work_between(working, at, report.until))
    elif step.pieces and (left := progress.pieces_left(step)) is not None:
        mean = left * (per_piece or mode.mean / step.pieces)
    else:
        return progress.started, mode
    return at, Mode(mode.machine, mean, mode.sd * mean / mode.mean if mode.mean else 0.0)
