"""Sets of half-open stretches of time, as arrays of sorted (opens, closes) rows."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from solvers import Floats


def union(stretches: ArrayLike) -> Floats:
    rows = np.asarray(stretches, float).reshape(-1, 2)
    rows = rows[rows[:, 1] > rows[:, 0]]
    if not len(rows):
        return rows
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    reach = np.maximum.accumulate(rows[:, 1])
    gap = rows[1:, 0] > reach[:-1]
    return np.column_stack((rows[np.r_[True, gap], 0], reach[np.r_[gap, True]]))


def without(windows: Floats, holes: Iterable[tuple[float, float]]) -> Floats:
    closed = np.r_[-np.inf, windows.ravel(), np.inf].reshape(-1, 2)
    edges = union(np.vstack((closed, np.reshape(list(holes), (-1, 2))))).ravel()
    return (np.r_[edges[1:], np.inf] if edges[-1] < np.inf else edges[1:-1]).reshape(-1, 2)


def overlap(spans: Iterable[tuple[float, float]], start: float, end: float) -> float:
    """Returns how much of the time from `start` to `end` lies in any of the spans."""
    return float(np.diff(np.clip(union(list(spans)), start, end)).sum())


def worked(windows: Floats, until: ArrayLike) -> Floats:
    """The working time before each of the given moments."""
    lengths = windows[:, 1] - windows[:, 0]
    k = np.maximum(0, np.searchsorted(windows[:, 0], np.asarray(until), side="right") - 1)
    return np.asarray(np.r_[0, np.cumsum(lengths[:-1])][k] + np.clip(until - windows[k, 0], 0, lengths[k]))


def work_between(windows: Floats, start: float, end: float) -> float:
    return float(np.diff(worked(windows, (start, end)))[0])


def after_work(windows: Floats, start: float, work: float) -> float:
    """The first moment at which that much has been worked since `start`."""
    done = float(worked(windows, start)) + work
    by_close = np.cumsum(windows[:, 1] - windows[:, 0])
    k = np.searchsorted(by_close, done)
    return max(start, float(windows[k, 0] + done - (by_close[k - 1] if k else 0)))


def is_open(windows: Floats, moment: float) -> bool:
    return bool(np.searchsorted(windows.ravel(), moment, side="right") % 2)
