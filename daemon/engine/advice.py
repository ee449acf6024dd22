"""What more machines would do for a shop's lead time, by the queueing model of its past orders."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.faults import Rejection, show, spell, suggest
from daemon.contract.record import Learned
from daemon.contract.requests import Capacity, CapacityAnswer, FrontPoint, GroupAdvice, header
from daemon.contract.settings import ShopSettings
from daemon.contract.values import DAY, span
from daemon.engine.journal import StoredEvent, entries
from daemon.shops import open_shop, windows
from daemon.shops.calendar import Calendars
from daemon.shops.workload import Group, PastOrderWork, Visit
from solvers import Ints
from solvers import capacity as solver

FEWEST_ORDERS = 20
#: Orders that came within this share of the history after the first are the book that the shop began with.
OPENING = 0.01
#: The front is over so many of the groups that would gain most, with up to so many more machines each.
CANDIDATES, MOST_ADDED = 8, 3
#: A dearer plan is on the front only if it saves this share of the time.
NOTICEABLE = 0.001
#: Above this utilisation, a small error in the load is a large one in the wait.
SHAKY = 0.95
#: Above this cv of the time between orders they come in bursts, which two moments do not describe.
BURSTY = 1.5
#: Outages that take this share of a group's time are named, since a repair may do more than a purchase.
OFTEN_DOWN = 0.2


class Station(NamedTuple):
    """A group as the formulas see it, in clock time."""

    name: str
    machines: int
    load: solver.Load
    process_cv: float
    #: How many machines are at work on average.
    busy: float
    #: The share of their working time that outages took.
    down: float

    @property
    def needed(self) -> int:
        return max(self.machines, math.floor(self.busy + 1e-9) + 1)


def advise(
    shop: str,
    settings: ShopSettings,
    request: Capacity,
    history: Iterable[StoredEvent],
    learned: Learned | None,
    warnings: Sequence[str] = (),
) -> CapacityAnswer:
    workload = open_shop(shop, settings, {}).workload(entries(settings.kind, history), learned)
    for name in request.machine_costs.keys() - workload.groups.keys():
        fault = f"{spell(('machine_costs', name))}: no group {show(name)}; {suggest(name, workload.groups)}"
        raise Rejection("invalid_request", fault)
    since, jobs = _arrivals(workload.jobs)
    calendars, until, unit = Calendars(settings), jobs[-1].came, settings.time_unit
    throughput = request.demand * _rate(jobs, since, calendars, settings.calendar)
    stations = list(_stations(workload.groups, jobs, calendars, (since, until), throughput))
    gaps = np.diff(windows.worked(calendars.windows(settings.calendar, since, until), [since, *(j.came for j in jobs)]))
    kinds = (solver.Technology(request.machine_costs.get(own.name, 1.0), own.process_cv) for own in stations)
    workstations = [solver.Workstation([kind], max_utilization=1.0) for kind in kinds]
    line = solver.Line(workstations, [s.load for s in stations], throughput, gaps.std() / (gaps.mean() or 1))
    counts, outside = np.array([own.needed for own in stations]), sum(job.outside for job in jobs) / len(jobs)
    base = solver.perform(line, counts.tolist())
    # The linking equation lets a further machine pass on more variability, which can come out as a slight loss.
    saved = [
        max(0.0, base.cycle_time - solver.perform(line, more.tolist()).cycle_time)
        for more in counts + np.eye(len(counts), dtype=int)
    ]
    ranked = sorted(range(len(stations)), key=lambda w: (stations[w].needed == stations[w].machines, -saved[w]))
    found = _front(line, counts, ranked[:CANDIDATES])
    groups = [
        GroupAdvice(
            group=stations[w].name,
            machines=stations[w].machines,
            needed=stations[w].needed,
            utilization=round(stations[w].busy / stations[w].machines, 4),
            wait=round(base.wait[w] / unit, 4),
            one_more_saves=round(saved[w] / unit, 4),
        )
        for w in ranked
    ]

    def point(of: solver.Point) -> FrontPoint:
        machines = {own.name: count for own, count in zip(stations, of.machines, strict=True)}
        return FrontPoint(machines=machines, cost=of.cost, cycle_time=round((of.cycle_time + outside) / unit, 4))

    keeps_up = all(group.needed == group.machines for group in groups)
    return CapacityAnswer(
        **header(request.id, settings, warnings),
        orders=len(jobs),
        since=int(since),
        until=int(until),
        lead_time=round((base.cycle_time + outside) / unit, 4) if keeps_up else None,
        advice=[*_in_words(groups, base.cycle_time + outside, unit), *_doubts(stations, line.arrival_cv)],
        groups=groups,
        front=list(map(point, found.points)),
        knee=point(found.knee),
    )


def _arrivals(jobs: Sequence[PastOrderWork]) -> tuple[float, list[PastOrderWork]]:
    """When the watch began, and the orders since."""
    jobs = sorted((job for job in jobs if any(visit.mean for visit in job.visits)), key=lambda job: job.came)
    if jobs:  # a few orders from long before the rest would thin out the rate
        tenth = jobs[len(jobs) // 10].came
        jobs = [job for job in jobs if tenth - job.came <= (jobs[-1].came - tenth) / 5]
    opened = jobs[0].came + OPENING * (jobs[-1].came - jobs[0].came) if jobs else 0
    later = [job for job in jobs if job.came > opened]
    if len(later) < FEWEST_ORDERS or later[-1].came - opened < 3600:
        has = len(later) if len(later) < FEWEST_ORDERS else f"{len(later)} in {span(later[-1].came - opened)}"
        needs = f"{FEWEST_ORDERS} orders with work for a machine, over an hour at least, after the shop's first"
        fault = f"there is too little history: advice needs {needs}, and has {has}"
        raise Rejection("too_little_history", f"{fault}. Wait, or import past orders with their dates")
    return jobs[-len(later) - 1].came, later


def _rate(jobs: Sequence[PastOrderWork], since: float, calendars: Calendars, calendar: str | None) -> float:
    """In a usual week. A few days may be mostly shifts, so orders in them and outside them are counted apart."""
    until, usually_open = jobs[-1].came, 1 / calendars.stretch(calendar)
    if usually_open == 1:
        return len(jobs) / (until - since)
    shifts = calendars.windows(calendar, since, until)
    within, worked = sum(windows.is_open(shifts, job.came) for job in jobs), windows.work_between(shifts, since, until)
    # An order in the only minute that was seen of a night says little about nights.
    by_day, by_night = within / max(worked, 3600), (len(jobs) - within) / max(until - since - worked, DAY / 2)
    return usually_open * by_day + (1 - usually_open) * by_night


def _stations(
    groups: Mapping[str, Group],
    jobs: Sequence[PastOrderWork],
    calendars: Calendars,
    watch: tuple[float, float],
    throughput: float,
) -> Iterator[Station]:
    """In the order in which orders usually come to them. Outages lengthen and scatter times as in Factory Physics."""
    visits, places = defaultdict[str, list[Visit]](list), defaultdict[str, list[float]](list)
    for job in jobs:
        for n, visit in ((n, visit) for n, visit in enumerate(job.visits) if visit.mean):
            visits[visit.group].append(visit)
            places[visit.group].append(n / len(job.visits))
    for name in sorted(visits, key=lambda name: float(np.mean(places[name]))):
        group, (mean, sd, critical, share) = groups[name], np.array([visit[1:] for visit in visits[name]], float).T
        usual, machines = np.average(mean, weights=share), len(group.calendars)
        scv, time = np.average(mean**2 + sd**2, weights=share) / usual**2 - 1, usual * group.duration_factor
        shifts = calendars.windows(group.calendars[0], *watch)
        spans = [np.clip((down.start, down.end), *watch) for down in group.downtimes for _ in range(down.count)]
        lost = np.array([windows.work_between(shifts, *own) for own in spans])
        had = machines * windows.work_between(shifts, *watch) or 1.0
        available = max(0.01, 1 - lost.sum() / had)
        scv += available * (lost @ lost) / (had * time)
        time *= machines / sum(1 / calendars.stretch(calendar) for calendar in group.calendars) / available
        load = solver.Load(time, share.sum() / len(jobs), on_path=share @ critical / len(jobs))
        yield Station(name, machines, load, math.sqrt(max(0.0, scv)), throughput * load.visits * time, 1 - available)


def _front(line: solver.Line, counts: Ints, candidates: Sequence[int]) -> solver.Front:
    workstations = [
        own._replace(min_machines=int(count), max_machines=int(count) + MOST_ADDED * (w in candidates))
        for w, (own, count) in enumerate(zip(line.workstations, counts, strict=True))
    ]
    first, *others = solver.front(line._replace(workstations=workstations), "exact").points
    kept = [first]
    for point in others:
        kept += [point] * (kept[-1].cycle_time - point.cycle_time > NOTICEABLE * first.cycle_time)
    return solver.Front(kept, is_exact=True)


def _in_words(groups: Sequence[GroupAdvice], lead_time: float, unit: float) -> Iterator[str]:
    short = [group for group in groups if group.needed > group.machines]
    for group in short:
        yield (
            f"Orders ask {group.utilization:.0%} of the time that {group.group} has, so its queue grows without end. "
            f"It needs {group.needed} machines to keep up, and has {group.machines}."
        )
    yield f"{'With those, an order would take' if short else 'An order takes'} {span(lead_time)} on average."
    worth = sorted((g for g in groups if g.one_more_saves * unit >= lead_time / 100), key=lambda g: -g.one_more_saves)
    for group in worth[:3]:
        saves = group.one_more_saves * unit
        yield f"One more machine in {group.group} shortens that by {span(saves)} ({saves / lead_time:.0%})."
    if not worth:
        yield "No further machine shortens that by as much as 1%: orders hardly wait."


def _doubts(stations: Sequence[Station], arrival_cv: float) -> Iterator[str]:
    for own in (own for own in stations if own.down >= OFTEN_DOWN):
        yield (
            f"Outages took {own.down:.0%} of the time of {own.name}, and these figures suppose as much of any machine "
            "there. See to those first, or report the machine up if it is."
        )
    if arrival_cv > BURSTY:
        yield "These figures are rough, as orders come in bursts."
    if shaky := [own.name for own in stations if own.busy / own.needed > SHAKY]:
        yield f"These figures are rough, as the load is above {SHAKY:.0%} in {', '.join(shaky)}."
