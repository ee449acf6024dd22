"""What each group can give in each cycle: its calendar's time, less the machines that are down."""

from collections.abc import Sequence

import numpy as np

from daemon.shops import windows
from daemon.shops.flow.layout import FlowLayout
from daemon.shops.outages import Downtime
from daemon.shops.working_time import WorkingTime
from solvers import Floats


class Capacity:
    """All `[group, cycle]`, from the cycle `first` on."""

    def __init__(
        self,
        layout: FlowLayout,
        working_time: WorkingTime,
        downs: Sequence[tuple[Downtime, int]],
        now: int,
        first: int,
        count: int,
    ) -> None:
        settings, edges = layout.settings, layout.edges(first, count)
        groups = settings.groups.values()
        #: By group: its working time on the clock.
        self.shifts = working_time.of_machines(edges[0], edges[-1])
        self.time, self.machine_time = np.zeros((2, len(groups), count))
        #: By group: the part of the first cycle's time that has passed.
        self.passed = np.zeros(len(groups))
        for g, (name, group) in enumerate(settings.groups.items()):
            shifts = self.shifts[name]
            own = [(down.start, end, down.count) for down, end in downs if down.machine == name]
            moments = np.unique(
                np.clip([*edges, now, *(t for start, end, _ in own for t in (start, end))], edges[0], edges[-1])
            )
            up = group.machines - sum(
                (n * ((start <= moments) & (moments < end)) for start, end, n in own), np.zeros(len(moments))
            )
            given = np.r_[0, np.cumsum(np.maximum(0, up[:-1]) * np.diff(windows.worked(shifts, moments)))]
            self.time[g], self.passed[g] = np.diff(np.interp(edges, moments, given)), np.interp(now, moments, given)
            self.machine_time[g] = np.diff(windows.worked(shifts, edges))
        whole = self.machine_time * np.array([[group.machines] for group in groups])
        working = np.divide(self.time, whole, out=np.zeros_like(whole), where=whole > 0)
        allowed = np.array([layout.by_cycle(group, "overtime_machines", first, count) for group in groups])
        #: Machines that are down take their share with them.
        self.overtime_machines: Floats = np.floor(allowed * working + 1e-9)
