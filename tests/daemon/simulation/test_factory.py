import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.instances.config import shop_table
from benchmarks.instances.events import ORIGIN, at, hour, op
from daemon.contract.config import parse_config
from daemon.contract.messages import Plan
from daemon.simulation.factory import Factory
from daemon.simulation.replay import Replay

SEED = 3
#: Each has a mean of 10 hours and a standard deviation of 5.
DISTRIBUTIONS = {
    "lognormal": stats.lognorm(math.sqrt(math.log(1.25)), scale=10 / math.sqrt(1.25)),
    "normal": stats.norm(10, 5),
    "gamma": stats.gamma(4, scale=2.5),
}


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_the_factory_draws_durations_from_the_shops_distribution(distribution):
    config = parse_config(shop_table(distribution=distribution, defaults={"cv": 0.5}, solve_iterations=5))
    factory = Factory("test", config.shops["test"], ORIGIN, SEED)
    order = factory.report("order.created", order="A", due=at(1), operations=[op("cut", "saw", 10)])
    with Replay(config) as replay:
        messages = replay.feed(order) + replay.end_batch()
    factory.plan = [message.payload for message in messages if isinstance(message.payload, Plan)][-1]

    started, completed = factory.work(until=ORIGIN + 100 * 3600)

    quantile = stats.norm.cdf(np.random.default_rng(SEED).standard_normal())
    expected = DISTRIBUTIONS[distribution].ppf(quantile)
    assert hour(completed["at"]) - hour(started["at"]) == pytest.approx(expected, abs=0.001)
