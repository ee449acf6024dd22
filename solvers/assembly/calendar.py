"""Adds and subtracts working time. A calendar is a rising map from clock time to the working time done by then.

Before time 0 every calendar is open round the clock, so that backward loading can say how late an order is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, inner, private

#: Times closer than this are equal, so that rounding does not carry work that ends with its shift into the next one.
EPSILON = 1e-6
#: Stands for a calendar's number wherever there is no calendar.
ROUND_THE_CLOCK = -1
#: The columns of a window: when it opens, when it closes, and the working time before it opens.
OPENS, CLOSES, WORKED = range(3)


class Calendars(NamedTuple):
    """Holds all calendars of a shop. Calendar c is open in the rows `windows[first[c]:last[c]]`."""

    first: Ints
    last: Ints
    #: A calendar's last window never closes, so all work can be finished.
    windows: Floats

    def numbers(self) -> Ints:
        """Returns the number that kernels take for each calendar, which is ROUND_THE_CLOCK if it has no windows."""
        return np.where(self.last > self.first, np.arange(len(self.first)), ROUND_THE_CLOCK)


def pack_calendars(calendars: Sequence[Floats | None]) -> Calendars:
    """Packs calendars that are each rows of (opens, closes). Those that are the same array share their rows."""
    spans = {id(None): (0, 0)}
    blocks = [np.empty((0, 3))]
    rows = 0
    for calendar in calendars:
        if calendar is not None and id(calendar) not in spans:
            blocks.append(_windows(calendar))
            spans[id(calendar)] = rows, rows + len(blocks[-1])
            rows += len(blocks[-1])
    first, last = np.array([spans[id(calendar)] for calendar in calendars], np.int64).reshape(-1, 2).T.copy()
    return Calendars(first, last, np.concatenate(blocks))


def _windows(calendar: Floats) -> Floats:
    """Returns the calendar's windows from time 0 on, each with the working time before it."""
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


@private
def _find_window(windows: Floats, first: int, last: int, column: int, value: float) -> int:
    """Returns the last of the windows `first:last` whose `column` is at most `value`, or else the first of them."""
    while last - first > 1:
        middle = (first + last) // 2
        if windows[middle, column] <= value:
            first = middle
        else:
            last = middle
    return first


@inline
def _worked_by(windows: Floats, k: int, moment: float) -> float:
    """Returns the working time before a moment, given the last window k that opens by then."""
    return float(windows[k, WORKED] + max(0.0, min(moment, windows[k, CLOSES]) - windows[k, OPENS]))


@inner
def run_from(calendars: Calendars, calendar: int, ready: float, work: float) -> tuple[float, float]:
    """Returns the start and end of `work` that is ready at a time from 0 on. It pauses while the calendar is closed."""
    if calendar == ROUND_THE_CLOCK:
        return ready, ready + work
    windows = calendars.windows
    last = calendars.last[calendar]
    k = _find_window(windows, calendars.first[calendar], last, OPENS, ready)
    if ready >= windows[k, CLOSES] - EPSILON:
        k += 1
    start = max(ready, windows[k, OPENS])
    worked_by_end = _worked_by(windows, k, start) + work
    k = _find_window(windows, k, last, WORKED, worked_by_end - EPSILON)
    return start, max(start, windows[k, OPENS] + worked_by_end - windows[k, WORKED])


@inner
def latest_start(calendars: Calendars, calendar: int, deadline: float, work: float) -> float:
    """Returns the last moment at which `work` can start and still end by the deadline. It may lie before 0."""
    if calendar == ROUND_THE_CLOCK or deadline <= 0 or deadline == np.inf:
        return deadline - work
    windows = calendars.windows
    first, last = calendars.first[calendar], calendars.last[calendar]
    worked_by_start = _worked_by(windows, _find_window(windows, first, last, OPENS, deadline), deadline) - work
    if worked_by_start < -EPSILON:
        return worked_by_start
    k = _find_window(windows, first, last, WORKED, worked_by_start + EPSILON)
    if work == 0 and k > first and windows[k, OPENS] > deadline:  # Even work that takes no time starts in a window.
        return float(windows[k - 1, CLOSES] - 2 * EPSILON)
    return float(min(deadline, windows[k, OPENS] + max(0.0, worked_by_start - windows[k, WORKED])))


@private
def add_work(calendars: Calendars, calendar: int, moment: float, work: float) -> float:
    """Returns the time at which `work` has been done since a moment. With no work that is the moment, open or not."""
    if work == 0 or moment < 0:
        return moment + work
    return run_from(calendars, calendar, moment, work)[1]


