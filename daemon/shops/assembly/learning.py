"""Estimates what is still to come from what has been: orders, breakdowns, and the error in stated durations."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median

import numpy as np

from daemon.contract.record import Arrivals, Breakdowns, Durations, Learned, MachineHabits
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.shops.assembly.shop_history import ObservedRun, PastOrder, PastOutage
from daemon.shops.working_time import WorkingTime
from solvers import Floats
from solvers.assembly import Unknowns

#: Fewer than these teach nothing. The config's figures weigh as much, and so does the shop's against a machine's own.
ORDERS, OUTAGES, OPERATIONS = 3, 3, 20
#: An order's weight falls by e in this many lead times.
MEMORY = 8
#: Orders that come within this share of a lead time after the first are the book that the shop began with.
OPENING = 0.05
#: A duration or repair that is off the usual by more than this factor is more likely a report that was forgotten.
FURTHEST_OFF = 8
#: A start and an end that are only so many seconds apart were booked together, unless the work really is that short.
CLICK = 120
#: A start that comes so many seconds before the shift still belongs to it.
EARLY_START = 900


def learn(
    layout: AssemblyLayout,
    working_time: WorkingTime,
    orders: Sequence[PastOrder],
    outages: Sequence[PastOutage],
    now: int,
) -> Learned:
    """Returns what the shop's plans should reckon with, from its past orders and outages."""
    since = min((order.came for order in orders), default=now)
    calendar = Workdays(layout, working_time, outages, since, now)
    arrivals, load = _arrivals(layout, orders, since, now)
    breakdowns, rate = _breakdowns(layout, [o for o in outages if not o.planned and since <= o.start <= now], calendar)
    durations, factor = _durations(layout, [spell for order in orders for spell in order.runs], calendar)
    machines = {}
    for m, name in enumerate(layout.number) if arrivals or breakdowns or durations else ():
        # Where work overlaps on a machine, or waits there unreported, its times add up to more than the machine has.
        own = min(factor[m], max(1.0, 1 / load[m])) if load[m] and durations and durations.operations else factor[m]
        between = round(1 / rate[m]) if rate[m] else None
        machines[name] = MachineHabits(
            load=round(load[m] * (own if arrivals and arrivals.orders else 1), 3),
            time_between_failures=between,
            duration_factor=round(own, 3),
        )
    return Learned(arrivals=arrivals, breakdowns=breakdowns, durations=durations, machines=machines)


def unknowns_of(layout: AssemblyLayout, learned: Learned) -> Unknowns | None:
    """For the solver, by station."""
    if not learned.machines:
        return None
    arrivals, breakdowns, durations = learned.arrivals, learned.breakdowns, learned.durations
    outside = MachineHabits(duration_factor=durations.factor if durations else 1.0)
    habits = [learned.machines.get(station.machine or "", outside) for station in layout.stations]
    return Unknowns(
        load=np.array([own.load for own in habits]),
        lead_time=arrivals.lead_time if arrivals else 0.0,
        breakdowns=np.array([1 / (own.time_between_failures or math.inf) for own in habits]),
        repair_mean=breakdowns.repair_mean if breakdowns else 0.0,
        repair_sd=breakdowns.repair_sd if breakdowns else 0.0,
        duration_factor=np.array([own.duration_factor for own in habits]),
        extra_cv=durations.extra_cv if durations else 0.0,
    )


class Workdays:
    """The working time that has been."""

    def __init__(
        self, layout: AssemblyLayout, working_time: WorkingTime, outages: Sequence[PastOutage], since: int, now: int
    ) -> None:
        self._layout, self.span = layout, (since, now)
        self._shifts = layout.shifts_by_station(working_time, since, now)
        self._holes = defaultdict(list)
        for outage in outages:
            self._holes[outage.machine].append((outage.start, outage.end))

    def on_shift(self, machine: str, spans: Sequence[tuple[int, int]]) -> Floats:
        """Returns the machine's shift time in each span."""
        return np.diff(windows.worked(self._shifts[self._layout.number[machine]], spans)).ravel()

    def sound_spells(self, station: int, runs: Sequence[ObservedRun]) -> list[tuple[float, ObservedRun]]:
        """Returns the spells that show how long work takes, each after the working time that it really had.

        One that only records a click does not, and nor does one that began in overtime of an unknown length.
        """
        machine, shifts = self._layout.stations[station].machine, self._shifts[station]
        working = windows.without(shifts, self._holes.get(machine or "", ()))
        runs = sorted((spell for spell in runs if not _is_click(spell)), key=lambda spell: spell.started)
        spans = windows.worked(working, np.reshape([(spell.started, spell.ended) for spell in runs], (-1, 2)))
        exclusive = machine is not None and not self._layout.settings.shares(machine)
        real = _own_time(spans.tolist()) if exclusive else np.diff(spans).ravel().tolist()
        on_shift = (not machine or _begins_on_shift(shifts, spell.started) for spell in runs)
        return [(time, spell) for time, spell, sound in zip(real, runs, on_shift, strict=True) if sound]


def _is_click(spell: ObservedRun) -> bool:
    took = spell.ended - spell.started
    return took < spell.mean / FURTHEST_OFF or (took <= CLICK and took < spell.mean / 2)


def _begins_on_shift(shifts: Floats, started: int) -> bool:
    return windows.is_open(shifts, started) or windows.is_open(shifts, started + EARLY_START)


