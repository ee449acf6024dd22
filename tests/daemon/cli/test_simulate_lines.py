import json

import numpy as np
import pytest
from scipy import stats

from benchmarks.instances.basic_shops import LINES
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import ORIGIN
from benchmarks.instances.lines import electronics
from daemon.contract.config import parse_config
from daemon.simulation.shifts.experiment import Experiment
from daemon.simulation.shifts.report import STATISTICS, paired, statistics
from solvers import Budget
from tests.support.daemons import replan
from tests.support.lines import jobs, made


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "replan.toml"
    path.write_text(shop_table(**LINES | {"solve_iterations": 30}))
    return path


def experiment(table, shifts, iterations):
    return Experiment(parse_config(shop_table(**table)).shops["test"], ORIGIN, shifts, Budget(iterations=iterations), 0)


def test_the_statistics_and_the_paired_test_are_scipys():
    ages = np.random.default_rng(0).exponential(2, 15)
    found = dict(zip(STATISTICS, statistics(ages), strict=True))
    assert (found["skewness"], found["p95"]) == pytest.approx((stats.skew(ages), np.percentile(ages, 95)))
    assert paired(ages - 3)["p_lower"] == pytest.approx(stats.ttest_1samp(ages - 3, 0, alternative="less").pvalue)


def test_every_procedure_meets_the_same_jobs():
    slow = LINES | {"lines": {"L1": {"lanes": 6, "bins": 99, "rate": 1e-6}}}
    trial = experiment(slow, 2, 5)
    [one], [other] = trial.run(("lanes", "balanced"), [trial.backlog(0)], 2).values()
    assert sorted(one[0][1].ages) == sorted(other[0][1].ages) != sorted(one[1][1].ages)


def test_over_twenty_shifts_balanced_keeps_the_oldest_job_young():
    trial = experiment(electronics(4, lines=4, families=16), 20, 500)
    [[shifts]] = trial.run(["balanced"], [trial.backlog(0)], 1)["balanced"]
    assert max(shift.ages.max() for shift in shifts[2:]) < 12 * 3600


def test_the_command_gives_the_papers_tables_and_a_plot(config):
    found = json.loads(replan("simulate", "-c", config, "--runs", 3, "--backlogs", 2, "--json").stdout)
    lanes, subsets = (found["procedures"][name] for name in ("lanes", "subsets"))
    gap = found["lanes_less"]["subsets"]["ages"]["count"]["difference"]
    assert gap == pytest.approx(lanes["ages"]["count"] - subsets["ages"]["count"])
    assert len(lanes["part_swaps"]) == 2
    assert list(lanes["utilisation"]) == ["L1", "L2"]
    picture = config.with_name("ages.svg")
    shown = replan("simulate", "-c", config, "--shifts", 3, "--plot", picture).stdout
    assert "lanes - subsets" in shown
    assert "Age of the oldest job left" in picture.read_text()


def test_a_file_of_events_is_the_backlog(config):
    events = "\n".join(map(json.dumps, [jobs("A", a=1000), made(0, "A", "a", 400)]))
    found = json.loads(replan("simulate", "-c", config, "-", "--runs", 2, "--json", stdin=events).stdout)
    assert found["procedures"]["balanced"]["ages"]["count"] == pytest.approx(600 + 128 - 160, abs=30)
    result = replan("simulate", "-c", config, "--load", 0.8)
    assert result.exit_code == 2
    assert "--load does not apply" in result.stderr