@private
def subtract_work(calendars: Calendars, calendar: int, moment: float, work: float) -> float:
    """Returns the last time that leaves `work` before a moment. With no work that is the moment, open or not."""
    return moment if work == 0 else latest_start(calendars, calendar, moment, work)


@private
def work_between(calendars: Calendars, calendar: int, start: float, end: float) -> float:
    """Returns the working time between two moments from 0 on."""
    if calendar == ROUND_THE_CLOCK:
        return end - start
    windows = calendars.windows
    first, last = calendars.first[calendar], calendars.last[calendar]
    by_start = _worked_by(windows, _find_window(windows, first, last, OPENS, start), start)
    by_end = _worked_by(windows, _find_window(windows, first, last, OPENS, end), end)
    return by_end - by_start


@inner
def run_samples(calendars: Calendars, calendar: int, start: Floats, work: Floats, end: Floats) -> None:
    """Does `run_from` for each sample. `start` comes in as the ready times, and is overwritten like `end`."""
    if calendar == ROUND_THE_CLOCK:
        for s in range(len(start)):
            end[s] = start[s] + work[s]
        return
    windows = calendars.windows
    first, last = calendars.first[calendar], calendars.last[calendar]
    # The samples lie close together, so walking from one's window to the next one's is faster than a search.
    k = _find_window(windows, first, last, OPENS, start[0])
    for s in range(len(start)):
        while k > first and start[s] < windows[k - 1, CLOSES] - EPSILON:
            k -= 1
        while start[s] >= windows[k, CLOSES] - EPSILON:
            k += 1
        start[s] = max(start[s], windows[k, OPENS])
        worked_by_end = windows[k, WORKED] + start[s] - windows[k, OPENS] + work[s]
        ends_in = k
        while ends_in + 1 < last and windows[ends_in + 1, WORKED] <= worked_by_end - EPSILON:
            ends_in += 1
        end[s] = max(start[s], windows[ends_in, OPENS] + worked_by_end - windows[ends_in, WORKED])


# The annealer times each operation millions of times, nearly always in the same window as before. So the functions
# below take that window as a hint, and walk from it.


@inline
def _worked_near(windows: Floats, first: int, last: int, hint: int, moment: float) -> tuple[float, int]:
    """Returns the working time before a moment, and the last window that opens by then."""
    k = min(max(hint, first), last - 1)
    while k > first and moment < windows[k, OPENS]:
        k -= 1
    while k + 1 < last and moment >= windows[k + 1, OPENS]:
        k += 1
    return _worked_by(windows, k, moment), k


@inline
def _moment_near(windows: Floats, first: int, last: int, hint: int, worked: float, lean: float) -> float:
    """Returns the moment by which `worked` has been done.

    If a window closes just then, a negative `lean` picks its closing, and a positive one the next window's opening.
    """
    k = hint
    while k > first and worked + lean < windows[k, WORKED]:
        k -= 1
    while k + 1 < last and worked + lean >= windows[k + 1, WORKED]:
        k += 1
    return float(windows[k, OPENS] + worked - windows[k, WORKED])


@inline
def end_near(
    calendars: Calendars, calendar: int, hint: int, free: float, changeover: float, ready: float, work: float
) -> tuple[float, int]:
    """Returns the end of `work` that is `ready` then, and follows a changeover that may begin at `free`.

    The second value is the hint for the next call.
    """
    windows = calendars.windows
    first, last = calendars.first[calendar], calendars.last[calendar]
    worked_by_start, k = _worked_near(windows, first, last, hint, max(free, ready))
    if changeover > 0:
        worked_by_start = max(worked_by_start, _worked_near(windows, first, last, k, free)[0] + changeover)
    end = _moment_near(windows, first, last, k, worked_by_start + work, -EPSILON if work > 0 else EPSILON)
    return max(ready, free, end), k


@inline
def latest_slot_near(
    calendars: Calendars, calendar: int, hint: int, next_start: float, changeover: float, deadline: float, work: float
) -> tuple[float, float]:
    """Returns the latest start and end of `work` that meet the deadline and leave a changeover before `next_start`."""
    windows = calendars.windows
    first, last = calendars.first[calendar], calendars.last[calendar]
    worked_by_end, k = _worked_near(windows, first, last, hint, deadline)
    if changeover > 0:
        worked_by_end = min(worked_by_end, _worked_near(windows, first, last, k, next_start)[0] - changeover)
    end = min(deadline, _moment_near(windows, first, last, k, worked_by_end, -EPSILON))
    start = min(end, _moment_near(windows, first, last, k, worked_by_end - work, EPSILON))
    return start, end
