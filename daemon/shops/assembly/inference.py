"""What replan concludes about operations from the reports of others. Each conclusion yields to a later report."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from daemon.contract.events import Entry
from daemon.shops.assembly.progress import Basis, Finish, Progress
from daemon.shops.assembly.routing import Step


class _Evidence(NamedTuple):
    """A finished operation, as a sign that those which feed it are done."""

    report: Entry
    #: When the work that needed them began.
    needed_at: int
    #: Later reports of earlier steps have put it in doubt.
    contradicted: bool


def with_inputs_done(
    steps: dict[str, Step],
    reported: Mapping[str, Progress],
    added_at: Mapping[str, float],
    is_doubtful: Callable[[str], bool],
) -> dict[str, Progress]:
    """Returns the progress of all steps, where those that a finished step needed count as done too.

    That does not go for a step that was added to the order afterwards. Nor does it if the floor has since reported work
    going on upstream of the finished step. If `is_doubtful` says that the step was finished sooner than it could be,
    any later report from upstream will do, since a floor may report nothing but completions.
    """
    found = dict(reported)
    if not any(own.finish and _ends_before_input(steps[name], own.finish, reported) for name, own in reported.items()):
        return found
    going_on = _latest_upstream(steps, {name: progress.last_unfinished for name, progress in reported.items()})
    heard_of = _latest_upstream(steps, {name: progress.last_report for name, progress in reported.items()})
    evidence: dict[str, list[_Evidence]] = {}
    for name, step in reversed(steps.items()):
        progress, signs = found.get(name), evidence.pop(name, [])
        if progress and progress.finish and (report := progress.finish.report):
            contradicted = any(going_on[n] > report.at for n in step.after) or (
                any(heard_of[n] > report.at for n in step.after) and is_doubtful(name)
            )
            used_by = (
                int(sign.report.at) for sign in signs if _shows_done(sign, going_on[name], added_at.get(name, 0))
            )
            if (booked_late := min(used_by, default=progress.finish.at)) < progress.finish.at:
                # A step that is booked after later work was finished cannot have ended after that work did.
                started, finish = min(progress.started, booked_late), progress.finish._replace(at=booked_late)
                progress = found[name] = progress._replace(started=started, finish=finish)
            signs = [*signs, _Evidence(report, progress.started, contradicted)]
        elif sound := [sign for sign in signs if _shows_done(sign, going_on[name], added_at.get(name, 0))]:
            sign = min(sound, key=lambda sign: sign.needed_at)
            progress = progress or Progress(sign.needed_at)
            ended = max(sign.needed_at, int(progress.last_report))
            found[name] = progress.stopped_at(ended)._replace(finish=Finish(ended, Basis.LATER_WORK, sign.report))
        if progress and signs:
            # Whatever the doubt about later work, a step that the floor is working on has had its inputs.
            signs = [
                _Evidence(report, min(needed_at, progress.started), contradicted and progress.last_report <= report.at)
                for report, needed_at, contradicted in signs
            ]
        for before in step.after if signs else ():
            evidence[before] = _strongest([*evidence.get(before, ()), *signs])
    return found


def with_milestones_done(
    steps: Mapping[str, Step],
    progress: Mapping[str, Progress],
    milestones: Mapping[str, int],
    now: int,
) -> tuple[dict[str, Progress], float]:
    """Returns the progress with each milestone done once its inputs are, and when the next one will be.

    `milestones` gives the moment before which each cannot be reached, whatever its inputs.
    """
    found, next_due = dict(progress), math.inf
    unfinished: set[str] = set()
    for name, step in steps.items():
        own = found.get(name)
        if any(before in unfinished for before in step.after):
            unfinished.add(name)
        elif name in milestones and not (own and own.finish):
            inputs_done = max((found[before].ended or 0 for before in step.after), default=0)
            if (reached := max(inputs_done, milestones[name])) == inputs_done or reached < now:
                found[name] = Progress(reached, finish=Finish(reached, Basis.MILESTONE, None))
            else:
                next_due = min(next_due, reached)
                unfinished.add(name)
        elif not (own and own.finish):
            unfinished.add(name)
    return found, next_due


def unfinished_upstream(steps: Mapping[str, Step], done: Collection[str]) -> dict[str, tuple[str, ...]]:
    """For each step that waits for any, the nearest steps upstream that are not done, also behind those that are."""
    found: dict[str, tuple[str, ...]] = {}
    for name, step in steps.items():
        if waits := [n for before in step.after for n in (found.get(before, ()) if before in done else (before,))]:
            found[name] = tuple(dict.fromkeys(waits))
    return found


def _shows_done(sign: _Evidence, going_on: float, added_at: float) -> bool:
    return not sign.contradicted and going_on <= sign.report.at and sign.needed_at >= added_at


def _ends_before_input(step: Step, finish: Finish, reported: Mapping[str, Progress]) -> bool:
    return any(name not in reported or (reported[name].ended or math.inf) > finish.at for name in step.after)


def _latest_upstream(steps: Mapping[str, Step], own: Mapping[str, float]) -> dict[str, float]:
    """For each step, the latest of its own moment and those of all that feed it."""
    latest: dict[str, float] = {}
    for name, step in steps.items():
        latest[name] = max([own.get(name, 0.0), *(latest[before] for before in step.after)])
    return latest


def _strongest(signs: list[_Evidence]) -> list[_Evidence]:
    """Keeps the list short: the earliest and the latest sign that stand, and the latest that is in doubt."""
    sound, doubted = ([sign for sign in signs if sign.contradicted is flag] for flag in (False, True))
    kept = [min(sound, key=lambda s: s.needed_at), max(sound, key=lambda s: s.report.when)] if sound else []
    return kept + ([max(doubted, key=lambda sign: sign.report.when)] if doubted else [])
