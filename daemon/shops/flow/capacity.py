"""Works out what each group can give in each cycle: its calendar's time, less that of the machines that are down."""

from collections.abc import Sequence

import numpy as np

from daemon.shops import windows
from daemon.shops.flow.layout import FlowLayout
from daemon.shops.outages import Downtime
from daemon.shops.working_time import WorkingTime
from solvers import Floats

#: This is added before a number of machines is rounded down, so that a whole number survives a division.
MACHINE_TOLERANCE = 1e-9


class GroupCapacity:
    """The working time of every group, in seconds, in `count` cycles from the cycle `first` on.

    Attributes:
        shifts: By the name of a group: the windows in which it works.
        regular_time: `[group, cycle]`: the time that the machines which are up give together, without overtime.
        machine_time: `[group, cycle]`: the time that one machine gives.
        elapsed: By group: the part of the first cycle's regular time that has already passed.
        overtime_machines: `[group, cycle]`: the most overtime machines. Machines that are down take their share of
            these with them.
    """

    def __init__(
        self,
        layout: FlowLayout,
        working_time: WorkingTime,
        downtimes: Sequence[tuple[Downtime, int]],
        now: int,
        first: int,
        count: int,
    ) -> None:
        """Each of the `downtimes` comes with the end that the plan reckons with."""
        groups = layout.settings.groups
        boundaries = layout.boundaries(first, count)
        self.shifts = working_time.of_machines(boundaries[0], boundaries[-1])
        self.regular_time = np.zeros((len(groups), count))
        self.machine_time = np.zeros((len(groups), count))
        self.elapsed = np.zeros(len(groups))
        for index, (name, group) in enumerate(groups.items()):
            own_downtimes = [(down, end) for down, end in downtimes if down.machine == name]
            moments, worked = _time_worked(group.machines, self.shifts[name], own_downtimes, boundaries, now)
            self.regular_time[index] = np.diff(np.interp(boundaries, moments, worked))
            self.elapsed[index] = np.interp(now, moments, worked)
            self.machine_time[index] = np.diff(windows.worked(self.shifts[name], boundaries))

        full_time = self.machine_time * np.array([[group.machines] for group in groups.values()])
        share_up = np.divide(self.regular_time, full_time, out=np.zeros_like(full_time), where=full_time > 0)
        allowed = [layout.setting_by_cycle(group, "overtime_machines", first, count) for group in groups.values()]
        self.overtime_machines: Floats = np.floor(np.array(allowed) * share_up + MACHINE_TOLERANCE)


def _time_worked(
    machines: int, shifts: Floats, downtimes: Sequence[tuple[Downtime, int]], boundaries: Floats, now: int
) -> tuple[Floats, Floats]:
    """Returns some moments in rising order, and the machine time that one group has given up to each.

    They include the cycles' boundaries, `now`, and each moment at which machines go down or come back.
    """
    changes = [moment for down, end in downtimes for moment in (down.start, end)]
    moments = np.unique(np.clip([*boundaries, now, *changes], boundaries[0], boundaries[-1]))
    machines_down = np.zeros(len(moments))
    for down, end in downtimes:
        machines_down += down.count * ((down.start <= moments) & (moments < end))
    machines_up = np.maximum(0, machines - machines_down[:-1])
    return moments, np.r_[0, np.cumsum(machines_up * np.diff(windows.worked(shifts, moments)))]
