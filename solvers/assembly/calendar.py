"""A calendar as a monotone map between clock time and working time.

Before time 0 every machine works round the clock, so that backward loading can say how late an order is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner

#: Rounding must not carry an operation that ends with its shift over into the next one.
EPSILON = 1e-6
OPENS, CLOSES, WORKED = 0, 1, 2


class Calendars(NamedTuple):
    """Machine m works in `windows[first[m]:last[m]]`, or always if that is empty."""

    first: Ints
    last: Ints
    #: Rows of (opens, closes, working time before it opens). A machine's last window never closes.
    windows: Floats


def pack_calendars(calendars: Sequence[Floats | None]) -> Calendars:
    """Machines that were given the same array share its rows."""
    spans = {id(None): (0, 0)}
    blocks, size = [np.empty((0, 3))], 0
    for calendar in calendars:
        if calendar is not None and id(calendar) not in spans:
            blocks.append(_windows(calendar))
            spans[id(calendar)] = size, size + len(blocks[-1])
            size += len(blocks[-1])
    first, last = np.array([spans[id(calendar)] for calendar in calendars], np.int64).reshape(-1, 2).T.copy()
    return Calendars(first, last, np.concatenate(blocks))


def _windows(calendar: Floats) -> Floats:
    rows = np.asarray(calendar, float).reshape(-1, 2)
    if not (rows.ravel()[1:] >= rows.ravel()[:-1]).all():
        raise ValueError("a calendar's windows must be sorted and must not overlap")
    rows = np.maximum(rows, 0.0)
    rows = rows[rows[:, CLOSES] > rows[:, OPENS]]
    if not len(rows):
        return np.empty((0, 3))
    worked = np.concatenate(([0.0], np.cumsum(rows[:-1, CLOSES] - rows[:-1, OPENS])))
    rows[-1, CLOSES] = np.inf
    return np.column_stack((rows, worked))


@inner
def _window(windows: Floats, first: int, last: int, column: int, value: float) -> int:
    """The last window whose `column` is at most `value`, or else the first."""
    while last - first > 1:
        middle = (first + last) // 2
        if windows[middle, column] <= value:
            first = middle
        else:
            last = middle
    return first


@inner
def _worked(windows: Floats, k: int, time: float) -> float:
    return float(windows[k, WORKED] + max(0.0, min(time, windows[k, CLOSES]) - windows[k, OPENS]))


@inner
def run_from(calendars: Calendars, machine: int, ready: float, work: float) -> tuple[float, float]:
    """When `work` that is ready at a time not before 0 starts and ends."""
    first, last, windows = calendars.first[machine], calendars.last[machine], calendars.windows
    if first == last:
        return ready, ready + work
    k = _window(windows, first, last, OPENS, ready)
    if ready >= windows[k, CLOSES] - EPSILON:
        k += 1
    start = max(ready, windows[k, OPENS])
    done = _worked(windows, k, start) + work
    k = _window(windows, k, last, WORKED, done - EPSILON)
    return start, max(start, windows[k, OPENS] + done - windows[k, WORKED])


@inner
def latest_start(calendars: Calendars, machine: int, deadline: float, work: float) -> float:
    """The last moment at which `work` can start and still end by the deadline."""
    first, last, windows = calendars.first[machine], calendars.last[machine], calendars.windows
    if first == last or deadline <= 0 or deadline == np.inf:
        return deadline - work
    begun = _worked(windows, _window(windows, first, last, OPENS, deadline), deadline) - work
    if begun < -EPSILON:
        return begun
    k = _window(windows, first, last, WORKED, begun + EPSILON)
    if work == 0 and k > first and windows[k, OPENS] > deadline:  # even no work starts only in working time
        return float(windows[k - 1, CLOSES] - 2 * EPSILON)
    return float(min(deadline, windows[k, OPENS] + max(0.0, begun - windows[k, WORKED])))


@inner
def run_samples(calendars: Calendars, machine: int, start: Floats, work: Floats, end: Floats) -> None:
    """`run_from` for each sample, in place. Samples lie close, so each walks on from the one before."""
    first, last, windows = calendars.first[machine], calendars.last[machine], calendars.windows
    k = _window(windows, first, last, OPENS, start[0])
    for s in range(len(start)):
        while k > first and start[s] < windows[k - 1, CLOSES] - EPSILON:
            k -= 1
        while start[s] >= windows[k, CLOSES] - EPSILON:
            k += 1
        start[s] = max(start[s], windows[k, OPENS])
        done = windows[k, WORKED] + start[s] - windows[k, OPENS] + work[s]
        j = k
        while j + 1 < last and windows[j + 1, WORKED] <= done - EPSILON:
            j += 1
        end[s] = max(start[s], windows[j, OPENS] + done - windows[j, WORKED])


@inline
def _worked_near(windows: Floats, first: int, last: int, k: int, time: float) -> tuple[float, int]:
    """The working time before a moment, found by walking from window k, and the window that was reached."""
    while k > first and time < windows[k, OPENS]:
        k -= 1
    while k + 1 < last and time >= windows[k + 1, OPENS]:
        k += 1
    return _worked(windows, k, time), k


@inline
def _moment_near(windows: Floats, first: int, last: int, k: int, worked: float, lean: float) -> float:
    """When that much has been worked. Where a window closes just then, `lean` picks it or the next one's opening."""
    while k > first and worked + lean < windows[k, WORKED]:
        k -= 1
    while k + 1 < last and worked + lean >= windows[k + 1, WORKED]:
        k += 1
    return float(windows[k, OPENS] + worked - windows[k, WORKED])


@inline
def end_near(
    calendars: Calendars, machine: int, near: int, free: float, setup: float, ready: float, work: float
) -> tuple[float, int]:
    """When `work` ends, after a changeover that may begin at `free`. Also returns the next call's `near`."""
    first, last, windows = calendars.first[machine], calendars.last[machine], calendars.windows
    begun, k = _worked_near(windows, first, last, min(max(near, first), last - 1), max(free, ready))
    if setup > 0:
        begun = max(begun, _worked_near(windows, first, last, k, free)[0] + setup)
    return max(ready, free, _moment_near(windows, first, last, k, begun + work, -EPSILON if work > 0 else EPSILON)), k


@inline
def latest_start_near(
    calendars: Calendars, machine: int, near: int, free_by: float, setup: float, deadline: float, work: float
) -> tuple[float, float]:
    """The latest start and end of `work`, by the deadline and in time for a changeover that must end at `free_by`."""
    first, last, windows = calendars.first[machine], calendars.last[machine], calendars.windows
    done, k = _worked_near(windows, first, last, min(max(near, first), last - 1), deadline)
    if setup > 0:
        done = min(done, _worked_near(windows, first, last, k, free_by)[0] - setup)
    end = min(deadline, _moment_near(windows, first, last, k, done, -EPSILON))
    return min(end, _moment_near(windows, first, last, k, done - work, EPSILON)), end
