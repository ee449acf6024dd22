from collections import Counter
from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.lines import electronics
from solvers import Budget
from solvers.budget import Meter
from solvers.lines import PROCEDURES, Family, Line, Lot, Parameters, Problem, Schedule, Slot, repair, solve, work
from solvers.lines.assignment import assign
from solvers.lines.balanced import Annealer
from solvers.lines.encoding import ScheduleEncoding
from solvers.lines.fluid import evaluate
from solvers.lines.subsets import TourSearch, time_tour
from tests.support.effort import examples
from tests.support.lines import problem_of

QUICK = Budget(iterations=60)
DEFAULTS = Parameters()


def one_line(*demands, lanes=2, bins=99, components=None, **line):
    families = [Family(components[f] if components else [f], demand) for f, demand in enumerate(demands)]
    return Problem(8, 0.1, [Line(lanes, bins, 10, **line)], families, high_runners=0)


def slots_of(result, line=0):
    return [(round(slot.start, 3), sorted(slot.families)) for slot in result.schedule.slots[line]]


def slot(start, *families):
    return Slot(start, frozenset(families))


def assert_obeys_the_rules(problem, schedule):
    """In plain sets, with none of the solver's code."""
    for line, own, shares in zip(problem.lines, schedule.slots, schedule.shares, strict=True):
        assert (own[0].start, list(own[: len(line.fixed)])) == (0, list(line.fixed))
        for new in own[len(line.fixed) :]:
            assert len(new.families) <= line.lanes
            assert len({part for f in new.families for part in problem.families[f].components}) <= line.bins
        for old, new in list(pairwise(own))[max(0, len(line.fixed) - 1) :]:
            assert len(new.families - old.families) == 1
            assert new.start >= max(old.start + problem.setup_time, problem.now, line.free_from)
            assert line.working is None or any(a <= new.start < b for a, b in line.working)
        stays = Counter()
        for one, end in zip(own, [*(one.start for one in own[1:]), problem.shift], strict=True):
            stays.update(dict.fromkeys(one.families, end - one.start))
        assert all(stays[f] >= 2 * problem.setup_time - 1e-6 for f in np.flatnonzero(shares))
        assert np.count_nonzero(shares) <= problem.max_families
    assert (np.count_nonzero(schedule.shares, axis=0) <= 2).all()
    assert set(schedule.shares.sum(axis=0).round(9)) <= {0, 1}


@st.composite
def problems(draw):
    count, now = draw(st.integers(1, 7)), draw(st.sampled_from([0, 0, 3, 7.75]))
    family = st.builds(Family, st.sets(st.integers(0, 80), max_size=4), st.sampled_from([0, 1, 5, 40]))
    index = st.integers(0, count - 1)
    line = st.builds(
        Line,
        lanes=st.integers(1, 3),
        bins=st.integers(4, 9),
        rate=st.sampled_from([2, 10]),
        working=st.sampled_from([None, None, [], [(0, 3), (3.5, 8)], [(6, 6.3)]]),
        fixed=st.just(()) | st.frozensets(index, max_size=3).map(lambda families: [Slot(0, families)]),
        free_from=st.sampled_from([0, 4]),
    )
    lot = st.builds(Lot, index, st.integers(1, 99), st.integers(-40, 9), st.sampled_from([1, np.inf]), st.just(5))
    families, lines = (
        draw(st.lists(family, min_size=count, max_size=count)),
        draw(st.lists(line, min_size=1, max_size=3)),
    )
    return Problem(8, 0.1, lines, families, draw(st.lists(lot, max_size=4)), draw(st.integers(1, 5)), now=now)


@pytest.mark.parametrize("procedure", PROCEDURES)
@examples(40)
@given(problems())
def test_every_schedule_obeys_the_rules_and_survives_a_repair(procedure, problem):
    result = solve(problem, Budget(iterations=12), procedure=procedure)
    assert_obeys_the_rules(problem, result.schedule)
    assert repair(problem, result.schedule, given_up=range(7)).schedule is result.schedule
    assert_obeys_the_rules(problem, repair(problem).schedule)


