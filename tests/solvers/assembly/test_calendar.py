import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers.assembly.calendar import latest_start, pack_calendars, run_from, run_samples

edges = st.sets(st.integers(0, 80), min_size=2, max_size=14).map(lambda found: sorted(found)[: len(found) // 2 * 2])


def packed(edges):
    return pack_calendars([np.array(edges, float).reshape(-1, 2)])


def hour_by_hour(edges, ready, work):
    open_hours = [h for h in range(ready, 400) if h >= edges[-2] or np.searchsorted(edges, h, "right") % 2]
    return open_hours[0], open_hours[work - 1] + 1 if work else open_hours[0]


@given(edges, st.lists(st.tuples(st.integers(0, 90), st.integers(0, 40)), min_size=1))
def test_work_runs_as_counting_the_open_hours_says(edges, jobs):
    expected = [hour_by_hour(edges, *job) for job in jobs]
    assert [run_from(packed(edges), 0, float(ready), float(work)) for ready, work in jobs] == expected
    start, work = np.array(jobs, float).T.copy()
    end = np.empty_like(start)
    run_samples(packed(edges), 0, start, work, end)
    assert list(zip(start, end, strict=True)) == expected


@given(edges, st.integers(1, 120), st.integers(1, 40))
def test_the_latest_start_is_the_last_that_meets_the_deadline(edges, deadline, work):
    in_time = [ready for ready in range(deadline) if hour_by_hour(edges, ready, work)[1] <= deadline]
    latest = latest_start(packed(edges), 0, float(deadline), float(work))
    assert latest == max(in_time) if in_time else latest < 0


def test_rounding_does_not_carry_work_over_into_the_next_shift():
    calendars = pack_calendars([np.array([[0, 0.3], [10, 11]])])
    assert run_from(calendars, 0, 0.1, 0.2)[1] == pytest.approx(0.3)
