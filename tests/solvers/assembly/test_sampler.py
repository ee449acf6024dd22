import numpy as np
import pytest
from scipy import stats

from solvers.assembly import Machine, Mode, Operation, Order, Problem
from solvers.assembly.sampler import Sampler, mean_durations

SIGMA = np.sqrt(np.log1p(0.3**2))
#: Each with mean 10 and sd 3.
LAWS = {
    "normal": stats.norm(10, 3),
    "lognormal": stats.lognorm(SIGMA, scale=10 * np.exp(-(SIGMA**2) / 2)),
    "gamma": stats.gamma(100 / 9, scale=0.9),
}
ONLY_MODE = np.zeros(1, np.int64)


def single(distribution="lognormal", sd=3.0, elapsed=None):
    operation = Operation(0, [Mode(0, 10, sd)], elapsed=elapsed)
    return Problem([Machine()], [Order(0)], [operation], distribution=distribution).data


@pytest.mark.parametrize("distribution", LAWS)
def test_durations_follow_their_distribution(distribution):
    drawn = Sampler(single(distribution), 4096, 0).durations(ONLY_MODE)[0]
    assert stats.kstest(drawn, LAWS[distribution].cdf).statistic < 0.002
    assert drawn.min() >= 0


@pytest.mark.parametrize("distribution", LAWS)
def test_remaining_time_is_conditional_on_the_time_so_far(distribution):
    data = single(distribution, elapsed=12.0)
    expected = LAWS[distribution].expect(lambda total: total - 12, lb=12, conditional=True)
    assert Sampler(data, 4096, 0).durations(ONLY_MODE).mean() == pytest.approx(expected, rel=0.01)
    assert mean_durations(data, ONLY_MODE)[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("sd", "elapsed", "remaining"), [(0, 4, 6), (0, 20, 2), (3, 200, 20)])
def test_work_far_past_its_estimate_is_not_taken_to_be_nearly_done(sd, elapsed, remaining):
    assert mean_durations(single(sd=sd, elapsed=elapsed), ONLY_MODE)[0] == pytest.approx(remaining, rel=0.01)
