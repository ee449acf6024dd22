import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from daemon.shops import windows

stretches = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=6)


def hours(rows):
    return {h for opens, closes in rows for h in range(int(opens), int(min(closes, 60)))}


@given(stretches, stretches, st.integers(0, 45), st.integers(1, 10))
def test_windows_behave_like_sets_of_hours(shifts, holes, start, work):
    shifts = [*shifts, (41, np.inf)]
    rows = windows.without(windows.union(shifts), holes)
    expected = hours(shifts) - hours(holes)
    assert hours(rows) == expected
    assert windows.is_open(rows, start) == (start in expected)
    assert windows.work_between(rows, start, 50) == len(expected & set(range(start, 50)))
    assert windows.after_work(rows, start, work) == sorted(h for h in expected if h >= start)[work - 1] + 1
