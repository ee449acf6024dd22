import numpy as np
import pytest

from solvers.assembly import Target, forecast, simulate, solve
from solvers.assembly.objective import Objective
from solvers.assembly.schedule import to_schedule, to_solution
from solvers.assembly.service_levels import meet_service_levels
from tests.support import song

TABLE_2 = {12: 95.95, 11: 90.35, 10: 96.56, 9: 129.77, 8: 127.27, 7: 127.87}
TABLE_2 |= {6: 128.48, 5: 87.76, 4: 82.55, 3: 95.07, 2: 103.03, 1: 133.32}
#: Job: release, service level.
TABLE_4 = {12: (94.98, 50), 11: (89.38, 83), 10: (100.28, 100), 9: (128.81, 85), 8: (126.3, 100), 7: (126.9, 50)}
TABLE_4 |= {6: (128.26, 93), 5: (86.8, 50), 4: (81.58, 100), 3: (98.02, 50), 2: (111.93, 50), 1: (144.34, 66)}


def adjusted(problem, schedule, samples):
    objective = Objective(problem.data, samples, 0)
    return to_schedule(problem.data, meet_service_levels(objective, to_solution(problem, schedule)))


def levels(problem, schedule):
    """By job, the percentage of fresh samples in which it ends before its user's release or the due date."""
    end = simulate(problem, schedule, 50_000, seed=99).end
    due = {job: schedule.release[song.INDEX[user]] for user in song.JOBS for job in song.JOBS[user][3]}
    return {job: 100 * (end[i] <= due.get(job, song.DUE)).mean() for job, i in song.INDEX.items()}


def test_the_releases_of_table_4_give_its_service_levels():
    """To within the error of its 100 samples. Job 12 is a misprint: it takes 2.25 days, and is given 5.3."""
    found = levels(song.problem(), song.schedule({job: release for job, (release, _) in TABLE_4.items()}))
    assert found == pytest.approx({job: level for job, (_, level) in TABLE_4.items()} | {12: 100}, abs=10)


def test_example_2_lifts_every_job_of_table_2_to_50_percent():
    problem, before = song.problem(service_level=0.5), song.schedule(TABLE_2)
    after = adjusted(problem, before, 4096)
    assert min(levels(problem, before).values()) < 1
    assert min(levels(problem, after).values()) >= 50
    assert [levels(problem, after)[job] for job in (7, 5, 3, 2)] == pytest.approx([50] * 4, abs=4)  # as in Table 4
    # The paper finds the adjusted releases 1.8 % dearer.
    assert 1 < forecast(problem, after, 100_000).cost.expected / forecast(problem, before, 100_000).cost.expected < 1.06


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_solve_meets_every_operations_level(level):
    problem = song.problem(service_level=level)
    assert min(levels(problem, solve(problem).schedule).values()) >= 100 * level


def test_an_orders_level_is_met_by_shifting_releases_forward():
    problem, before = song.problem(targets=[Target(0, song.DUE, 0.9)]), song.schedule(TABLE_2)
    after = adjusted(problem, before, 4096)
    assert 90 <= levels(problem, after)[1] <= 93
    assert (after.release <= before.release).all()


def test_a_target_out_of_reach_moves_nothing():
    problem, before = song.problem(targets=[Target(0, 10, 0.9)]), song.schedule(TABLE_2)
    assert np.array_equal(adjusted(problem, before, 256).release, before.release)
