"""Makes a schedule whole and workable again in milliseconds, changing as little as pays.

Each kind of trouble has a few candidates, which are built by loading. They are listed from the smallest change to the
largest, and a larger change is taken only if it is clearly cheaper.
"""

from collections.abc import Iterator

import numpy as np

from solvers.arrays import Bools, Floats
from solvers.assembly.construct import LoadingRequest, fill_gaps, load_backward, load_forward, releases_for
from solvers.assembly.data import ShopData
from solvers.assembly.fixed_work import pin_delays, within_bounds
from solvers.assembly.graph import build_graph
from solvers.assembly.mean_times import mean_times
from solvers.assembly.objective import Objective
from solvers.assembly.parameters import DEFAULTS, Parameters, RepairParameters
from solvers.assembly.problem import Problem
from solvers.assembly.sample_sizes import REPAIR
from solvers.assembly.schedule import Schedule, to_schedule, to_solution
from solvers.assembly.solution import Solution


def repair(
    problem: Problem,
    start: Schedule | None = None,
    displaced: Bools | None = None,
    seed: int = 0,
    *,
    parameters: Parameters | None = None,
) -> Schedule:
    """Inserts the operations that a schedule leaves out, and moves displaced ones if that pays, without any search.

    Room is made by pushing other work back, which changes none of its releases. If `start` has slots, it may also be
    made by pulling work forward, so that nothing ends later than was planned.

    Args:
        problem: What is to be scheduled.
        start: The schedule so far. With none, every operation is inserted.
        displaced: For each operation, whether it has lost its place, for instance to a breakdown.
        seed: The seed of the samples on which candidates are compared.
        parameters: The tuning, or None for the defaults. A repair reads only its `repair` and `penalties`.

    Returns:
        A schedule with every operation, in which the frozen work of `start` is as it was.

    Raises:
        ValueError: `start` does not fit the problem.
    """
    solution = to_solution(problem, start)
    slots = start.slots if start else None
    repaired = repair_solution(problem.data, solution, slots, displaced, seed, parameters or DEFAULTS)
    if repaired is None:
        return to_schedule(problem.data, solution, slots)
    return to_schedule(problem.data, repaired)


def repair_solution(
    data: ShopData, start: Solution, slots: Floats | None, displaced: Bools | None, seed: int, parameters: Parameters
) -> Solution | None:
    """Does what `repair` does, for a solution. Returns None if there is nothing to repair."""
    new = ~start.placed
    displaced = np.zeros_like(new) if displaced is None else displaced & ~start.frozen & ~new
    has_pins = data.operations.pinned.any()
    pulled = None
    if slots is not None:
        pulled = _pulled_forward(data, start, slots, bool((new | displaced).any()), parameters.repair)
    if not (new.any() or displaced.any() or pulled or has_pins):
        return None

    objective = Objective(data, REPAIR.samples(data.operation_count), seed, parameters)
    buffer = parameters.repair.buffer
    solution = start
    if new.any():
        solution = _cheapest(objective, _insertions(data, solution, new, buffer))
    if displaced.any():
        solution = _cheapest(objective, _reroutings(data, solution, displaced))
    if pulled:
        solution = _cheapest(objective, iter((solution, pulled)))
    if has_pins:
        solution = _cheapest(objective, _clearings(data, solution, buffer))
    return solution


def _cheapest(objective: Objective, candidates: Iterator[Solution]) -> Solution:
    """Returns the best of candidates that come in the order of how much they change."""
    data = objective.data
    if data.operations.pinned.any():
        candidates = (within_bounds(data, candidate, candidate.release) for candidate in candidates)
    best = next(candidates)
    lowest = objective(best)
    for candidate in candidates:
        value = objective(candidate)
        if value < lowest * (1 - objective.parameters.repair.least_saving):
            best, lowest = candidate, value
    return best


def _insertions(data: ShopData, solution: Solution, new: Bools, buffer: float) -> Iterator[Solution]:
    """Yields the new work put into idle time, then taking its turn among the rest, and then going first."""
    yield fill_gaps(data, solution, buffer)
    if not (new | solution.frozen).all():
        yield push_in(data, solution, new, buffer, goes_first=False)
        yield push_in(data, solution, new, buffer, goes_first=True)


