"""Answers a capacity request: what more machines would do for a shop's lead time, by a queueing model of its past."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from daemon.contract.faults import Rejection, format_place, show, suggest
from daemon.contract.record import Learned
from daemon.contract.requests import Capacity, CapacityAnswer, FrontPoint, GroupAdvice, header
from daemon.contract.settings import ShopSettings
from daemon.contract.values import span
from daemon.engine.journal import StoredEvent, entries
from daemon.engine.shop_load import GroupLoad, group_loads, order_stream
from daemon.shops import open_shop
from daemon.shops.calendar import Calendars
from solvers import capacity as solver

#: The front of cost against lead time covers this many of the most pressing groups.
FRONT_GROUPS = 8
#: It adds up to this many machines to each of them.
MAX_ADDED_MACHINES = 3
#: A dearer plan is on the front only if it saves more than this share of the cycle time.
MIN_FRONT_SAVING = 0.001
#: The advice names up to this many groups in which a further machine would help.
MAX_RECOMMENDED_GROUPS = 3
#: Above this utilisation, a small error in the load is a large one in the wait.
HIGH_UTILIZATION = 0.95
#: Above this cv of the time between orders they come in bursts, which two moments do not describe.
BURSTY_ARRIVAL_CV = 1.5
#: Outages that take this share of a group's time are named, since a repair may do more than a purchase.
HIGH_DOWN_SHARE = 0.2


def advise(
    shop: str,
    settings: ShopSettings,
    request: Capacity,
    history: Iterable[StoredEvent],
    learned: Learned | None,
    warnings: Sequence[str] = (),
) -> CapacityAnswer:
    """Returns the answer to a capacity request, from a shop's `history` of events about orders and machines.

    `learned` says how far off its stated durations have been, and `warnings` are passed on in the answer. Raises
    Rejection if the request names an unknown group, or if there is too little history.
    """
    workload = open_shop(shop, settings, {}).workload(entries(settings.kind, history), learned)
    for name in request.machine_costs.keys() - workload.groups.keys():
        fault = f"{format_place(('machine_costs', name))}: no group {show(name)}; {suggest(name, workload.groups)}"
        raise Rejection("invalid_request", fault)

    stream = order_stream(workload.jobs)
    calendars = Calendars(settings)
    throughput = request.demand * stream.rate(calendars, settings.calendar)
    loads = group_loads(workload.groups, stream, calendars, throughput)
    line = _queueing_line(loads, request.machine_costs, throughput, stream.arrival_cv(calendars, settings.calendar))
    outside_time = sum(order.outside for order in stream.orders) / len(stream.orders)

    counts = [group.needed for group in loads]
    performance = solver.perform(line, counts)
    lead_time = performance.cycle_time + outside_time
    savings = [_saving_of_one_more(line, counts, index, performance.cycle_time) for index in range(len(loads))]
    # The groups that cannot keep up come first, and then those in which a machine saves most.
    ranking = sorted(range(len(loads)), key=lambda w: (loads[w].needed == loads[w].machines, -savings[w]))
    front = _front(line, counts, ranking[:FRONT_GROUPS])

    unit = settings.time_unit
    groups = [_group_advice(loads[index], performance.wait[index], savings[index], unit) for index in ranking]
    keeps_up = all(group.needed == group.machines for group in groups)

    def front_point(point: solver.Point) -> FrontPoint:
        machines = {group.name: count for group, count in zip(loads, point.machines, strict=True)}
        cycle_time = round((point.cycle_time + outside_time) / unit, 4)
        return FrontPoint(machines=machines, cost=point.cost, cycle_time=cycle_time)

    return CapacityAnswer(
        **header(request.id, settings, warnings),
        orders=len(stream.orders),
        since=int(stream.since),
        until=int(stream.until),
        lead_time=round(lead_time / unit, 4) if keeps_up else None,
        advice=[*_recommendations(groups, lead_time, unit), *_caveats(loads, line.arrival_cv)],
        groups=groups,
        front=[front_point(point) for point in front.points],
        knee=front_point(front.knee),
    )


def _queueing_line(
    loads: Sequence[GroupLoad], machine_costs: Mapping[str, float], throughput: float, arrival_cv: float
) -> solver.Line:
    """Returns the groups as workstations in series. A machine costs 1 unless the request says otherwise."""
    technologies = [solver.Technology(machine_costs.get(group.name, 1.0), group.process_cv) for group in loads]
    workstations = [solver.Workstation([technology], max_utilization=1.0) for technology in technologies]
    return solver.Line(workstations, [group.load for group in loads], throughput, arrival_cv)


def _saving_of_one_more(line: solver.Line, counts: Sequence[int], index: int, cycle_time: float) -> float:
    """Returns the seconds that one more machine at workstation `index` takes off the `cycle_time`."""
    with_one_more = list(counts)
    with_one_more[index] += 1
    # The linking equation lets a further machine pass on more variability, which can come out as a slight loss.
    return max(0.0, cycle_time - solver.perform(line, with_one_more).cycle_time)


def _group_advice(group: GroupLoad, wait: float, saving: float, unit: float) -> GroupAdvice:
    return GroupAdvice(
        group=group.name,
        machines=group.machines,
        needed=group.needed,
        utilization=round(group.busy_machines / group.machines, 4),
        wait=round(wait / unit, 4),
        one_more_saves=round(saving / unit, 4),
    )


def _front(line: solver.Line, counts: Sequence[int], candidates: Sequence[int]) -> solver.Front:
    """Returns the shortest cycle time for each cost, with more machines than `counts` at the `candidates` only."""
    workstations = []
    for index, (workstation, count) in enumerate(zip(line.workstations, counts, strict=True)):
        max_added = MAX_ADDED_MACHINES if index in candidates else 0
        workstations.append(workstation._replace(min_machines=count, max_machines=count + max_added))
    cheapest, *others = solver.front(line._replace(workstations=workstations), "exact").points
    kept = [cheapest]
    for point in others:
        if kept[-1].cycle_time - point.cycle_time > MIN_FRONT_SAVING * cheapest.cycle_time:
            kept.append(point)
    return solver.Front(kept, is_exact=True)


def _recommendations(groups: Sequence[GroupAdvice], lead_time: float, unit: float) -> Iterator[str]:
    """Yields sentences on the groups that cannot keep up, the lead time, and the machines that save 1 % of it."""
    overloaded = [group for group in groups if group.needed > group.machines]
    for group in overloaded:
        yield (
            f"Orders ask {group.utilization:.0%} of the time that {group.group} has, so its queue grows without end. "
            f"It needs {group.needed} machines to keep up, and has {group.machines}."
        )
    yield f"{'With those, an order would take' if overloaded else 'An order takes'} {span(lead_time)} on average."
    worthwhile = [group for group in groups if group.one_more_saves * unit >= lead_time / 100]
    worthwhile.sort(key=lambda group: -group.one_more_saves)
    for group in worthwhile[:MAX_RECOMMENDED_GROUPS]:
        saving = group.one_more_saves * unit
        yield f"One more machine in {group.group} shortens that by {span(saving)} ({saving / lead_time:.0%})."
    if not worthwhile:
        yield "No further machine shortens that by as much as 1%: orders hardly wait."


def _caveats(loads: Sequence[GroupLoad], arrival_cv: float) -> Iterator[str]:
    """Yields a sentence for each reason to doubt the figures."""
    for group in loads:
        if group.down_share >= HIGH_DOWN_SHARE:
            yield (
                f"Outages took {group.down_share:.0%} of the time of {group.name}, and these figures suppose as much "
                "of any machine there. See to those first, or report the machine up if it is."
            )
    if arrival_cv > BURSTY_ARRIVAL_CV:
        yield "These figures are rough, as orders come in bursts."
    nearly_full = [group.name for group in loads if group.busy_machines / group.needed > HIGH_UTILIZATION]
    if nearly_full:
        yield f"These figures are rough, as the load is above {HIGH_UTILIZATION:.0%} in {', '.join(nearly_full)}."