@given(problems(), st.integers(0, 9))
def test_the_annealers_running_cost_is_that_of_a_fresh_evaluation(problem, seed):
    annealer = Annealer(problem, ScheduleEncoding.blank(problem), DEFAULTS)
    annealer.anneal(Meter(Budget(iterations=8)), np.random.default_rng(seed))
    schedule = annealer.schedule
    if np.allclose(schedule.shares, annealer.encoding.share):
        assert annealer.cost == pytest.approx(evaluate(problem, schedule).cost.expected)


def test_the_assignment_loads_every_line_and_doubles_the_high_runners_with_the_fewest_setups():
    problem = problem_of(electronics(1, lines=4, families=12))
    shares = assign(problem, Meter(Budget(iterations=5)), DEFAULTS)
    assert (shares @ problem.jobs >= problem.capacity - 1e-3).all()
    assert np.count_nonzero(shares, axis=0).tolist() == [2, 2, *[1] * 10]
    assert (shares[:, :2] > 0).any(axis=1).all()
    assert np.maximum(0, np.count_nonzero(shares, axis=1) - 3).sum() == 14 - 12


def test_the_assignment_keeps_families_that_share_components_together():
    families = [Family(parts, 5) for parts in ("abc", "xyz", "abd", "xyw")]
    shares = assign(Problem(8, 0.1, [Line(2, 9, 10)] * 2, families, high_runners=0), Meter(QUICK), DEFAULTS)
    assert sorted(np.flatnonzero(row).tolist() for row in shares) == [[0, 2], [1, 3]]


def test_lanes_are_balanced_by_demand_and_give_time_in_proportion_from_the_highest_down():
    assert slots_of(solve(one_line(6, 5, 3, 2), QUICK, procedure="lanes")) == [(0, [0, 1]), (5, [0, 2]), (6, [2, 3])]


def test_lanes_begin_with_what_the_last_shift_left():
    result = solve(one_line(6, 5, 3, 2, fixed=[slot(0, 2, 3)]), QUICK, procedure="lanes")
    assert slots_of(result) == [(0, [2, 3]), (2, [0, 2]), (3, [0, 1])]


def test_lanes_shift_changeovers_apart_and_leave_breaks_out():
    assert [start for start, _ in slots_of(solve(one_line(3, 3, 1, 1), QUICK, procedure="lanes"))] == [0, 6, 6.1]
    paused = one_line(3, 1, lanes=1, working=[(0, 2), (6, 8)])
    assert slots_of(solve(paused, QUICK, procedure="lanes")) == [(0, [0]), (7, [1])]


@pytest.mark.parametrize("seed", range(6))
def test_grasp_finds_the_tour_that_enumeration_does(seed):
    problem = problem_of(electronics(seed, lines=1, families=5))
    search = TourSearch(problem, 0, range(5), DEFAULTS)
    orders = list(permutations(range(5)))
    best = min(search.tour_of(mounts, removals).swaps for mounts in orders for removals in orders[::2])
    assert search.grasp(Meter(Budget(iterations=40)), np.random.default_rng(0)).swaps <= best


def test_a_tour_counts_chassis_and_components_of_whole_subsets():
    problem = one_line(1, 1, 1, components=["ab", "bc", "cd"])
    search = TourSearch(problem, 0, range(3), DEFAULTS)
    # Taking the middle one off keeps b and c, which its neighbours need: two chassis, and d.
    assert search.tour_of([0, 1, 2], [1, 0, 2]).swaps == 3
    assert search.tour_of([0, 1, 2], [0, 1, 2]).swaps == 4
    assert solve(problem, QUICK, procedure="subsets").part_swaps == 3