def _own_time(spans: Sequence[Sequence[float]]) -> list[float]:
    """Returns how much of each span no later one overlaps. They must be sorted by their starts."""
    own: list[float] = []
    #: The later spans, merged, with the earliest last.
    covered: list[tuple[float, float]] = []
    for start, end in reversed(spans):
        time, reach = end - start, end
        while covered and covered[-1][0] <= end:
            opens, closes = covered.pop()
            time -= min(closes, end) - opens
            reach = max(reach, closes)
        covered.append((start, reach))
        own.append(time)
    return own[::-1]


def _arrivals(
    layout: AssemblyLayout, orders: Sequence[PastOrder], since: int, now: int
) -> tuple[Arrivals | None, Floats]:
    """And the share of each machine's working time that they take, by stated durations."""
    expect, load = layout.settings.expect, np.zeros(len(layout.number))
    asked = [order.due - order.came for order in orders if order.due > order.came]
    lead_time = median(asked) if asked and (len(asked) >= ORDERS or not expect.lead_time) else expect.lead_time
    if not lead_time:
        return None, load
    since += round(OPENING * lead_time)
    # Orders that come at one moment are one arrival, as far as having enough of them goes.
    later = [order for order in orders if order.came > since and order.work]
    if len({100 * order.came // lead_time for order in later}) < ORDERS or now <= since:
        told = Arrivals(orders=0, every=None, lead_time=round(lead_time)) if expect.load else None
        return told, load + (expect.load or 0)
    memory = MEMORY * lead_time
    weights = [math.exp(min(0, order.came - now) / memory) for order in later]
    for order, weight in zip(later, weights, strict=True):
        for name in order.work.keys() & layout.number.keys():
            load[layout.number[name]] += weight * order.work[name]
    stretch = {name: layout.calendars.stretch(name) for name in {station.calendar for station in layout.stations}}
    load *= [stretch[layout.settings.calendar_of(name)] for name in layout.number]
    watched, total = -memory * math.expm1((since - now) / memory), sum(weights)
    # The first few orders may have come in a burst, so they are spread over a third of a lead time at least.
    prior = max(0.0, lead_time / 3 - watched) if expect.load is None else lead_time
    every = round((watched + prior * (expect.load is None)) / total) if total > 1e-3 else None
    arrivals = Arrivals(orders=len(later), every=every, lead_time=round(lead_time))
    return arrivals, (load + prior * (expect.load or 0)) / (watched + prior)


def _breakdowns(
    layout: AssemblyLayout, outages: Sequence[PastOutage], calendar: Workdays
) -> tuple[Breakdowns | None, Floats]:
    """And how many each machine has in a second of working time."""
    settings, outages = layout.settings, [outage for outage in outages if outage.machine in layout.number]
    told, rate = settings.expect.time_between_failures, np.zeros(len(layout.number))
    watched = np.array([calendar.on_shift(name, [calendar.span])[0] for name in layout.number])
    by_machine = defaultdict(list)
    for outage in outages:
        by_machine[outage.machine].append((outage.start, outage.end))
    lost = np.concatenate([[], *(calendar.on_shift(name, spans) for name, spans in by_machine.items())])
    lost = np.minimum(lost, FURTHEST_OFF * np.median(lost[lost > 0])) if lost.any() else lost
    # Until the machines have worked ten times as long as they have been down, one bad morning would set the rate.
    if len(outages) < OUTAGES or watched.sum() <= 10 * lost.sum():
        usual = round(settings.repair_time / layout.calendars.stretch(settings.calendar))
        return (Breakdowns(outages=0, repair_mean=usual, repair_sd=usual), rate + 1 / told) if told else (None, rate)
    shop = (len(outages) + (OUTAGES if told else 0)) / (watched.sum() + OUTAGES * (told or 0))
    counts = Counter(outage.machine for outage in outages)
    rate = (np.array([counts[name] for name in layout.number]) + OUTAGES) / (watched + OUTAGES / shop)
    return Breakdowns(outages=len(outages), repair_mean=round(lost.mean()), repair_sd=round(lost.std())), rate


def _durations(
    layout: AssemblyLayout, runs: Sequence[ObservedRun], calendar: Workdays
) -> tuple[Durations | None, Floats]:
    """And each machine's real durations over the stated ones."""
    told, size = layout.settings.expect.duration_factor, len(layout.number)
    by_station = defaultdict(list)
    for spell in runs:
        station = layout.number.get(spell.machine) if spell.machine else layout.outside.get(spell.calendar)
        if station is not None and spell.started >= calendar.span[0]:
            by_station[station].append(spell)
    sound = {station: calendar.sound_spells(station, own) for station, own in by_station.items()}
    if (count := sum(map(len, sound.values()))) < OPERATIONS:
        return Durations(operations=0, factor=told, extra_cv=0) if told != 1 else None, np.full(size, told)
    real, mean, sd = np.array([(time, spell.mean, spell.sd) for own in sound.values() for time, spell in own]).T
    real = np.clip(real, mean / FURTHEST_OFF, mean * FURTHEST_OFF)
    place, prior = np.repeat(list(sound), list(map(len, sound.values()))), OPERATIONS * mean.mean()
    shop = (real.sum() + told * prior) / (mean.sum() + prior)
    own = (np.bincount(place, real, size) + shop * prior) / (np.bincount(place, mean, size) + prior)
    expected = own[place] * mean
    extra = max(0.0, ((real - expected) ** 2 - (own[place] * sd) ** 2).sum() / (expected**2).sum())
    return Durations(operations=count, factor=round(shop, 3), extra_cv=round(math.sqrt(extra), 3)), own[:size]
