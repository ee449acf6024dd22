"""Implements the `balanced` procedure: simulated annealing of the families' lines, sequences and times together.

A line holds a few product families at a time, and can make only their jobs, the oldest first. A *slot* is a stretch of
the shift in which the same families are on it. Each new slot takes a changeover, which swaps chassis and components.
A line's *fixed* slots are decided already, and the search adds slots only after them.

**What is searched.** The state is a `ScheduleEncoding`, which has three numbers for each line and family: when the
family should come onto the line (`mount_time`), how early it comes off when another needs room (`removal_rank`), and
the share of its jobs that goes there (`share`). `decode_line` turns one line's numbers into slots that obey the rules,
by delaying or dropping changeovers. So every state gives a feasible schedule, though a family may be *unserved* in it:
sent to a line that does not hold it for long enough, has no working time, or has too many families already. In the
schedule, such a family's jobs go to its other line, or else wait for the next shift.

**What is minimised.** A line's *cost* is that of the parts that it swaps, of the lots that it makes late, and of the
jobs that it leaves at the shift's end, with jobs treated as a fluid. Its *objective* is its cost, plus a large penalty
for unserved families, minus a reward for serving high runners (the families with the highest demand). The annealer
minimises the sum of the lines' objectives. Lines do not affect each other, so after a move it evaluates only the one or
two that have changed.

**How.** A move changes one family's mount time, removal rank or lines, or lets two families change places. A move that
lowers the objective is accepted. One that raises it by d is accepted with probability exp(-d / temperature), and
otherwise undone. The temperature falls geometrically over a run. Each run ends in another local optimum, so several
short runs from the same start do better than one long one.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.budget import Meter
from solvers.compiled import inline, inner
from solvers.lines.decoding import decode, decode_line, drop_unserved_shares
from solvers.lines.encoding import ScheduleEncoding
from solvers.lines.feasibility import is_feasible
from solvers.lines.fluid import cost_of_jobs_left, run_line
from solvers.lines.job_curves import JobCurves, job_curves
from solvers.lines.kernel_data import LinePlantArrays, SlotArrays, fixed_slot_arrays, plant_arrays
from solvers.lines.moves import DRAWS_PER_MOVE, apply_random_move
from solvers.lines.parameters import Parameters
from solvers.lines.problem import Problem, Schedule

#: The penalty for an unserved family is this many times the cost of leaving every job and swapping every part.
UNSERVED_PENALTY_FACTOR = 10
#: A line earns this share of that penalty for each high runner that it serves, and once more for serving any. So the
#: search puts every high runner on two lines and one on every line, even at a higher cost, but leaves no whole family
#: unserved for the sake of one.
HIGH_RUNNER_REWARD = 0.1


def solve_balanced(
    problem: Problem, meter: Meter, start: Schedule | None, rng: np.random.Generator, parameters: Parameters
) -> Schedule:
    """Anneals several times from `start`, or from no changeovers if it is None, and returns the best schedule.

    A start that is still feasible is returned itself, unless the best run lowers the objective by
    `parameters.min_improvement` of the start's cost. That spares the crews a new plan for a small gain. The runs stop
    early once the `meter`'s budget is spent.
    """
    initial = Annealer(problem, ScheduleEncoding.from_schedule(problem, start), parameters)
    iterations_per_run = parameters.annealing_iterations_per_family * len(problem.families)
    best = initial
    for _ in range(parameters.annealing_runs):
        annealer = Annealer(problem, initial.encoding, parameters)
        run_meter = meter.part(1, iterations_per_run)  # all of the budget that is left, up to that many iterations
        annealer.anneal(run_meter, rng)
        meter.book(run_meter)
        if annealer.objective < best.objective:
            best = annealer
        if meter.spent:
            break
    saves_too_little = best.objective > initial.objective - parameters.min_improvement * initial.cost
    if start is not None and saves_too_little and is_feasible(problem, start):
        return start
    return best.schedule


class _AnnealingState(NamedTuple):
    """The weights, running totals and scratch arrays of one annealer. The kernels allocate nothing themselves."""

    #: By `[line, family]`, whether a move may send the family there: the line has enough bins and some working time.
    is_eligible: Bools
    #: The cost of each part that is swapped.
    swap_cost: float
    #: The penalty for a family that is wholly unserved. An unserved share of a family counts in proportion.
    unserved_penalty: float
    #: By line, its objective and its cost after the last move that was accepted.
    objective: Floats
    cost: Floats
    #: By line, whether the move on trial has changed it and, if so, its objective and its cost with that move.
    is_changed: Bools
    trial_objective: Floats
    trial_cost: Floats
    #: By family, for the line that is being evaluated: the share that the line really serves, and how far it gets
    #: through the family's jobs, from the oldest on (0 if it makes none).
    served_share: Floats
    made_to: Floats


class Annealer:
    """One run of the search, which holds an encoding and keeps its objective and cost up to date.

    Attributes:
        encoding: The state of the search. After `anneal` or `descend`, it is the best state seen.
    """

    def __init__(self, problem: Problem, encoding: ScheduleEncoding, parameters: Parameters) -> None:
        """Starts from a copy of `encoding`, in which every family that has jobs must be sent to one or two lines."""
        self._problem = problem
        self._parameters = parameters
        self._plant = plant_arrays(problem)
        self._curves = job_curves(problem)
        self._slots = fixed_slot_arrays(problem)
        line_count = len(problem.lines)
        family_count = len(problem.families)
        self._state = _AnnealingState(
            is_eligible=problem.fits & (problem.capacity > 0)[:, None],
            swap_cost=float(problem.swap_cost),
            unserved_penalty=self._unserved_penalty(),
            objective=np.zeros(line_count),
            cost=np.zeros(line_count),
            is_changed=np.zeros(line_count, np.bool_),
            trial_objective=np.zeros(line_count),
            trial_cost=np.zeros(line_count),
            served_share=np.zeros(family_count),
            made_to=np.zeros(family_count),
        )
        self._set_encoding(encoding.copy())

    @property
    def objective(self) -> float:
        """The value that is minimised: the cost of all lines, with the penalties and rewards. It may be negative."""
        return float(self._state.objective.sum())

    @property
    def cost(self) -> float:
        """The expected cost of the swaps, the tardiness and the jobs that are left, over all lines."""
        return float(self._state.cost.sum())

    @property
    def schedule(self) -> Schedule:
        """The schedule that the encoding stands for, which is decoded anew each time."""
        return decode(self._problem, self._plant, self.encoding, self._slots)

    def anneal(self, meter: Meter, rng: np.random.Generator) -> None:
        """Searches until the `meter`'s budget, which must have a limit, is spent. The temperature falls in step."""
        self._search(meter, rng, accept_worse=True)

    def descend(self, meter: Meter, rng: np.random.Generator) -> None:
        """Searches like `anneal`, but accepts only moves that lower the objective, so it changes little."""
        self._search(meter, rng, accept_worse=False)

    def _search(self, meter: Meter, rng: np.random.Generator, accept_worse: bool) -> None:
        """Tries moves in batches, each at one temperature, and then returns to the best state seen between batches."""
        best_objective = self.objective
        best_encoding = self.encoding.copy()
        families_with_jobs = np.flatnonzero(self._problem.jobs > 0)
        if len(families_with_jobs) == 0:
            return
        while iterations := meter.grant(self._parameters.iterations_per_temperature):  # 0 once the budget is spent
            temperature = self._temperature(meter.share_spent) if accept_worse else 0.0
            move_count = iterations * self._parameters.moves_per_iteration
            draws = rng.random((move_count, DRAWS_PER_MOVE + 1))  # the extra one is for accepting the move
            family_pairs = rng.choice(families_with_jobs, (move_count, 2))
            trial = self.encoding.copy()
            _try_moves(
                self._plant,
                self._curves,
                self._slots,
                self._state,
                self.encoding,
                trial,
                temperature,
                family_pairs,
                draws,
            )
            if self.objective < best_objective:
                best_objective = self.objective
                best_encoding = self.encoding.copy()
        self._set_encoding(best_encoding)

    def _temperature(self, progress: float) -> float:
        """Returns the temperature at a `progress` from 0 to 1 through the run.

        It is a falling share of the present cost of an average line, so it suits any unit of cost and size of plant.
        """
        initial = self._parameters.initial_temperature
        final = self._parameters.final_temperature
        share_of_cost: float = initial * (final / initial) ** progress
        return share_of_cost * self.cost / len(self._problem.lines)

    def _unserved_penalty(self) -> float:
        """Returns a penalty so large that no saving in cost makes up for a family that is not served."""
        problem = self._problem
        whole_share = np.ones(len(problem.families))
        nothing_made = np.zeros(len(problem.families))
        leaving_every_job = sum(cost_of_jobs_left(self._plant, self._curves, whole_share, nothing_made))
        # Each family has its components and one chassis, and each of those parts goes on and comes off.
        part_count = sum(mask.bit_count() + 1 for mask in problem.masks)
        swapping_every_part = problem.swap_cost * 2 * part_count
        # Adding 1 keeps the penalty above 0 if all costs are 0.
        return UNSERVED_PENALTY_FACTOR * (leaving_every_job + swapping_every_part) + 1

    def _set_encoding(self, encoding: ScheduleEncoding) -> None:
        """Makes `encoding` the state of the search, and evaluates every line of it."""
        self.encoding = encoding
        state = self._state
        for line in range(len(self._problem.lines)):
            objective, cost = _evaluate_line(self._plant, self._curves, self._slots, state, encoding, line)
            state.objective[line] = objective
            state.cost[line] = cost


