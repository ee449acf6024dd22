"""What each group can give in each cycle: its calendar's time, less the machines that are down."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from daemon.contract.events import Entry
from daemon.contract.flow import GroupDown, GroupUp
from daemon.shops import windows
from daemon.shops.flow.layout import Layout
from daemon.shops.outages import Downtime
from solvers.compiled import Floats


def downtimes(reports: Iterable[Entry]) -> list[Downtime]:
    """A group's machines have no names, so each breakdown adds to the others, and the oldest is mended first."""
    found: list[Downtime] = []
    for entry in sorted(reports, key=lambda entry: entry.when):
        seq, at, event = entry
        if isinstance(event, GroupDown):
            start = event.from_ or int(at)
            found.append(Downtime(event.machine, start, event.until or math.inf, [seq], entry, start > at, event.count))
        elif isinstance(event, GroupUp):
            moment, back = event.from_ or int(at), event.count or math.inf
            for down in sorted(found, key=lambda down: down.planned):
                meant = down.start == moment if event.from_ else down.start <= moment
                if down.machine == event.machine and meant and moment < down.end and back:
                    count = int(min(back, down.count))
                    down.reports.append(seq)
                    found.append(replace(down, end=moment, count=count))
                    down.count, back = down.count - count, back - count
            found = [down for down in found if down.count]
    return found


class Capacity:
    """All `[group, cycle]`, from the cycle `first` on."""

    def __init__(self, layout: Layout, downs: Sequence[tuple[Downtime, int]], now: int, first: int, count: int) -> None:
        settings, edges = layout.settings, layout.edges(first, count)
        groups = settings.groups.values()
        self.time, self.machine_time = np.zeros((2, len(groups), count))
        #: By group: the part of the first cycle's time that has passed.
        self.passed = np.zeros(len(groups))
        for g, (name, group) in enumerate(settings.groups.items()):
            shifts = layout.calendars.windows(group.calendar or settings.calendar, edges[0], edges[-1])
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
