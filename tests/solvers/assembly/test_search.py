from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.assembly import engineer_to_order
from benchmarks.instances.small_problems import random_problem, with_changeovers, without_waiting_costs
from solvers import Budget
from solvers.assembly import (
    Baseline,
    Machine,
    Mode,
    Operation,
    Order,
    Problem,
    Schedule,
    Target,
    forecast,
    moved,
    repair,
    solve,
    timetable,
)
from solvers.assembly.objective import Objective
from solvers.assembly.schedule import to_schedule, to_solution
from solvers.assembly.search.annealing import Annealer, Cooling
from solvers.assembly.search.evaluation import evaluate_all
from solvers.assembly.search.surrogate import Buffers, DeterministicSurrogate
from solvers.budget import Meter
from tests.support.effort import examples
from tests.support.problems import one_machine


@examples(150)
@given(st.integers(0, 10**6), *[st.booleans()] * 5)
def test_the_cost_after_many_moves_is_that_of_a_fresh_evaluation(seed, calendars, setups, waiting, frozen, pinned):
    problem = replace(random_problem(seed, 8, calendars), targets=[Target(0, 40, 0.9), Target(3, 60, 0.5, False)])
    if seed % 2:
        no_time = [op._replace(modes=[Mode(mode.machine, 0) for mode in op.modes]) for op in problem.operations]
        problem = replace(
            problem,
            operations=[pair[n % 3 == 0] for n, pair in enumerate(zip(problem.operations, no_time, strict=True))],
        )
    problem = with_changeovers(problem, seed) if setups else problem
    problem = problem if waiting else without_waiting_costs(problem)
    if pinned:
        *others, last = problem.operations
        problem = replace(problem, operations=[*others, last._replace(not_before=80, pinned=True)])
    start = repair(problem, None)
    start = replace(start, frozen=timetable(problem, start).start < 15 * frozen)
    objective = Objective(problem.data, 16, 0)
    objective.charge_for_change(Baseline.of(problem, start.only(problem.arrays.order < 6)), 0.7)
    surrogate = DeterministicSurrogate(objective, to_solution(problem, start), Buffers(0.25, 0.5))
    annealer = Annealer(surrogate, to_solution(problem, start), np.random.default_rng(seed))
    incremental = annealer.state
    for temperature in (30, 1):
        annealer.run(Meter(Budget(iterations=3)), Cooling(temperature, temperature))
        reached = to_schedule(problem.data, surrogate.solution(incremental.nodes))
        fresh = surrogate.state(to_solution(problem, reached))  # which refuses a sequence with a cycle
        fresh.nodes["not_before"] = incremental.nodes["not_before"]
        evaluate_all(fresh)
        assert incremental.status["cost"] == pytest.approx(fresh.status["cost"], rel=1e-6, abs=1e-3)
        assert incremental.nodes["end"] == pytest.approx(fresh.nodes["end"])
        assert incremental.nodes["latest_start"] == pytest.approx(fresh.nodes["latest_start"])
        for_change = 0.7 * moved(problem, reached, objective.baseline).sum()
        for_changeovers = objective.changeover_rate * fresh.nodes["changeover"].sum()
        assert fresh.nodes["sequence_penalty"].sum() == pytest.approx(for_change + for_changeovers)


def every_schedule(problem):
    size, seen = len(problem.operations), set()
    for sequence in map(np.array, permutations(range(size))):
        place = np.argsort(sequence)
        if all(place[before] < place[i] for i, op in enumerate(problem.operations) for before in op.after):
            for machine in map(np.array, product(*([mode.machine for mode in op.modes] for op in problem.operations))):
                if (key := (*machine, *sequence[np.argsort(machine[sequence], kind="stable")])) not in seen:
                    seen.add(key)
                    yield Schedule(sequence, machine, np.zeros(size), np.zeros(size, bool))


TINY = [seed for seed in range(60) if 5 <= len(random_problem(seed, 3).operations) <= 7][:8]


@pytest.mark.parametrize("seed", TINY)
def test_a_tiny_shop_gets_the_plan_that_enumeration_finds(seed):
    problem = with_changeovers(without_waiting_costs(random_problem(seed, 3, seed % 2, spread=0)), seed)
    problem = replace(problem, orders=[order._replace(due=0) for order in problem.orders])
    objective = Objective(problem.data, 1, 0)
    lowest = min(objective(to_solution(problem, schedule)) for schedule in every_schedule(problem))
    assert objective(to_solution(problem, solve(problem).schedule)) == pytest.approx(lowest)


@pytest.mark.parametrize("seed", range(5))
def test_with_earliness_too_one_machine_gets_the_best_sequence_of_all(seed):
    jobs = np.random.default_rng(seed).integers([1, 8, 1, 1], [6, 16, 4, 9], (5, 4)).tolist()

    def cheapest(sequence):
        """Over whole end times, by dynamic programming."""
        by_end = np.zeros(40)
        for duration, due, early, late in sequence:
            ends = np.arange(40)
            before = np.r_[np.full(duration, np.inf), by_end[:-duration]]
            by_end = np.minimum.accumulate(before + np.maximum(early * (due - ends), late * (ends - due)))
        return by_end[-1]

    found = solve(one_machine(*jobs)).forecast.cost.expected
    assert found == pytest.approx(min(map(cheapest, permutations(jobs))), rel=0.02)


@pytest.mark.parametrize("orders", [4, 12])
def test_equal_seeds_and_iterations_give_equal_schedules_on_several_threads(orders):
    problem = engineer_to_order(1, orders=orders, groups=8, per_group=2).problem()
    first, second, other = (solve(problem, Budget(iterations=900), seed=seed).schedule for seed in (7, 7, 8))
    for name in ("sequence", "machine", "release"):
        assert np.array_equal(getattr(first, name), getattr(second, name))
    assert not np.array_equal(first.sequence, other.sequence)
    loaded = solve(problem, method="loading-pasa").forecast.cost.expected
    assert forecast(problem, first).cost.expected < 0.97 * loaded


def test_a_gain_must_pay_for_the_operations_that_it_moves():
    problem = one_machine((10, 0, 0, 1.0), (10, 0, 0, 1.05))  # the other way round saves 0.5 of 31
    start = Schedule(np.arange(2), np.zeros(2, int), np.zeros(2), np.zeros(2, bool))
    sequences = [
        solve(problem, start=start, change_cost=cost).schedule.sequence.tolist() for cost in (0.45, 0.55, None)
    ]
    assert sequences == [[1, 0], [0, 1], [0, 1]]


def test_an_earlier_pin_is_not_given_up_for_a_later_one():
    operations = [Operation(n, [Mode(0, work)], not_before=10 + n, pinned=True) for n, work in enumerate((10, 2))]
    problem = Problem([Machine()], [Order(50)] * 2, operations)
    assert timetable(problem, solve(problem).schedule).start.tolist() == [10, 20]


def test_an_interrupted_search_stops_within_a_slice():
    asked = iter(range(10**6))
    problem = engineer_to_order(1, orders=3).problem()
    assert solve(problem, Budget(interrupted=lambda: next(asked) > 100)).iterations <= 5 * 100