@inner
def _try_moves(
    plant: LinePlantArrays,
    curves: JobCurves,
    slots: SlotArrays,
    state: _AnnealingState,
    encoding: ScheduleEncoding,
    trial: ScheduleEncoding,
    temperature: float,
    family_pairs: Ints,
    draws: Floats,
) -> None:
    """Tries a batch of moves at one temperature, and applies those that are accepted to `encoding` and `state`.

    Each move is made in `trial`, which must start as a copy of `encoding` and is equal to it again after every move.
    Move n concerns the two families in `family_pairs[n]`. `draws[n]` are its random numbers in [0, 1): the last decides
    whether it is accepted, and the others what it does.
    """
    line_count = len(state.objective)
    for move in range(len(draws)):
        family = family_pairs[move, 0]
        partner = family_pairs[move, 1]
        apply_random_move(plant, trial, state.is_eligible, family, partner, draws[move])

        increase = 0.0
        for line in range(line_count):
            state.is_changed[line] = _differs(trial, encoding, line, family) or _differs(trial, encoding, line, partner)
            if state.is_changed[line]:
                objective, cost = _evaluate_line(plant, curves, slots, state, trial, line)
                state.trial_objective[line] = objective
                state.trial_cost[line] = cost
                increase += objective - state.objective[line]

        # This is the Metropolis rule: the threshold exceeds an increase d with probability exp(-d / temperature).
        threshold = -temperature * math.log(1 - draws[move, DRAWS_PER_MOVE])
        is_accepted = increase < threshold
        for line in range(line_count):
            if not state.is_changed[line]:
                continue
            if is_accepted:
                state.objective[line] = state.trial_objective[line]
                state.cost[line] = state.trial_cost[line]
                _copy_entry(trial, encoding, line, family)
                _copy_entry(trial, encoding, line, partner)
            else:
                _copy_entry(encoding, trial, line, family)
                _copy_entry(encoding, trial, line, partner)


