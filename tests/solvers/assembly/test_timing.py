"""The timing rule on `ShopData`, which can say more than a `Problem` can: typed arcs, several needs and capacities."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.small_problems import random_problem, with_changeovers
from solvers.assembly import Machine, Mode, Operation, Order, Problem
from solvers.assembly.construct import fill_gaps, load_backward
from solvers.assembly.cost import cost_of, delay_rates, fill_gradient, fill_lateness_slopes
from solvers.assembly.data import END_TO_END, END_TO_START, START_TO_START, offsets, owners, pack_arcs
from solvers.assembly.graph import build_graph, latest_starts, sample_paths, single_path
from solvers.assembly.mean_times import mean_times
from solvers.assembly.objective import Objective
from solvers.assembly.sampler import Sampler
from solvers.assembly.search.surrogate import Buffers, DeterministicSurrogate
from solvers.assembly.simulation import Simulator
from solvers.assembly.solution import Solution

seeds = st.integers(0, 10**6)
#: Open from 0 to 4 and from 10 to 14, and always from 20 on.
SHIFTS = np.array([[0, 4], [10, 14], [20, 21]])


def with_arcs(data, added):
    """Each added arc is (predecessor, successor, kind, lag)."""
    arcs = data.arcs
    old = zip(arcs.predecessor, arcs.successor, arcs.kind, arcs.lag, arcs.holding_rate, strict=True)
    predecessor, successor, kind, lag, rate = zip(*old, *((*arc, 0.0) for arc in added), strict=True)
    columns = np.array(predecessor), np.array(successor), np.array(kind), np.array(lag, float), np.array(rate)
    return replace(data, arcs=pack_arcs(data.activity_count, *columns))


def with_needs(data, needs, capacities):
    """`needs` lists, for each mode, the resources that it needs besides its machine."""
    needed = [[machine, *more] for machine, more in zip(data.modes.machine.tolist(), needs, strict=True)]
    modes = data.modes._replace(needs_at=offsets(list(map(len, needed))), resource=np.concatenate(needed))
    return replace(data, modes=modes, resources=data.resources._replace(units_at=offsets(capacities)))


def separate_orders(durations, calendar=None, machines=None, due=0):
    """Operation n is all of order n, and has machine n to itself."""
    operations = [Operation(n, [Mode(n, duration)]) for n, duration in enumerate(durations)]
    return Problem([Machine(calendar)] * (machines or len(durations)), [Order(due)] * len(durations), operations).data


def nothing_placed(data):
    size = data.operation_count
    return Solution(np.zeros(0, np.int64), data.first_modes, data.first_units, np.zeros(size), np.zeros(size, bool))


def loaded(data):
    return fill_gaps(data, nothing_placed(data), buffer=0.0)


@pytest.mark.parametrize(
    ("calendar", "durations", "kind", "lag", "slot"),
    [
        (None, (6, 2), END_TO_START, 3, (9, 11)),
        (None, (6, 2), START_TO_START, 1, (1, 3)),
        (None, (6, 2), END_TO_END, 0.5, (4.5, 6.5)),  # a faster step waits, so that it never runs out of pieces
        (None, (2, 6), END_TO_END, 0.5, (0, 6)),  # a slower one need not
        (SHIFTS, (3, 2), END_TO_START, 8, (11, 13)),  # paint dries overnight
        (SHIFTS, (6, 2), START_TO_START, 5, (11, 13)),  # but pieces are made only in working time
        (SHIFTS, (5, 3), END_TO_END, 1, (3, 12)),
    ],
)
def test_each_kind_of_arc_gives_the_slot_worked_out_by_hand(calendar, durations, kind, lag, slot):
    data = with_arcs(separate_orders(durations, calendar), [(0, 1, kind, lag)])
    times = mean_times(data, loaded(data))
    assert (times.start[1], times.end[1]) == slot


def test_an_order_that_feeds_another_is_complete_when_its_own_work_is():
    data = separate_orders((5, 2))
    data = with_arcs(data, [(data.order_ends.start, 1, END_TO_START, 1)])
    solution = loaded(data)
    assert single_path(build_graph(data, solution), solution.release, data.modes.mean).end.tolist() == [5, 8, 5, 8]
    due_at_20 = replace(data, orders=data.orders._replace(due=np.array([20.0, 20.0])))
    assert load_backward(due_at_20, nothing_placed(data), np.ones(2, bool), 0.0)[0].tolist() == [12, 18]


@pytest.mark.parametrize(
    ("needs", "capacity", "starts"),
    [
        ([[3]] * 3, 1, [0, 4, 8]),
        ([[3]] * 3, 2, [0, 0, 4]),
        ([[3]] * 3, 0, [0, 0, 0]),
        ([[3, 3], [3, 3], [3]], 3, [0, 0, 4]),
    ],
)
def test_three_machines_share_the_units_of_one_more_resource(needs, capacity, starts):
    data = with_needs(separate_orders((4, 4, 4), machines=4), needs, [1, 1, 1, capacity])
    assert sorted(mean_times(data, loaded(data)).start) == starts


def general_shop(seed, calendars):
    """A random shop with lags, transfer lots, orders that feed orders, an operator and a pool of three fixtures."""
    rng = np.random.default_rng(seed)
    problem = with_changeovers(random_problem(seed, 6, calendars), seed)
    data = replace(problem, machines=[*problem.machines, Machine(), Machine()]).data
    needs = [[[], [4], [5], [4, 5], [5, 5]][n] for n in rng.integers(5, size=len(data.modes.mean))]
    data = with_needs(data, needs, [1, 1, 1, 0, 1, 3])
    order = data.operations.order
    added = []
    for successor in range(1, data.operation_count):
        predecessor = int(rng.integers(successor))
        kind = int(rng.choice([END_TO_START, START_TO_START, END_TO_END]))
        if rng.random() < 0.3:
            added.append((predecessor, successor, kind, rng.uniform(0.1, 1)))
        elif rng.random() < 0.1 and order[predecessor] < order[successor]:
            added.append((data.operation_count + order[predecessor], successor, END_TO_START, 0.5))
    return with_arcs(data, added)


@given(seeds, st.booleans())
def test_in_a_general_shop_the_graph_and_the_simulator_agree_and_no_unit_is_taken_twice(seed, calendars):
    data = general_shop(seed, calendars)
    solution = loaded(data)
    durations = Sampler(data, 16, seed).durations(solution.mode)
    by_graph = sample_paths(build_graph(data, solution), solution.release, durations)
    by_sequence = Simulator(data, solution, by_release=False).paths(solution.release, durations)
    assert by_sequence.start == pytest.approx(by_graph.start)
    assert by_sequence.end == pytest.approx(by_graph.end)

    mode_of_need = owners(data.modes.needs_at)
    is_chosen = np.isin(mode_of_need, solution.mode)
    for paths in (by_graph, Simulator(data, solution, by_release=True).paths(solution.release, durations)):
        assert (paths.end[: data.operation_count] - paths.start[: data.operation_count] >= durations - 1e-9).all()
        for unit in range(data.resources.units_at[-1]):
            holders = data.modes.operation[mode_of_need[is_chosen & (solution.unit == unit)]]
            starts, ends = np.sort(paths.start[holders], axis=0), np.sort(paths.end[holders], axis=0)
            assert (starts[1:] >= ends[:-1] - 1e-9).all()


@given(seeds, st.booleans())
def test_in_a_general_shop_releasing_at_the_latest_starts_makes_no_order_later(seed, calendars):
    data = general_shop(seed, calendars)
    solution = loaded(data)
    graph = build_graph(data, solution)
    durations = data.modes.mean[solution.mode]
    at_once = single_path(graph, np.zeros(data.operation_count), durations)
    deadline = np.full(data.activity_count, np.inf)
    deadline[data.order_ends] = at_once.end[data.order_ends] + 30
    latest = latest_starts(graph, durations, deadline)
    assert (single_path(graph, latest, durations).end <= deadline + 1e-5).all()
    for i in range(data.operation_count):  # and none of them could be any later
        later = latest + 0.01 * (np.arange(len(latest)) == i)
        assert (single_path(graph, later, durations).end > deadline).any()


@given(seeds)
def test_in_a_general_shop_the_gradient_equals_finite_differences(seed):
    data = general_shop(seed, calendars=False)
    solution = loaded(data)
    graph = build_graph(data, solution)
    release = solution.release + np.random.default_rng(seed).uniform(4.1, 9, data.operation_count)
    durations = Sampler(data, 16, seed).durations(solution.mode)
    paths = sample_paths(graph, release, durations)
    slopes = np.empty((data.order_count, 16))
    fill_lateness_slopes(data.orders, paths.end[data.order_ends], slopes)
    gradient = np.empty_like(release)
    fill_gradient(graph, paths, delay_rates(data, np.zeros_like(release)), slopes, np.empty_like(paths.end), gradient)
    cost = cost_of(data, paths).expected
    nudged = [cost_of(data, sample_paths(graph, release + 1e-7 * unit, durations)) for unit in np.eye(len(release))]
    assert gradient == pytest.approx([(other.expected - cost) / 1e-7 for other in nudged], abs=1e-3)


def test_the_annealer_refuses_data_that_its_passes_would_ignore():
    plain = separate_orders((4, 4), machines=3)
    for data in (with_arcs(plain, [(0, 1, END_TO_START, 1)]), with_needs(plain, [[2], [2]], [1, 1, 1])):
        with pytest.raises(NotImplementedError, match="one machine for each mode"):
            DeterministicSurrogate(Objective(data, 16, 0), loaded(data), Buffers(0, 0))
