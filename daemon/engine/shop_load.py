"""Estimates from a shop's past orders how fast work arrives, and the load that it puts on each machine group."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daemon.contract.faults import Rejection
from daemon.contract.values import DAY, HOUR, span
from daemon.shops import windows
from daemon.shops.calendar import Calendars
from daemon.shops.workload import Group, PastOrderWork, Visit
from solvers import capacity as solver

#: An estimate needs this many orders besides the opening order book.
MIN_ORDERS = 20
#: Orders that came within this share of the history after the first are the book that the shop began with.
OPENING_BOOK_SHARE = 0.01
#: A group counts as available for at least this share of its time, however long its outages were.
MIN_AVAILABILITY = 0.01
_ROUNDING_TOLERANCE = 1e-9


class OrderStream(NamedTuple):
    """The orders that came while a shop was observed, oldest first."""

    #: When the observation began, which is when the last order of the opening book came.
    since: float
    orders: list[PastOrderWork]

    @property
    def until(self) -> float:
        """When the last order came, which ends the observation."""
        return self.orders[-1].arrived

    def rate(self, calendars: Calendars, calendar: str | None) -> float:
        """Returns the orders for each second of a usual week, in a shop that works to that calendar.

        A few days may be mostly shifts, so the orders in shifts and those outside them are counted apart.
        """
        duration = self.until - self.since
        open_share = 1 / calendars.stretch(calendar)
        if open_share == 1:
            return len(self.orders) / duration
        shifts = calendars.windows(calendar, self.since, self.until)
        orders_in_shifts = sum(windows.is_open(shifts, order.arrived) for order in self.orders)
        open_time = windows.work_between(shifts, self.since, self.until)
        rate_while_open = orders_in_shifts / max(open_time, HOUR)
        # An order in the only minute that was seen of a night says little about nights.
        rate_while_closed = (len(self.orders) - orders_in_shifts) / max(duration - open_time, DAY / 2)
        return open_share * rate_while_open + (1 - open_share) * rate_while_closed

    def arrival_cv(self, calendars: Calendars, calendar: str | None) -> float:
        """Returns the coefficient of variation of the working time between two orders."""
        shifts = calendars.windows(calendar, self.since, self.until)
        gaps = np.diff(windows.worked(shifts, [self.since, *(order.arrived for order in self.orders)]))
        return float(gaps.std() / (gaps.mean() or 1))


class GroupLoad(NamedTuple):
    """A machine group as the queueing formulas see it, in clock time."""

    name: str
    machines: int
    load: solver.Load
    process_cv: float
    #: The mean number of machines that the orders keep at work. It is above `machines` if the group cannot keep up.
    busy_machines: float
    #: The share of the machines' working time that outages took.
    down_share: float

    @property
    def needed(self) -> int:
        """The machines that it has or, if those cannot keep up, the fewest that can."""
        return max(self.machines, math.floor(self.busy_machines + _ROUNDING_TOLERANCE) + 1)


def order_stream(past_orders: Sequence[PastOrderWork]) -> OrderStream:
    """Returns the orders with work for a machine that came after the opening book. Raises Rejection if too few did."""
    with_work = (order for order in past_orders if any(visit.mean for visit in order.visits))
    orders = _without_early_outliers(sorted(with_work, key=lambda order: order.arrived))
    opening_end = orders[0].arrived + OPENING_BOOK_SHARE * (orders[-1].arrived - orders[0].arrived) if orders else 0
    later = [order for order in orders if order.arrived > opening_end]
    if len(later) < MIN_ORDERS:
        raise _too_little_history(str(len(later)))
    if later[-1].arrived - opening_end < HOUR:
        raise _too_little_history(f"{len(later)} in {span(later[-1].arrived - opening_end)}")
    last_of_opening_book = orders[-len(later) - 1]
    return OrderStream(last_of_opening_book.arrived, later)


def group_loads(
    groups: Mapping[str, Group], stream: OrderStream, calendars: Calendars, throughput: float
) -> list[GroupLoad]:
    """Returns the load of each group that has had work, at `throughput` orders a second.

    The groups are in the sequence in which orders usually come to them.
    """
    visits = defaultdict[str, list[Visit]](list)
    route_positions = defaultdict[str, list[float]](list)
    for order in stream.orders:
        for position, visit in enumerate(order.visits):
            if visit.mean:
                visits[visit.group].append(visit)
                route_positions[visit.group].append(position / len(order.visits))
    names = sorted(visits, key=lambda name: float(np.mean(route_positions[name])))
    return [_group_load(name, groups[name], visits[name], stream, calendars, throughput) for name in names]


def _group_load(
    name: str, group: Group, visits: Sequence[Visit], stream: OrderStream, calendars: Calendars, throughput: float
) -> GroupLoad:
    """Returns one group's load. Outages lengthen and scatter its process times as in Factory Physics."""
    machines = len(group.calendars)
    columns = np.array([(visit.mean, visit.sd, visit.critical, visit.share) for visit in visits], float).T
    means, sds, is_critical, shares = columns
    stated_time = np.average(means, weights=shares)
    squared_cv = np.average(means**2 + sds**2, weights=shares) / stated_time**2 - 1
    working_time = stated_time * group.duration_factor

    shifts = calendars.windows(group.calendars[0], stream.since, stream.until)
    outages = [
        np.clip((downtime.start, downtime.end), stream.since, stream.until)
        for downtime in group.downtimes
        for _ in range(downtime.count)
    ]
    lost_times = np.array([windows.work_between(shifts, start, end) for start, end in outages])
    scheduled_time = machines * windows.work_between(shifts, stream.since, stream.until) or 1.0
    availability = max(MIN_AVAILABILITY, 1 - lost_times.sum() / scheduled_time)
    squared_cv += availability * (lost_times @ lost_times) / (scheduled_time * working_time)

    calendar_stretch = machines / sum(1 / calendars.stretch(calendar) for calendar in group.calendars)
    clock_time = working_time * (calendar_stretch / availability)
    orders = len(stream.orders)
    load = solver.Load(clock_time, shares.sum() / orders, on_path=shares @ is_critical / orders)
    return GroupLoad(
        name=name,
        machines=machines,
        load=load,
        process_cv=math.sqrt(max(0.0, squared_cv)),
        busy_machines=throughput * load.visits * clock_time,
        down_share=1 - availability,
    )


def _without_early_outliers(orders: list[PastOrderWork]) -> list[PastOrderWork]:
    """Drops the few orders from long before the rest, which would thin out the rate.

    Those are the ones that came before the first decile by more than a fifth of the time from there to the last order.
    """
    if not orders:
        return orders
    first_decile = orders[len(orders) // 10].arrived
    max_lead = (orders[-1].arrived - first_decile) / 5
    return [order for order in orders if first_decile - order.arrived <= max_lead]


def _too_little_history(found: str) -> Rejection:
    needs = f"{MIN_ORDERS} orders with work for a machine, over an hour at least, after the shop's first"
    fault = f"there is too little history: advice needs {needs}, and has {found}"
    return Rejection("too_little_history", f"{fault}. Wait, or import past orders with their dates")