def push_in(data: ShopData, solution: Solution, loose: Bools, buffer: float, goes_first: bool) -> Solution:
    """Loads the loose operations as if only frozen work were in their way, and pushes back the rest.

    With `goes_first` they choose their slots before all other work, and otherwise in the order of when each is wanted.
    """
    frozen = solution.only_frozen()
    wanted, mode = load_backward(data, frozen, loose, buffer)
    release = np.where(loose, releases_for(data, wanted), solution.release)
    planned = mean_times(data, solution.only(~loose)).start
    head_start = wanted.max() + 1 if goes_first else 0
    request = LoadingRequest(
        priority=np.where(loose, wanted - head_start, planned),
        not_before=np.where(loose, release, planned),
        mode=mode,
        flexible=loose,
        buffer=np.where(loose, buffer, 0.0),
    )
    return load_forward(data, frozen, request).released(release)


def _reroutings(data: ShopData, solution: Solution, displaced: Bools) -> Iterator[Solution]:
    """Yields the displaced work left as it is, then moved into idle time, and then pushing back what is not frozen."""
    yield solution
    affected = data.with_dependants(displaced)
    request = LoadingRequest(
        priority=np.where(affected, solution.release, mean_times(data, solution).start),
        not_before=solution.release,
        mode=solution.mode,
        flexible=affected,
        buffer=np.zeros(len(affected)),
    )
    yield load_forward(data, solution.only(~affected), request)
    yield load_forward(data, solution.only_frozen(), request)


def _clearings(data: ShopData, solution: Solution, buffer: float) -> Iterator[Solution]:
    """Yields the work that pins wait for left as it is, then going first just in time, and then going first at once."""
    yield solution
    if pin_delays(data, solution, build_graph(data, solution)) <= 0:
        return
    needed = np.isfinite(data.next_pin) & ~solution.frozen
    planned = mean_times(data, solution).start
    in_time, mode = load_backward(data, solution.only_frozen(), ~solution.frozen, buffer)
    for wanted in (in_time, np.zeros_like(in_time)):
        release = np.where(needed, np.minimum(solution.release, releases_for(data, wanted)), solution.release)
        request = LoadingRequest(
            priority=planned,
            not_before=release,
            mode=np.where(needed, mode, solution.mode),
            flexible=needed,
            buffer=np.zeros_like(wanted),
        )
        yield load_forward(data, solution.only_frozen(), request).released(release)


def _pulled_forward(
    data: ShopData, solution: Solution, slots: Floats, has_trouble: bool, parameters: RepairParameters
) -> Solution | None:
    """Returns a solution in which as little as possible ends later than its slot, or None if none is called for.

    A just-in-time plan has its slack before each slot and not after it, so room is best made by moving work forward.
    Work that moves takes its release along, and with that the buffer that PASA gave it.
    """
    loose = ~solution.frozen
    if not (loose & solution.placed).any():
        return None
    planned_start, planned_end = np.where(solution.placed, np.transpose(slots), np.nan)
    if not has_trouble:
        delay = mean_times(data, solution).end - planned_end
        if not (delay > parameters.slot_tolerance * (planned_end - planned_start))[loose].any():
            return None
    frozen = solution.only_frozen()
    wanted, mode = load_backward(
        data, frozen, loose, parameters.buffer, planned_end, parameters.machine_switch_threshold
    )
    is_new = np.isnan(planned_start)
    release = np.where(is_new, wanted, solution.release + np.minimum(0.0, wanted - planned_start))
    release = np.where(loose, releases_for(data, release), solution.release)
    request = LoadingRequest(
        priority=wanted,
        not_before=np.where(is_new, release, wanted),
        mode=mode,
        flexible=wanted < data.operations.not_before,  # Work that cannot be in time takes whatever ends soonest.
        buffer=np.zeros(len(loose)),
    )
    return load_forward(data, frozen, request).released(release)
