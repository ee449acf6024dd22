import heapq
import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness.quality import hypervolume
from benchmarks.instances.capacity import random_line
from solvers.capacity import Line, Load, Parameters, Technology, Unservable, Workstation, front, perform


def by_the_book(line, plan):
    """Returns the cost and cycle time of (technology, machines) pairs, or None if one exceeds its utilisation."""
    cost = time = 0
    ca2 = line.arrival_cv**2
    for workstation, load, (k, m) in zip(line.workstations, line.loads, plan, strict=True):
        kind = workstation.technologies[k]
        te = load.process_time / kind.speed
        ce2 = kind.process_cv**2
        u = line.throughput * te / m
        if u > workstation.max_utilization:
            return None
        cost += m * kind.machine_cost
        time += (ca2 + ce2) / 2 * u ** (math.sqrt(2 * (m + 1)) - 1) / (m * (1 - u)) * te + te
        ca2 = 1 + (1 - u**2) * (ca2 - 1) + u**2 * (ce2 - 1) / math.sqrt(m)
    return cost, time


def enumerated(line):
    ways = [list(product(range(len(own.technologies)), range(1, own.max_machines + 1))) for own in line.workstations]
    kept = []
    for cost, time, plan in sorted((*found, plan) for plan in product(*ways) if (found := by_the_book(line, plan))):
        if not kept or time < kept[-1][1]:
            kept.append((cost, time, plan))
    return kept


@given(seed=st.integers(0, 10**6), shape=st.sampled_from([(1, 7, 1), (2, 7, 2), (3, 5, 2), (3, 7, 1), (4, 7, 1)]))
def test_the_front_equals_enumeration_point_for_point(seed, shape):
    line = random_line(seed, *shape)
    found = [(p.cost, p.cycle_time, tuple(zip(p.technologies, p.machines, strict=True))) for p in front(line).points]
    assert found == [(cost, pytest.approx(time), plan) for cost, time, plan in enumerated(line)]


@pytest.mark.parametrize(("seed", "size"), [(0, 4), (1, 4), (2, 4), (3, 8)])
def test_the_genetic_front_has_99_percent_of_the_hypervolume(seed, size):
    exact, genetic = (front(random_line(seed, size), method) for method in ("exact", "genetic"))
    corner = 1.01 * exact.points[-1].cost, 1.01 * exact.points[0].cycle_time
    assert (exact.is_exact, genetic.is_exact) == (True, False)
    assert 0.99 <= hypervolume(genetic.points, *corner) / hypervolume(exact.points, *corner) <= 1 + 1e-9


def test_a_line_too_large_to_compare_gets_the_genetic_search():
    parameters = Parameters(max_partial_plans=10)
    assert not front(random_line(0, 3), parameters=parameters).is_exact
    assert front(random_line(0, 3), "exact", parameters=parameters).is_exact


def test_a_shorter_genetic_search_finds_fewer_points():
    line = random_line(3, 8)
    short = front(line, "genetic", parameters=Parameters(population=4, generations=1))
    assert len(short.points) < len(front(line, "genetic").points)


def test_the_genetic_search_copes_with_a_single_plan():
    line = Line([Workstation([Technology(5)], max_machines=1)], [Load(1)], 0.5)
    assert front(line, "genetic").points == front(line).points == [((1,), (0,), 5, 2)]


@pytest.mark.parametrize("load", [0.1, 0.5, 0.9, 0.99])
def test_the_formula_is_exact_for_one_machine_with_exponential_times(load):
    line = Line([Workstation([Technology(1)])] * 2, [Load(2), Load(1)], load / 2)
    assert perform(line, [1, 1]).cycle_time == pytest.approx(2 / (1 - load) + 1 / (1 - load / 2))


def test_a_workstation_that_only_some_jobs_visit_counts_for_those():
    line = Line([Workstation([Technology(1)])], [Load(2, visits=0.25)], 1)
    assert perform(line, [1]).cycle_time == pytest.approx(0.25 * 2 / (1 - 0.5))


def simulated(line, machines, jobs=200_000):
    rng = np.random.default_rng(1)

    def draw(mean, cv):
        return rng.gamma(1 / cv**2, mean * cv**2, jobs)

    came = times = np.cumsum(draw(1 / line.throughput, line.arrival_cv))
    for own, load, count in zip(line.workstations, line.loads, machines, strict=True):
        free, ends = [0.0] * count, []
        for ready, work in zip(
            times.tolist(), draw(load.process_time, own.technologies[0].process_cv).tolist(), strict=True
        ):
            ends.append(max(ready, free[0]) + work)
            heapq.heapreplace(free, ends[-1])
        times = np.sort(ends)
    return (times - came)[jobs // 20 :].mean()


@pytest.mark.parametrize("load", [0.7, 0.8, 0.9])
@pytest.mark.parametrize(("machines", "cvs"), [((1, 1, 1), (0.8, 1.2, 0.6)), ((2, 3, 1), (0.5, 1.0, 1.3))])
def test_the_formula_is_within_15_percent_of_a_simulated_line(load, machines, cvs):
    line = Line([Workstation([Technology(1, cv)]) for cv in cvs], [Load(load * count) for count in machines], 1)
    assert perform(line, machines).cycle_time == pytest.approx(simulated(line, machines), rel=0.15)


def test_the_knee_is_where_more_machines_stop_paying():
    found = front(Line([Workstation([Technology(10)], max_machines=6)], [Load(0.9)], 1))
    assert found.knee.machines == (2,)


def test_a_workstation_that_cannot_keep_up_is_named_with_what_it_needs():
    line = Line([Workstation([Technology(1)], max_machines=3)] * 2, [Load(1), Load(3)], 1)
    with pytest.raises(Unservable) as raised:
        front(line)
    assert (raised.value.workstation, raised.value.machines) == (1, 4)
