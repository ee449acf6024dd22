"""An assembly shop's past orders as visits to its groups. A machine without a group is one of its own."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean

from daemon.contract.events import Entry
from daemon.contract.record import Learned, MachineHabits
from daemon.shops.assembly.floor import Floor
from daemon.shops.assembly.routing import Step, resolve
from daemon.shops.workload import Group, Job, Visit, Workload, past_orders, past_outages


def workload(floor: Floor, history: Sequence[Entry], learned: Learned | None) -> Workload:
    settings, members, downtimes = floor.settings, defaultdict(list), past_outages(history)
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
    group_of = {floor.number[name]: group for group, names in members.items() for name in names}
    stretch = [floor.calendars.stretch(station.calendar) for station in floor.stations]
    jobs = []
    for came, terms in past_orders(history):
        steps, visits, outside = resolve(terms, floor, lambda *_: 0)[0], [], 0.0
        lengths = {
            name: fmean([m.mean * stretch[m.machine] for m in step.modes] or [0]) for name, step in steps.items()
        }
        path = _longest_path(steps, lengths)
        for name, step in steps.items():
            for station, mean, sd in step.modes:
                if station in group_of:
                    visits.append(Visit(group_of[station], mean, sd, name in path, 1 / len(step.modes)))
                elif name in path:
                    outside += lengths[name]
        jobs.append(Job(came, visits, outside))
    return Workload(jobs, groups)


def _longest_path(steps: Mapping[str, Step], lengths: Mapping[str, float]) -> set[str]:
    ends: dict[str, float] = {}
    for name, step in steps.items():
        ends[name] = lengths[name] + max((ends[before] for before in step.after), default=0.0)
    path, among = set(), tuple(steps)
    while among:
        path.add(last := max(among, key=ends.__getitem__))
        among = steps[last].after
    return path
