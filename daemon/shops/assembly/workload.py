"""An assembly shop's past orders as visits to its groups. A machine without a group is one of its own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

import numpy as np

from daemon.contract.events import Entry
from daemon.contract.record import Learned, MachineHabits
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.routing import Step, critical_steps, resolve
from daemon.shops.workload import Group, PastOrderWork, Visit, Workload, past_orders, past_outages

#: Work is shared out so that the sum of the machines' loads to this power is least, which nearly levels them.
POWER, ROUNDS = 16, 60


def workload(layout: AssemblyLayout, history: Sequence[Entry], learned: Learned | None) -> Workload:
    settings, members, downtimes = layout.settings, defaultdict(list), past_outages(history)
    for name, machine in settings.machines.items():
        members[machine.group or name].append(name)
    habits, usual = learned.machines if learned else {}, MachineHabits(duration_factor=settings.expect.duration_factor)
    groups = {
        group: Group(
            list(map(settings.calendar_of, names)),
            [down for down in downtimes if down.machine in names],
            fmean(habits.get(name, usual).duration_factor for name in names),
        )
        for group, names in members.items()
    }
    group_of = {layout.number[name]: group for group, names in members.items() for name in names}
    stretch = [layout.calendars.stretch(station.calendar) for station in layout.stations]
    orders = [(came, resolve(terms, layout)) for came, terms in past_orders(history)]
    jobs, shares = [], _shares([step for _, steps in orders for step in steps.values()], stretch)
    for came, steps in orders:
        visits, outside = [], 0.0
        lengths = {
            name: fmean([m.mean * stretch[m.machine] for m in step.modes] or [0]) for name, step in steps.items()
        }
        path = _longest_path(steps, lengths)
        for name, step in steps.items():
            for (station, mean, sd), share in zip(step.modes, shares, strict=False):
                if station in group_of:
                    visits.append(Visit(group_of[station], mean, sd, name in path, share))
                elif name in path:
                    outside += lengths[name]
        jobs.append(PastOrderWork(came, visits, outside))
    return Workload(jobs, groups)


def _shares(steps: Sequence[Step], stretch: Sequence[float]) -> Iterator[float]:
    """For each mode in turn. Even shares would overload a slow or busy machine that a plan would spare."""
    step = np.repeat(np.arange(len(steps)), [len(own.modes) for own in steps])
    machine = np.array([mode.machine for own in steps for mode in own.modes], np.int64)
    time = np.maximum(1.0, [mode.mean for own in steps for mode in own.modes]) * np.take(stretch, machine)
    share, slowness = 1 / time, time ** (1 / POWER)
    for _ in range(ROUNDS):
        share /= np.bincount(machine, share * time)[machine] * slowness
        share /= np.bincount(step, share)[step]
    return map(float, share)


def _longest_path(steps: Mapping[str, Step], lengths: Mapping[str, float]) -> set[str]:
    ends: dict[str, float] = {}
    for name, step in steps.items():
        ends[name] = lengths[name] + max((ends[before] for before in step.after), default=0.0)
    return critical_steps(steps, ends, steps)
