"""Infers the state of an order's steps from the reports of its other steps. Each inference yields to a later report.

Throughout, `steps` lists predecessors before their successors, and all mappings go by step id.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.shops.assembly.progress import Finish, FinishBasis, Progress
from daemon.shops.assembly.routing import Step


class _Evidence(NamedTuple):
    """A finished step, taken as evidence that the steps upstream of it are done."""

    #: The report that finished it.
    report: Entry
    #: When the work that needed them began.
    needed_at: int
    #: Whether later reports of earlier steps have put it in doubt.
    contradicted: bool

    def proves_done(self, last_unfinished: float, added_at: float) -> bool:
        """Returns whether it shows that a certain step upstream is done.

        `last_unfinished` is when that step, or one that feeds it, was last reported unfinished. `added_at` is when the
        step was added to the order, or 0 if it was always there.
        """
        return not self.contradicted and last_unfinished <= self.report.at and self.needed_at >= added_at


def with_predecessors_done(
    steps: dict[str, Step],
    reported: Mapping[str, Progress],
    added_at: Mapping[str, float],
    is_implausible: Callable[[str], bool],
) -> dict[str, Progress]:
    """Returns the `reported` progress, with the steps that a finished step needed counting as done too.

    That does not go for a step that was added to the order afterwards. Nor does it if the floor has since reported work
    going on upstream of the finished step. If `is_implausible` says that the step was finished sooner than it could be,
    any later report from upstream will do, since a floor may report nothing but completions.
    """
    result = dict(reported)
    if not any(_ended_before_a_predecessor(steps[name], progress, reported) for name, progress in reported.items()):
        return result
    last_unfinished = _latest_upstream(steps, {name: progress.last_unfinished for name, progress in reported.items()})
    last_report = _latest_upstream(steps, {name: progress.last_report for name, progress in reported.items()})

    def is_contradicted(step: Step, report: Entry) -> bool:
        if any(last_unfinished[name] > report.at for name in step.after):
            return True
        return any(last_report[name] > report.at for name in step.after) and is_implausible(step.id)

    # The evidence is handed from each step to its predecessors, beginning at the order's end.
    evidence_for: dict[str, list[_Evidence]] = {}
    for name, step in reversed(steps.items()):
        progress = result.get(name)
        evidence = evidence_for.pop(name, [])
        proofs = [item for item in evidence if item.proves_done(last_unfinished[name], added_at.get(name, 0))]
        if progress and progress.finish and progress.finish.report:
            report = progress.finish.report
            progress = result[name] = _ended_in_time_for(proofs, progress, progress.finish)
            evidence = [*evidence, _Evidence(report, progress.started, is_contradicted(step, report))]
        elif proofs:
            progress = result[name] = _finished_by_inference(proofs, progress)
        if progress:
            evidence = [_passed_through(item, progress) for item in evidence]
        if evidence:
            for predecessor in step.after:
                evidence_for[predecessor] = _strongest([*evidence_for.get(predecessor, ()), *evidence])
    return result


def with_milestones_done(
    steps: Mapping[str, Step],
    progress: Mapping[str, Progress],
    milestones: Mapping[str, int],
    now: int,
) -> tuple[dict[str, Progress], float]:
    """Returns the progress with each milestone done once all before it is, and when time alone will complete the next.

    `milestones` gives the moment before which each cannot be reached, whatever its predecessors. The moment that is
    returned is infinite if no milestone is waiting only for its time.
    """
    result = dict(progress)
    next_milestone = math.inf
    # These steps are not done, or come after one that is not.
    blocked: set[str] = set()
    for name, step in steps.items():
        if any(predecessor in blocked for predecessor in step.after):
            blocked.add(name)
        elif name in result and result[name].finish:
            continue
        elif name in milestones:
            predecessors_done = max((result[predecessor].ended or 0 for predecessor in step.after), default=0)
            reached = max(predecessors_done, milestones[name])
            if reached == predecessors_done or reached < now:
                result[name] = Progress(reached, finish=Finish(reached, FinishBasis.MILESTONE, None))
            else:
                next_milestone = min(next_milestone, reached)
                blocked.add(name)
        else:
            blocked.add(name)
    return result, next_milestone


def unfinished_upstream(steps: Mapping[str, Step], done: Collection[str]) -> dict[str, tuple[str, ...]]:
    """Returns, for each step that has any, the nearest steps upstream that are not done. It looks past done ones."""
    result: dict[str, tuple[str, ...]] = {}
    for name, step in steps.items():
        unfinished: list[str] = []
        for predecessor in step.after:
            if predecessor in done:
                unfinished += result.get(predecessor, ())
            else:
                unfinished.append(predecessor)
        if unfinished:
            result[name] = tuple(dict.fromkeys(unfinished))
    return result


def _ended_before_a_predecessor(step: Step, progress: Progress, reported: Mapping[str, Progress]) -> bool:
    """Returns whether a step is finished although one of its predecessors had not been reported finished by then."""
    finish = progress.finish
    if finish is None:
        return False
    return any(name not in reported or (reported[name].ended or math.inf) > finish.at for name in step.after)


def _latest_upstream(steps: Mapping[str, Step], moments: Mapping[str, float]) -> dict[str, float]:
    """Returns, for each step, the latest of its own moment and those of all the steps upstream of it."""
    latest: dict[str, float] = {}
    for name, step in steps.items():
        latest[name] = max([moments.get(name, 0.0), *(latest[predecessor] for predecessor in step.after)])
    return latest


def _ended_in_time_for(proofs: Sequence[_Evidence], progress: Progress, finish: Finish) -> Progress:
    """Returns a finished step's progress, brought forward if it was booked after later work had been finished."""
    latest_end = min((int(proof.report.at) for proof in proofs), default=finish.at)
    if latest_end >= finish.at:
        return progress
    return progress._replace(started=min(progress.started, latest_end), finish=finish._replace(at=latest_end))


def _finished_by_inference(proofs: Sequence[_Evidence], progress: Progress | None) -> Progress:
    """Returns a step's progress as done when later work first needed it, but not before its own last report."""
    proof = min(proofs, key=lambda proof: proof.needed_at)
    progress = progress or Progress(proof.needed_at)
    ended = max(proof.needed_at, int(progress.last_report))
    return progress.stopped_at(ended)._replace(finish=Finish(ended, FinishBasis.LATER_WORK, proof.report))


def _passed_through(evidence: _Evidence, progress: Progress) -> _Evidence:
    """Returns the evidence as it holds for the predecessors of a step with that progress.

    Whatever the doubt about later work, a step that the floor has reported on since then has had its predecessors.
    """
    contradicted = evidence.contradicted and progress.last_report <= evidence.report.at
    return _Evidence(evidence.report, min(evidence.needed_at, progress.started), contradicted)


def _strongest(evidence: list[_Evidence]) -> list[_Evidence]:
    """Returns a short selection: the earliest and the latest evidence that stands, and the latest that is in doubt."""
    standing = [item for item in evidence if not item.contradicted]
    doubted = [item for item in evidence if item.contradicted]
    kept = []
    if standing:
        kept.append(min(standing, key=lambda item: item.needed_at))
        kept.append(max(standing, key=lambda item: item.report.when))
    if doubted:
        kept.append(max(doubted, key=lambda item: item.report.when))
    return kept
