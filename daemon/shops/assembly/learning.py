"""Estimates from a shop's past what is still to come: new orders, breakdowns, and the error in stated durations.

Each estimate starts from the config's `expect` table, if that has a figure. A machine with little history of its own
takes after the shop as a whole. docs/learning.md has the rules as users see them.
"""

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

#: Fewer observations than these teach nothing. For outages and operations, the config's figure also weighs as much as
#: this many observations, and so does the shop's figure against a machine's own.
MIN_ORDERS = 3
MIN_OUTAGES = 3
MIN_OPERATIONS = 20
#: An order's weight falls by a factor of e in this many lead times.
DECAY_LEAD_TIMES = 8
#: Orders that come within this share of a lead time after the first are the backlog that the shop began with.
INITIAL_BACKLOG_SHARE = 0.05
#: A lead time is cut into this many slots. The orders in one slot are one arrival, as far as having enough goes.
SLOTS_PER_LEAD_TIME = 100
#: If all orders together weigh no more than this, they are too old to give a time between arrivals.
NEGLIGIBLE_WEIGHT = 1e-3
#: Breakdowns count once the machines have had this many times as much shift time as they lost. Until then, one bad
#: morning would set the rate.
MIN_SHIFT_TIME_PER_TIME_LOST = 10
#: A duration or repair that is off the usual by more than this factor is more likely a report that was forgotten.
OUTLIER_FACTOR = 8
#: A start and an end that are only this many seconds apart were booked together, unless the work really is that short.
BOOKED_TOGETHER_SECONDS = 120
#: A start that comes up to this many seconds before the shift still belongs to it.
EARLY_START_SECONDS = 900
#: Loads and factors are published with this many decimals.
DECIMALS = 3


def learn(
    layout: AssemblyLayout,
    working_time: WorkingTime,
    orders: Sequence[PastOrder],
    outages: Sequence[PastOutage],
    now: int,
) -> Learned:
    """Returns what the shop's plans should allow for, from its history since the first of those orders arrived."""
    since = min((order.arrived for order in orders), default=now)
    period = ObservedPeriod(layout, working_time, outages, since, now)
    unplanned = [outage for outage in outages if not outage.planned and since <= outage.start <= now]
    arrivals, loads = _estimate_arrivals(layout, orders, since, now)
    breakdowns, failure_rates = _estimate_breakdowns(layout, unplanned, period)
    durations, factors = _estimate_durations(layout, [run for order in orders for run in order.runs], period)
    if not (arrivals or breakdowns or durations):
        return Learned(arrivals=None, breakdowns=None, durations=None, machines={})
    machines = {}
    for name, station in layout.number.items():
        load = loads[station]
        factor = factors[station]
        if load and durations and durations.operations:
            # Where work overlaps on a machine, or waits there unreported, its times add up to more than it has.
            factor = min(factor, max(1.0, 1 / load))
        if arrivals and arrivals.orders:
            # A load that comes from orders is in stated time, whereas the config's is in real time.
            load = load * factor
        machines[name] = MachineHabits(
            load=round(load, DECIMALS),
            time_between_failures=round(1 / failure_rates[station]) if failure_rates[station] else None,
            duration_factor=round(factor, DECIMALS),
        )
    return Learned(arrivals=arrivals, breakdowns=breakdowns, durations=durations, machines=machines)


def unknowns_of(layout: AssemblyLayout, learned: Learned) -> Unknowns | None:
    """Returns what has been learned in the solver's form, which goes by station, or None if that is nothing."""
    if not learned.machines:
        return None
    outside_work = MachineHabits(duration_factor=learned.durations.factor if learned.durations else 1.0)
    by_station = [learned.machines.get(station.machine or "", outside_work) for station in layout.stations]
    return Unknowns(
        load=np.array([habits.load for habits in by_station]),
        lead_time=learned.arrivals.lead_time if learned.arrivals else 0.0,
        breakdowns=np.array([1 / (habits.time_between_failures or math.inf) for habits in by_station]),
        repair_mean=learned.breakdowns.repair_mean if learned.breakdowns else 0.0,
        repair_sd=learned.breakdowns.repair_sd if learned.breakdowns else 0.0,
        duration_factor=np.array([habits.duration_factor for habits in by_station]),
        extra_cv=learned.durations.extra_cv if learned.durations else 0.0,
    )


