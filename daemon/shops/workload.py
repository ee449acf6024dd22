"""What a shop's past orders have asked of its machines, in terms that every kind shares."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from daemon.contract.events import Entry, OrderCreated, OrderEvent
from daemon.shops.orders import OrderHistory
from daemon.shops.outages import Downtime, Outages


class Visit(NamedTuple):
    group: str
    #: In working time.
    mean: float
    sd: float
    #: It is on the order's longest path.
    critical: bool
    #: Below 1 where other groups can do it too.
    share: float = 1.0


class PastOrderWork(NamedTuple):
    came: float
    #: Roughly in the order in which they are made.
    visits: Sequence[Visit]
    #: The clock time of outside work on its longest path.
    outside: float = 0.0


class Group(NamedTuple):
    #: One for each machine.
    calendars: Sequence[str | None]
    downtimes: Sequence[Downtime]
    #: Real durations over the stated ones.
    duration_factor: float = 1.0


class Workload(NamedTuple):
    jobs: Sequence[PastOrderWork]
    groups: Mapping[str, Group]


def past_orders(history: Iterable[Entry]) -> Iterator[tuple[float, Any]]:
    """When each came, and its last terms, unless it was cancelled. An id may have been used more than once."""
    files, latest = list[tuple[float, OrderHistory[Any]]](), dict[str, OrderHistory[Any]]()
    for entry in history:
        if isinstance(entry.event, OrderCreated):
            latest[entry.event.order] = OrderHistory(entry)
            files.append((entry.at, latest[entry.event.order]))
        elif isinstance(entry.event, OrderEvent) and entry.event.order in latest:
            latest[entry.event.order].add(entry)
    return ((came, file.terms) for came, file in files if not (file.closure and file.closure.status == "cancelled"))


def past_outages(history: Iterable[Entry], group_sizes: Mapping[str, int] | None = None) -> list[Downtime]:
    """Returns the outages that those events report."""
    outages = Outages(group_sizes)
    for entry in history:
        outages.apply(entry)
    return outages.downtimes()