@inner
def _evaluate_line(
    plant: LinePlantArrays,
    curves: JobCurves,
    slots: SlotArrays,
    state: _AnnealingState,
    encoding: ScheduleEncoding,
    line: int,
) -> tuple[float, float]:
    """Returns the objective and the cost of one line under `encoding`.

    `plant` describes the lines, and `curves` each family's jobs by age. The line's part of `slots` is overwritten.
    """
    # Build the line's slots, and find which of the shares that are sent to it they serve.
    parts_swapped = decode_line(plant, encoding, slots, line)
    sent_share = encoding.share[line]
    served_share = state.served_share
    for family in range(len(sent_share)):
        served_share[family] = sent_share[family]
    drop_unserved_shares(plant, slots, line, served_share)

    # Run the served jobs through those slots, which fills in `made_to`.
    made_tardiness = run_line(plant, curves, slots, line, served_share, state.made_to)

    unserved = 0.0
    high_runners = 0
    for family in range(len(sent_share)):
        unserved += sent_share[family] - served_share[family]
        if served_share[family] > 0:
            high_runners += plant.is_high_runner[family]
        else:
            state.made_to[family] = 0.0  # all its jobs are left, even if the family is on the line for a while
    left_age, left_tardiness = cost_of_jobs_left(plant, curves, sent_share, state.made_to)

    cost = state.swap_cost * parts_swapped + made_tardiness
    cost += left_age + left_tardiness
    rewards = high_runners + 1 if high_runners > 0 else 0
    objective = cost + state.unserved_penalty * (unserved - HIGH_RUNNER_REWARD * rewards)
    return objective, cost


@inline
def _differs(first: ScheduleEncoding, second: ScheduleEncoding, line: int, family: int) -> bool:
    """Says whether two encodings differ in any of the three numbers of one line and family."""
    return bool(
        first.mount_time[line, family] != second.mount_time[line, family]
        or first.removal_rank[line, family] != second.removal_rank[line, family]
        or first.share[line, family] != second.share[line, family]
    )


@inline
def _copy_entry(source: ScheduleEncoding, target: ScheduleEncoding, line: int, family: int) -> None:
    """Copies the three numbers of one line and family from `source` to `target`."""
    target.mount_time[line, family] = source.mount_time[line, family]
    target.removal_rank[line, family] = source.removal_rank[line, family]
    target.share[line, family] = source.share[line, family]