class ObservedPeriod:
    """The period from `start` to `end` that the shop learns from, with each station's shifts and outages in it."""

    def __init__(
        self, layout: AssemblyLayout, working_time: WorkingTime, outages: Sequence[PastOutage], start: int, end: int
    ) -> None:
        self.start = start
        self.end = end
        self._layout = layout
        self._shifts = layout.shifts_by_station(working_time, start, end)
        self._outages = _spans_by_machine(outages)

    def shift_time(self, machine: str, spans: Sequence[tuple[int, int]]) -> Floats:
        """Returns how many seconds of each span lie in the machine's shifts."""
        return np.diff(windows.worked(self._shifts[self._layout.number[machine]], spans)).ravel()

    def real_durations(self, station: int, runs: Sequence[ObservedRun]) -> list[tuple[float, ObservedRun]]:
        """Returns each of a station's runs that shows how long work takes, after the working time that it really had.

        A run whose start and end were booked together does not, and nor does one that began in overtime of an unknown
        length. Closed time, outages and the time that later runs had the machine are not counted.
        """
        machine = self._layout.stations[station].machine
        shifts = self._shifts[station]
        working = windows.without(shifts, self._outages.get(machine or "", ()))
        runs = sorted((run for run in runs if not _was_booked_together(run)), key=lambda run: run.started)
        spans = windows.worked(working, np.reshape([(run.started, run.ended) for run in runs], (-1, 2)))
        if machine is None or self._layout.settings.shares(machine):
            durations = np.diff(spans).ravel().tolist()
        else:
            durations = _time_not_displaced(spans.tolist())
        return [
            (duration, run)
            for duration, run in zip(durations, runs, strict=True)
            if not machine or _begins_on_shift(shifts, run.started)
        ]


def _spans_by_machine(outages: Sequence[PastOutage]) -> dict[str, list[tuple[int, int]]]:
    spans = defaultdict(list)
    for outage in outages:
        spans[outage.machine].append((outage.start, outage.end))
    return spans


def _was_booked_together(run: ObservedRun) -> bool:
    """Returns whether a run's reports are too close together to be those of the real start and end of its work."""
    took = run.ended - run.started
    return took < run.mean / OUTLIER_FACTOR or (took <= BOOKED_TOGETHER_SECONDS and took < run.mean / 2)


def _begins_on_shift(shifts: Floats, started: int) -> bool:
    return windows.is_open(shifts, started) or windows.is_open(shifts, started + EARLY_START_SECONDS)


def _time_not_displaced(spans: Sequence[Sequence[float]]) -> list[float]:
    """Returns how much of each span no later one overlaps. They must be sorted by their starts."""
    times: list[float] = []
    # This stack holds the later spans, merged, with the earliest on top.
    covered: list[tuple[float, float]] = []
    for start, end in reversed(spans):
        time = end - start
        merged_end = end
        while covered and covered[-1][0] <= end:
            later_start, later_end = covered.pop()
            time -= min(later_end, end) - later_start
            merged_end = max(merged_end, later_end)
        covered.append((start, merged_end))
        times.append(time)
    return times[::-1]