def test_the_timing_gives_each_family_its_target_time_where_the_tour_allows():
    subsets = [frozenset(pair) for pair in ((0, 1), (0, 2))]
    assert time_tour(one_line(8, 3, 1), 0, subsets, np.array([8.0, 3, 1]), DEFAULTS) == pytest.approx([6])


def test_a_line_makes_the_oldest_job_that_is_usable():
    problem = Problem(1, 0.25, [Line(2, 9, 4)], [Family("a"), Family("b"), Family("c")])
    schedule = Schedule([[slot(0, 0, 1), slot(0.5, 1, 2)]], np.ones((1, 3)))
    family, since = np.array([0, 0, 1, 1, 2, 2]), np.array([-1, -3, -2, 0.6, -9, -8])
    made = work(problem, schedule, family, since, np.zeros((1, 6))).made
    assert made.tolist() == [[np.inf, 0.25, 0.5, np.inf, 1, np.inf]]


def jobs_left(problem, schedule, seed):
    rng = np.random.default_rng(seed)
    arrivals = [
        (f, t) for f, one in enumerate(problem.families) for t in rng.uniform(0, 8, rng.poisson(8 * one.demand))
    ]
    family, since = np.array(
        arrivals + [(lot.family, lot.since) for lot in problem.backlog for _ in range(lot.quantity)]
    ).T
    return 8 - since[np.isinf(work(problem, schedule, family.astype(int), since, rng.random((1, len(since)))).made[0])]


def test_subsets_swap_less_but_leave_old_jobs_and_balanced_has_the_best_of_both():
    problem, found = problem_of(electronics(3, lines=4, families=18)), {}
    for procedure in PROCEDURES:
        result = solve(problem, Budget(iterations=900 if procedure == "balanced" else 20), procedure=procedure)
        ages = [jobs_left(problem, result.schedule, seed) for seed in range(10)]
        found[procedure] = result.part_swaps, round(result.left.sum()), np.mean([np.percentile(a, 95) for a in ages])
        assert result.schedule.shares.sum(axis=0) == pytest.approx(1)
        assert result.left.sum() == pytest.approx(np.mean(list(map(len, ages))), rel=0.1)
    lanes, subsets, balanced = map(np.array, found.values())
    assert subsets[0] < 0.82 * lanes[0]
    assert subsets[2] > lanes[2]
    assert (balanced <= [subsets[0], *lanes[1:]]).all()


def test_balanced_spends_swaps_on_an_old_or_urgent_lot_first():
    def first_on(*lots):
        problem = Problem(8, 0.1, [Line(1, 9, 10)], [Family("a"), Family("b")], lots, high_runners=0)
        return slots_of(solve(problem, QUICK))

    assert first_on(Lot(0, 20, -1), Lot(1, 20, 0, due=2, tardiness_cost=9))[0] == (0, [1])
    (_, [first]), (change, _) = first_on(Lot(0, 70, 0), Lot(1, 70, -30))
    assert (change if first == 1 else 7.9 - change) == pytest.approx(7, abs=0.1)


def test_equal_seeds_and_iterations_give_equal_schedules():
    problem = problem_of(electronics(2, lines=2, families=9))
    for procedure in PROCEDURES:
        first, second = (solve(problem, Budget(iterations=20), procedure=procedure).schedule for _ in range(2))
        assert (first.slots, first.shares.tolist()) == (second.slots, second.shares.tolist())


def test_with_no_time_for_the_assignment_every_family_still_gets_a_line():
    result = solve(problem_of(electronics(1, lines=12, families=70)), Budget(seconds=0.01), procedure="lanes")
    assert result.schedule.shares.sum(axis=0) == pytest.approx(1)


def test_with_no_time_at_all_the_lanes_are_still_filled():
    problem = Problem(8, 0.1, [Line(2, 4, 10)], [Family({"board"}, 6), Family({"panel"}, 1)])
    assert solve(problem, Budget(seconds=0)).schedule.slots[0][0].families == {0, 1}
