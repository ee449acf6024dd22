"""Families and their jobs to lines: the first step of both of Heath and Morrice's procedures.

Their equations are not public. This model follows section 3 of the paper, with every rule that can clash with a real
shift as a penalty, so that there is always an assignment.
"""

import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Ints
from solvers.budget import Meter
from solvers.lines.balanced import LEAST_SHARE
from solvers.lines.problem import Problem
from solvers.program import Program

#: In setups: for a family without a line, a high runner's rule, and a line's whole capacity idle or too much.
UNROUTED, HIGH_RUNNER, IDLE, OVERLOAD = 10_000, 300, 200, 20
#: Of an even load: what a line may lack where there are too few jobs for all, and what it may have beyond.
LACK, EXCESS = 0.03, 0.1
NODES = 200


def assign(problem: Problem, meter: Meter) -> Floats | None:
    """Shares by `[line, family]`, or None if the time did not suffice for any.

    Once components count, HiGHS finds nothing better in seconds. So it first does without them, and then solves the
    whole model for two lines at a time: the one that needs the most, and each other, for as long as that gains.
    """
    program = Program()
    routed, share = _routes(problem, program)
    if (best := program.solve(meter, mip_max_nodes=NODES, mip_rel_gap=0)) is None:
        return None
    _components(problem, program, routed)
    best, tried = best._replace(objective=math.inf), set[tuple[int, ...]]()
    while True:
        needs = [problem.components(np.flatnonzero(row > 0.5)).bit_count() for row in best.values[routed]]
        *others, most = np.argsort(needs, kind="stable").tolist()
        if not (pairs := [(n, most) for n in others if (n, most) not in tried]) or not meter.grant(1):
            break
        tried.add(pairs[0])
        kept = np.delete(routed, pairs[0], axis=0).ravel()
        found = program.solve(meter, best.values, kept, mip_max_nodes=NODES, mip_rel_gap=0)
        if found and found.objective < best.objective - 1e-6:
            best, tried = found, {pairs[0]}
    values = best.values
    shares = np.where(values[routed] > 0.5, values[share], 0.0)
    return np.asarray(shares / np.maximum(shares.sum(axis=0), 1e-300))


def _routes(problem: Problem, program: Program) -> tuple[Ints, Ints]:
    (lines, families), capacity, wanted = problem.fits.shape, problem.capacity, problem.jobs > 0
    works, high = capacity > 0, problem.is_high_runner
    routed = program.variables(lines, families, most=problem.fits & works[:, None] & wanted, whole=True)
    share = program.variables(lines, families)

    def at_least(amounts: ArrayLike, penalty: ArrayLike) -> Ints:
        rows = program.constraints(np.size(amounts), least=amounts)
        program.add(rows, program.variables(len(rows), cost=penalty))
        return rows

    # A family goes to one or two lines, and a line takes only so many.
    program.add(at_least(1.0 * wanted, UNROUTED * (1 + problem.jobs / max(problem.jobs.max(), 1))), share)
    program.add(program.constraints(families, most=1), share)
    for factor, limit in ((1, {"most": 0}), (LEAST_SHARE, {"least": 0})):
        program.add(rows := program.constraints(lines, families, **limit), share)
        program.add(rows, routed, -factor)
    program.add(program.constraints(families, most=2), routed)
    program.add(program.constraints(lines, 1, most=problem.max_families), routed)

    # Every line has a high runner, and every high runner two lines.
    program.add(at_least(1.0 * works * high.any(), HIGH_RUNNER)[:, None], routed, high)
    program.add(at_least(min(2.0, works.sum()) * high, HIGH_RUNNER), routed)

    # Every line is fully loaded or, with too few jobs for that, as much as the others.
    jobs = np.minimum(problem.jobs, 2 * capacity.max())
    load = jobs / np.where(works, capacity, np.inf)[:, None]
    even = jobs.sum() / max(capacity.sum(), 1e-300)
    program.add(at_least(min(1, (1 - LACK) * even) * works, IDLE)[:, None], share, load)
    program.add(at_least(np.full(lines, -max(1, (1 + EXCESS) * even)), OVERLOAD)[:, None], share, -load)

    # A family that is not on its line takes a setup, unless it helps to fill an empty one.
    absent = [[family not in problem.standing(line) for family in range(families)] for line in range(lines)]
    time = [np.diff(np.maximum(rows, opens)).sum() for rows, opens in zip(problem.working, problem.opens, strict=True)]
    most = np.maximum(0, np.floor(np.divide(time, 2 * problem.setup_time) - 0.5))
    free = program.constraints(lines, most=[0 if line.fixed else line.lanes for line in problem.lines])
    program.add(free[:, None], routed, absent)
    program.add(free, program.variables(lines, cost=1, most=most, whole=True), -1)
    return routed, share


def _components(problem: Problem, program: Program, routed: Ints) -> None:
    """The most that any line needs in the shift, all of which count for less than one setup."""
    masks, (lines, families) = problem.masks, routed.shape
    bits = range(max(masks).bit_length())
    kinds = Counter(tuple(f for f in range(families) if masks[f] >> bit & 1) for bit in bits)
    most = program.constraints(lines, most=0)
    program.add(most, program.variables(cost=1 / (len(bits) + 1), whole=True), -1)
    for users, count in kinds.items():
        needed = routed[:, users[0]]
        if len(users) > 1:
            needed, rows = program.variables(lines, most=1), program.constraints(lines, len(users), most=0)
            program.add(rows, routed[:, users])
            program.add(rows, needed[:, None], -1)
        program.add(most, needed, count)