def _estimate_arrivals(
    layout: AssemblyLayout, orders: Sequence[PastOrder], since: int, now: int
) -> tuple[Arrivals | None, Floats]:
    """Returns how orders arrive, and the share of each machine's working time that they take by stated durations."""
    expected_load = layout.settings.expect.load
    no_load = np.zeros(len(layout.number))
    lead_time = _usual_lead_time(orders, layout.settings.expect.lead_time)
    if not lead_time:
        return None, no_load
    since += round(INITIAL_BACKLOG_SHARE * lead_time)
    orders = [order for order in orders if order.arrived > since and order.work]
    slots_with_orders = {SLOTS_PER_LEAD_TIME * order.arrived // lead_time for order in orders}
    if len(slots_with_orders) < MIN_ORDERS or now <= since:
        if not expected_load:
            return None, no_load
        return Arrivals(orders=0, every=None, lead_time=round(lead_time)), no_load + expected_load

    # Both the orders and the time in which they came are weighted, so that the recent past counts most.
    decay_time = DECAY_LEAD_TIMES * lead_time
    weights = [math.exp(min(0, order.arrived - now) / decay_time) for order in orders]
    work = _weighted_clock_time(layout, orders, weights)
    observed_time = -decay_time * math.expm1((since - now) / decay_time)
    if expected_load is None:
        # The first few orders may have come in a burst, so they are spread over a third of a lead time at least.
        observed_time += max(0.0, lead_time / 3 - observed_time)
        loads = work / observed_time
    else:
        # The config's load weighs as much as one lead time of observation.
        loads = (work + lead_time * expected_load) / (observed_time + lead_time)
    every = round(observed_time / sum(weights)) if sum(weights) > NEGLIGIBLE_WEIGHT else None
    return Arrivals(orders=len(orders), every=every, lead_time=round(lead_time)), loads


def _usual_lead_time(orders: Sequence[PastOrder], expected: float | None) -> float | None:
    """Returns the median time that orders have allowed, or the `expected` one while there are too few of them."""
    allowed = [order.due - order.arrived for order in orders if order.due > order.arrived]
    if allowed and (len(allowed) >= MIN_ORDERS or not expected):
        return median(allowed)
    return expected


def _weighted_clock_time(layout: AssemblyLayout, orders: Sequence[PastOrder], weights: Sequence[float]) -> Floats:
    """Returns the weighted sum of the orders' work for each machine, as the clock time that it takes in its shifts."""
    work = np.zeros(len(layout.number))
    for order, weight in zip(orders, weights, strict=True):
        for name in order.work.keys() & layout.number.keys():
            work[layout.number[name]] += weight * order.work[name]
    calendars = {station.calendar for station in layout.stations}
    clock_ratio = {calendar: layout.calendars.stretch(calendar) for calendar in calendars}
    work *= [clock_ratio[layout.settings.calendar_of(name)] for name in layout.number]
    return work


def _estimate_breakdowns(
    layout: AssemblyLayout, outages: Sequence[PastOutage], period: ObservedPeriod
) -> tuple[Breakdowns | None, Floats]:
    """Returns how long repairs take, and how many breakdowns each machine has in a second of working time."""
    settings = layout.settings
    expected_gap = settings.expect.time_between_failures
    outages = [outage for outage in outages if outage.machine in layout.number]
    shift_time = np.array([period.shift_time(name, [(period.start, period.end)])[0] for name in layout.number])
    time_lost = _shift_time_lost(outages, period)
    if len(outages) < MIN_OUTAGES or shift_time.sum() <= MIN_SHIFT_TIME_PER_TIME_LOST * time_lost.sum():
        if not expected_gap:
            return None, np.zeros(len(layout.number))
        repair_time = round(settings.repair_time / layout.calendars.stretch(settings.calendar))
        from_config = Breakdowns(outages=0, repair_mean=repair_time, repair_sd=repair_time)
        return from_config, np.full(len(layout.number), 1 / expected_gap)

    if expected_gap:
        shop_rate = (len(outages) + MIN_OUTAGES) / (shift_time.sum() + MIN_OUTAGES * expected_gap)
    else:
        shop_rate = len(outages) / shift_time.sum()
    counts = Counter(outage.machine for outage in outages)
    rates = (np.array([counts[name] for name in layout.number]) + MIN_OUTAGES) / (shift_time + MIN_OUTAGES / shop_rate)
    breakdowns = Breakdowns(outages=len(outages), repair_mean=round(time_lost.mean()), repair_sd=round(time_lost.std()))
    return breakdowns, rates


def _shift_time_lost(outages: Sequence[PastOutage], period: ObservedPeriod) -> Floats:
    """Returns the shift time that each outage took, with outliers cut down."""
    by_machine = [period.shift_time(name, spans) for name, spans in _spans_by_machine(outages).items()]
    lost: Floats = np.concatenate([[], *by_machine])
    if lost.any():
        lost = np.minimum(lost, OUTLIER_FACTOR * np.median(lost[lost > 0]))
    return lost


def _estimate_durations(
    layout: AssemblyLayout, runs: Sequence[ObservedRun], period: ObservedPeriod
) -> tuple[Durations | None, Floats]:
    """Returns how real durations compare with stated ones in the whole shop, and their ratio on each machine."""
    expected_factor = layout.settings.expect.duration_factor
    machine_count = len(layout.number)
    observations = [
        (station, duration, run)
        for station, station_runs in _runs_by_station(layout, runs, period.start).items()
        for duration, run in period.real_durations(station, station_runs)
    ]
    if len(observations) < MIN_OPERATIONS:
        from_config = Durations(operations=0, factor=expected_factor, extra_cv=0) if expected_factor != 1 else None
        return from_config, np.full(machine_count, expected_factor)

    stations = np.array([station for station, _, _ in observations])
    real, stated, stated_sd = np.array([(duration, run.mean, run.sd) for _, duration, run in observations]).T
    real = np.clip(real, stated / OUTLIER_FACTOR, stated * OUTLIER_FACTOR)
    prior_work = MIN_OPERATIONS * stated.mean()
    shop_factor = (real.sum() + expected_factor * prior_work) / (stated.sum() + prior_work)
    real_by_station = np.bincount(stations, real, machine_count)
    stated_by_station = np.bincount(stations, stated, machine_count)
    factors = (real_by_station + shop_factor * prior_work) / (stated_by_station + prior_work)

    # The extra spread is that around the corrected durations which their stated sd does not account for.
    corrected = factors[stations] * stated
    extra_variance = ((real - corrected) ** 2 - (factors[stations] * stated_sd) ** 2).sum()
    extra_cv = math.sqrt(max(0.0, extra_variance / (corrected**2).sum()))
    durations = Durations(
        operations=len(observations), factor=round(shop_factor, DECIMALS), extra_cv=round(extra_cv, DECIMALS)
    )
    return durations, factors[:machine_count]


def _runs_by_station(layout: AssemblyLayout, runs: Sequence[ObservedRun], since: int) -> dict[int, list[ObservedRun]]:
    """Returns the runs that started since then on each station that the config still has."""
    by_station = defaultdict(list)
    for run in runs:
        station = layout.number.get(run.machine) if run.machine else layout.outside.get(run.calendar)
        if station is not None and run.started >= since:
            by_station[station].append(run)
    return by_station
