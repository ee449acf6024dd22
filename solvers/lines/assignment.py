"""Assigns families and their jobs to lines, which is the first step of both of Heath and Morrice's procedures.

The paper does not give its equations. This mixed-integer program follows the words of its section 3. Every rule that
can clash with a real shift is a penalty, so that there is always an assignment. Costs are counted in setups.

The program has two arrays of variables by `[line, family]`: `is_sent` is 1 if the line gets any of the family's jobs,
and `share` is the share of them that it gets.
"""

import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Bools, Floats, Ints
from solvers.budget import Meter
from solvers.lines.parameters import Parameters
from solvers.lines.problem import MAX_LINES_PER_FAMILY, MIN_SHARE, MIN_STAY, TINY, Problem, normalised
from solvers.program import Program, Solution

#: This is the penalty for a family that has no line. It rises to twice as much for the family with the most jobs.
UNASSIGNED_PENALTY = 10_000
#: This is the penalty for a line that lacks a high runner, and for each line that a high runner lacks.
HIGH_RUNNER_PENALTY = 300
#: These are the penalties for a line whose load is too low, or too high, by its whole capacity.
IDLE_PENALTY = 200
OVERLOAD_PENALTY = 20
#: A line's load may be below the average by the first of these shares, and above it by the second, at no penalty.
UNDERLOAD_TOLERANCE = 0.03
OVERLOAD_TOLERANCE = 0.1
#: A solution replaces the best so far only if it gains more than this, which rounding cannot explain.
MIN_GAIN = 1e-6


def assign(problem: Problem, meter: Meter, parameters: Parameters) -> Floats | None:
    """Returns the shares by `[line, family]`, or None if the `meter`'s time did not suffice to find any.

    The least of the aims is that no line needs many components. With that aim in the program, HiGHS finds nothing
    better in seconds. So the program is first solved without it, and then with it for two lines at a time.
    """
    program = Program()
    shape = problem.fits.shape
    is_eligible = problem.fits & (problem.capacity > 0)[:, None] & (problem.jobs > 0)
    is_sent = program.variables(*shape, most=is_eligible, whole=True)
    share = program.variables(*shape)
    _add_routing_rules(problem, program, is_sent, share)
    _add_high_runner_rules(problem, program, is_sent)
    _add_load_balance(problem, program, share)
    _add_setup_cost(problem, program, is_sent)
    solution = program.solve(meter, mip_max_nodes=parameters.assignment_nodes, mip_rel_gap=0)
    if solution is None:
        return None

    _add_component_cost(problem, program, is_sent)
    values = _improve_pairs_of_lines(problem, program, is_sent, solution, meter, parameters).values
    return normalised(np.where(_is_set(values[is_sent]), values[share], 0.0))


def _improve_pairs_of_lines(
    problem: Problem, program: Program, is_sent: Ints, first: Solution, meter: Meter, parameters: Parameters
) -> Solution:
    """Solves the program again for two lines at a time, with the other lines' families fixed, while that gains.

    One of the two is always the line that needs the most components. Each pair takes one iteration of the `meter`.
    """
    # The first solution's objective lacks the cost of components, so it cannot be compared with the later ones.
    best = first._replace(objective=math.inf)
    tried: set[tuple[int, int]] = set()
    while True:
        components = [problem.components(np.flatnonzero(_is_set(row))).bit_count() for row in best.values[is_sent]]
        *other_lines, fullest_line = np.argsort(components, kind="stable").tolist()
        untried = [(line, fullest_line) for line in other_lines if (line, fullest_line) not in tried]
        if not untried or not meter.grant(1):
            return best
        pair = untried[0]
        tried.add(pair)
        kept = np.delete(is_sent, pair, axis=0).ravel()
        found = program.solve(meter, best.values, kept, mip_max_nodes=parameters.assignment_nodes, mip_rel_gap=0)
        if found and found.objective < best.objective - MIN_GAIN:
            best = found
            tried = {pair}


def _is_set(values: Floats) -> Bools:
    """Says which binary variables are 1. HiGHS returns them only to within its tolerance."""
    return values > 0.5


def _soft_minimum(program: Program, amounts: ArrayLike, penalty: ArrayLike) -> Ints:
    """Adds and returns constraints whose terms should reach `amounts`. Each unit that they lack costs `penalty`."""
    constraints = program.constraints(np.size(amounts), least=amounts)
    shortfall = program.variables(len(constraints), cost=penalty)
    program.add(constraints, shortfall)
    return constraints


