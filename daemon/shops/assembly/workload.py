"""Describes an assembly shop's past orders as visits to its groups of machines, for capacity advice."""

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
LOAD_EXPONENT = 16
#: The shares are improved this many times.
BALANCING_ROUNDS = 60


def workload(layout: AssemblyLayout, history: Sequence[Entry], learned: Learned | None) -> Workload:
    """Returns the work of the orders in those events. A machine without a group counts as a group of its own."""
    members = defaultdict(list)
    for name, machine in layout.settings.machines.items():
        members[machine.group or name].append(name)
    group_of = {layout.number[name]: group for group, names in members.items() for name in names}
    clock_ratios = [layout.calendars.stretch(station.calendar) for station in layout.stations]
    orders = [(arrived, resolve(terms, layout)) for arrived, terms in past_orders(history)]
    shares = _balanced_shares([step for _, steps in orders for step in steps.values()], clock_ratios)
    jobs = [_order_work(arrived, steps, group_of, clock_ratios, shares) for arrived, steps in orders]
    return Workload(jobs, _groups(layout, members, history, learned))


def _groups(
    layout: AssemblyLayout, members: Mapping[str, Sequence[str]], history: Sequence[Entry], learned: Learned | None
) -> dict[str, Group]:
    """Returns each group with the calendars, the outages and the mean duration factor of its `members`."""
    settings = layout.settings
    downtimes = past_outages(history)
    habits = learned.machines if learned else {}
    default_habits = MachineHabits(duration_factor=settings.expect.duration_factor)
    return {
        group: Group(
            calendars=[settings.calendar_of(name) for name in names],
            downtimes=[down for down in downtimes if down.machine in names],
            duration_factor=fmean(habits.get(name, default_habits).duration_factor for name in names),
        )
        for group, names in members.items()
    }


def _order_work(
    arrived: float,
    steps: Mapping[str, Step],
    group_of: Mapping[int, str],
    clock_ratios: Sequence[float],
    shares: Iterator[float],
) -> PastOrderWork:
    """Returns one order's visits, and takes the next of the `shares` for each mode of its steps.

    `group_of` and `clock_ratios` go by station. The latter is the clock time for each unit of working time.
    """
    clock_times = {
        name: fmean([mode.mean * clock_ratios[mode.machine] for mode in step.modes] or [0])
        for name, step in steps.items()
    }
    critical = _longest_path(steps, clock_times)
    visits = []
    outside_time = 0.0
    for name, step in steps.items():
        for mode in step.modes:
            share = next(shares)
            if mode.machine in group_of:
                visits.append(Visit(group_of[mode.machine], mode.mean, mode.sd, name in critical, share))
            elif name in critical:
                outside_time += clock_times[name]
    return PastOrderWork(arrived, visits, outside_time)


def _balanced_shares(steps: Sequence[Step], clock_ratios: Sequence[float]) -> Iterator[float]:
    """Returns the share of its step that each mode gets, for all modes of all steps in turn.

    Even shares would overload a slow or busy machine that a plan would spare. So each round takes work away from the
    modes that are slow or on a loaded station, and then scales each step's shares to add up to 1 again.
    """
    modes = [mode for step in steps for mode in step.modes]
    step_of = np.repeat(np.arange(len(steps)), [len(step.modes) for step in steps])
    station_of = np.array([mode.machine for mode in modes], np.int64)
    clock_time = np.maximum(1.0, [mode.mean for mode in modes]) * np.take(clock_ratios, station_of)
    slowness = clock_time ** (1 / LOAD_EXPONENT)
    shares = 1 / clock_time
    for _ in range(BALANCING_ROUNDS):
        station_loads = np.bincount(station_of, shares * clock_time)
        shares /= station_loads[station_of] * slowness
        shares /= np.bincount(step_of, shares)[step_of]
    return map(float, shares)


def _longest_path(steps: Mapping[str, Step], lengths: Mapping[str, float]) -> set[str]:
    """Returns the ids of the steps on the order's longest path."""
    ends: dict[str, float] = {}
    for name, step in steps.items():
        ends[name] = lengths[name] + max((ends[predecessor] for predecessor in step.after), default=0.0)
    return critical_steps(steps, ends, last_steps=steps)
