"""Does arithmetic on windows of time, such as a machine's shifts.

Windows are an array with one row of (opens, closes) for each, sorted and apart. A window includes the moment at which
it opens, but not that at which it closes. The last may close at infinity.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from solvers import Floats


def union(stretches: ArrayLike) -> Floats:
    """Returns the windows that cover some (start, end) pairs, which may be unsorted, overlapping or empty."""
    rows = np.asarray(stretches, float).reshape(-1, 2)
    rows = rows[rows[:, 1] > rows[:, 0]]
    if not len(rows):
        return rows
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    covered_until = np.maximum.accumulate(rows[:, 1])
    gap_follows = rows[1:, 0] > covered_until[:-1]
    opens = rows[np.r_[True, gap_follows], 0]
    closes = covered_until[np.r_[gap_follows, True]]
    return np.column_stack((opens, closes))


def without(windows: Floats, holes: Iterable[tuple[float, float]]) -> Floats:
    """Returns the windows less the time in the (start, end) pairs of `holes`."""
    # The holes are merged with the closed time, and the result is what lies between.
    closed = np.r_[-np.inf, windows.ravel(), np.inf].reshape(-1, 2)
    edges = union(np.vstack((closed, np.reshape(list(holes), (-1, 2))))).ravel()
    stays_open = edges[-1] < np.inf
    open_edges: Floats = np.r_[edges[1:], np.inf] if stays_open else edges[1:-1]
    return open_edges.reshape(-1, 2)


def overlap(spans: Iterable[tuple[float, float]], start: float, end: float) -> float:
    """Returns how much of the time from `start` to `end` lies in any of the spans."""
    return float(np.diff(np.clip(union(list(spans)), start, end)).sum())


def worked(windows: Floats, until: ArrayLike) -> Floats:
    """Returns the open time before each of the moments in `until`, in an array of the same shape."""
    # A repair calls this several times for each machine, so it avoids numpy's slower helpers.
    moments = np.asarray(until)
    opens = windows[:, 0]
    lengths = windows[:, 1] - opens
    if len(windows) == 1:
        return np.asarray(np.minimum(np.maximum(moments - opens[0], 0), lengths[0]))
    before_each_window = np.zeros(len(windows))
    before_each_window[1:] = lengths[:-1].cumsum()
    last_opened = np.maximum(0, opens.searchsorted(moments, side="right") - 1)
    within_it = np.minimum(np.maximum(moments - opens[last_opened], 0), lengths[last_opened])
    return np.asarray(before_each_window[last_opened] + within_it)


def work_between(windows: Floats, start: float, end: float) -> float:
    """Returns the open time from `start` to `end`, which is negative if `end` is the earlier."""
    return float(np.diff(worked(windows, (start, end)))[0])


def after_work(windows: Floats, start: float, work: float) -> float:
    """Returns the first moment by which there has been that much open time since `start`. The windows must have it."""
    total = float(worked(windows, start)) + work
    total_by_close = np.cumsum(windows[:, 1] - windows[:, 0])
    last = np.searchsorted(total_by_close, total)
    before_last = total_by_close[last - 1] if last else 0
    return max(start, float(windows[last, 0] + total - before_last))


def is_open(windows: Floats, moment: float) -> bool:
    """Returns whether the moment lies in a window."""
    edges_passed = np.searchsorted(windows.ravel(), moment, side="right")
    return bool(edges_passed % 2)