def _add_routing_rules(problem: Problem, program: Program, is_sent: Ints, share: Ints) -> None:
    """Sends all of each family's jobs to one or two lines, and no more than `max_families` families to a line."""
    line_count, family_count = is_sent.shape
    penalty = UNASSIGNED_PENALTY * (1 + problem.jobs / max(problem.jobs.max(), 1))
    program.add(_soft_minimum(program, 1.0 * (problem.jobs > 0), penalty), share)
    program.add(program.constraints(family_count, most=1), share)

    # These two say that MIN_SHARE * is_sent <= share <= is_sent.
    only_if_sent = program.constraints(line_count, family_count, most=0)
    program.add(only_if_sent, share)
    program.add(only_if_sent, is_sent, -1)
    enough_if_sent = program.constraints(line_count, family_count, least=0)
    program.add(enough_if_sent, share)
    program.add(enough_if_sent, is_sent, -MIN_SHARE)

    program.add(program.constraints(family_count, most=MAX_LINES_PER_FAMILY), is_sent)
    program.add(program.constraints(line_count, 1, most=problem.max_families), is_sent)


def _add_high_runner_rules(problem: Problem, program: Program, is_sent: Ints) -> None:
    """Asks for a high runner on every line that works, and for two lines for every high runner if two work."""
    is_working = problem.capacity > 0
    is_high_runner = problem.is_high_runner
    line_has_one = _soft_minimum(program, 1.0 * is_working * is_high_runner.any(), HIGH_RUNNER_PENALTY)
    program.add(line_has_one[:, None], is_sent, is_high_runner)
    lines_wanted = min(MAX_LINES_PER_FAMILY, is_working.sum())
    program.add(_soft_minimum(program, lines_wanted * is_high_runner, HIGH_RUNNER_PENALTY), is_sent)


def _add_load_balance(problem: Problem, program: Program, share: Ints) -> None:
    """Asks for every line to be fully loaded or, if there are too few jobs for that, about as much as the others."""
    capacity = problem.capacity
    is_working = capacity > 0
    # A family counts with no more jobs than its two lines could make.
    jobs = np.minimum(problem.jobs, MAX_LINES_PER_FAMILY * capacity.max())
    # By `[line, family]`, this is the share of the line's capacity that all the family's jobs would take.
    load = jobs / np.where(is_working, capacity, np.inf)[:, None]
    average_load = jobs.sum() / max(capacity.sum(), TINY)

    least_load = min(1, (1 - UNDERLOAD_TOLERANCE) * average_load)
    program.add(_soft_minimum(program, least_load * is_working, IDLE_PENALTY)[:, None], share, load)
    # A maximum of the load is a minimum of its negative.
    most_load = max(1, (1 + OVERLOAD_TOLERANCE) * average_load)
    program.add(_soft_minimum(program, np.full(len(capacity), -most_load), OVERLOAD_PENALTY)[:, None], share, -load)


def _add_setup_cost(problem: Problem, program: Program, is_sent: Ints) -> None:
    """Charges a setup for each family that is sent to a line which it is not on, unless it helps fill an empty one.

    A line gets no more setups than it has time for.
    """
    line_count, family_count = is_sent.shape
    is_absent = [[family not in problem.standing(line) for family in range(family_count)] for line in range(line_count)]
    time_for_setups = [
        np.diff(np.maximum(windows, earliest)).sum()
        for windows, earliest in zip(problem.working, problem.opens, strict=True)
    ]
    # Each setup takes one minimum stay, and half a stay is kept in reserve.
    most_setups = np.maximum(0, np.floor(np.divide(time_for_setups, MIN_STAY * problem.setup_time) - 0.5))
    free_places = [0 if line.fixed else line.lanes for line in problem.lines]

    # On each line, the absent families less the setups are at most the free places.
    covered = program.constraints(line_count, most=free_places)
    program.add(covered[:, None], is_sent, is_absent)
    setups = program.variables(line_count, cost=1, most=most_setups, whole=True)
    program.add(covered, setups, -1)


def _add_component_cost(problem: Problem, program: Program, is_sent: Ints) -> None:
    """Charges for the most components that any one line needs in the shift. All of them cost less than one setup."""
    line_count, family_count = is_sent.shape
    masks = problem.masks
    component_count = max(masks).bit_length()
    # Components that the same families use are needed together, so they share their variables.
    count_by_users = Counter(
        tuple(family for family in range(family_count) if (masks[family] >> bit) & 1) for bit in range(component_count)
    )
    within_most = program.constraints(line_count, most=0)
    most_components = program.variables(cost=1 / (component_count + 1), whole=True)
    program.add(within_most, most_components, -1)
    for users, count in count_by_users.items():
        if len(users) == 1:
            is_needed = is_sent[:, users[0]]
        else:
            is_needed = program.variables(line_count, most=1)
            needed_if_sent = program.constraints(line_count, len(users), most=0)
            program.add(needed_if_sent, is_sent[:, users])
            program.add(needed_if_sent, is_needed[:, None], -1)
        program.add(within_most, is_needed, count)
