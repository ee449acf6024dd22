"""Describes what a shop's past orders have asked of its machines, in terms that every kind of shop shares.

The engine's capacity advice is worked out from this.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from daemon.contract.events import Entry, OrderCreated, OrderEvent
from daemon.shops.orders import OrderHistory
from daemon.shops.outages import Downtime, Outages


class Visit(NamedTuple):
    """A piece of an order's work on one group of machines."""

    group: str
    #: Its duration, in seconds of working time.
    mean: float
    sd: float
    #: Whether it is on the order's longest path.
    critical: bool
    #: The share of such work that comes this way. It is below 1 where there are other ways to do it.
    share: float = 1.0


class PastOrderWork(NamedTuple):
    """The work that one past order brought."""

    #: When the order arrived.
    arrived: float
    #: Its visits, roughly in the order in which they are made.
    visits: Sequence[Visit]
    #: The clock time of outside work on its longest path.
    outside: float = 0.0


class Group(NamedTuple):
    """A group of machines that can do each other's work."""

    #: The calendar of each machine, or None for one that works round the clock.
    calendars: Sequence[str | None]
    downtimes: Sequence[Downtime]
    #: The ratio of real durations to stated ones.
    duration_factor: float = 1.0


class Workload(NamedTuple):
    """A shop's past orders, and the groups that they visit by name."""

    jobs: Sequence[PastOrderWork]
    groups: Mapping[str, Group]


def past_orders(history: Iterable[Entry]) -> Iterator[tuple[float, Any]]:
    """Yields when each order in those events arrived, and its last terms, unless it was cancelled.

    An id may have been used more than once, and its events then belong to the order that was created last.
    """
    orders: list[OrderHistory[Any]] = []
    latest: dict[str, OrderHistory[Any]] = {}
    for entry in history:
        event = entry.event
        if isinstance(event, OrderCreated):
            latest[event.order] = OrderHistory(entry)
            orders.append(latest[event.order])
        elif isinstance(event, OrderEvent) and event.order in latest:
            latest[event.order].add(entry)
    for order in orders:
        if not (order.closure and order.closure.status == "cancelled"):
            yield order.created.at, order.terms


def past_outages(history: Iterable[Entry], group_sizes: Mapping[str, int] | None = None) -> list[Downtime]:
    """Returns the outages that those events report. `group_sizes` is as for `Outages`."""
    outages = Outages(group_sizes)
    for entry in history:
        outages.apply(entry)
    return outages.downtimes()
