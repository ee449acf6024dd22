import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.baselines.twin import Twin
from benchmarks.instances.small_problems import random_problem
from solvers.assembly import backward_loading, twkcp
from solvers.assembly.cost import cost_of, delay_rates, fill_gradient, fill_lateness_slopes
from solvers.assembly.graph import build_graph, sample_paths
from solvers.assembly.sampler import Sampler
from solvers.assembly.schedule import to_solution
from tests.support import song


def compiled(problem, schedule, release, durations):
    data = problem.data
    graph = build_graph(data, to_solution(problem, schedule))
    paths = sample_paths(graph, release, durations)
    slopes = np.empty((data.order_count, durations.shape[1]))
    fill_lateness_slopes(data.orders, paths.end[data.order_ends], slopes)
    gradient = np.empty_like(release)
    fill_gradient(graph, paths, delay_rates(data, np.zeros_like(release)), slopes, np.empty_like(paths.end), gradient)
    return cost_of(data, paths).expected, gradient


def sampled(problem, schedule, samples, seed):
    return Sampler(problem.data, samples, seed).durations(to_solution(problem, schedule).mode)


def case(seed):
    problem = random_problem(seed)
    schedule = backward_loading(problem)
    release = schedule.release + np.random.default_rng(seed).uniform(0.1, 3, len(problem.operations))
    return problem, schedule, release, sampled(problem, schedule, 64, seed)


@given(st.integers(0, 10**6))
def test_cost_and_gradient_equal_their_plain_twins(seed):
    problem, schedule, release, durations = case(seed)
    cost, slopes = compiled(problem, schedule, release, durations)
    twin = Twin(problem, schedule)
    assert cost == pytest.approx(twin.cost(release, durations))
    assert slopes == pytest.approx(twin.gradient(release, durations), abs=1e-9)


@given(st.integers(0, 10**6))
def test_gradient_equals_finite_differences(seed):
    problem, schedule, release, durations = case(seed)
    cost, slopes = compiled(problem, schedule, release, durations)
    twin, nudge = Twin(problem, schedule), 1e-7
    differences = [(twin.cost(release + nudge * unit, durations) - cost) / nudge for unit in np.eye(len(release))]
    assert slopes == pytest.approx(differences, abs=1e-4)


def test_gradient_at_table_1_has_the_papers_shape():
    """Jobs 12, 11 and 10 are released too late, 8, 5 and 4 too early; the paper drew 100 samples."""
    problem = song.problem()
    schedule = twkcp(problem, song.schedule(), 1.0)
    _, slopes = compiled(problem, schedule, schedule.release, sampled(problem, schedule, 20_000, 0))
    paper = {12: 0.64, 11: 1.37, 10: 0.85, 9: -0.03, 8: -0.08, 7: 0, 6: 0, 5: -0.17, 4: -0.1, 3: -0.04, 2: 0, 1: 0}
    assert slopes == pytest.approx([paper[job] for job in song.JOBS], abs=0.25)
