"""Describes the past orders of a shop of lines in the terms that every kind of shop shares."""

from collections.abc import Sequence

from daemon.contract.events import Entry
from daemon.contract.lines import LinesSettings
from daemon.shops.workload import Group, PastOrderWork, Visit, Workload, past_orders, past_outages

#: This is the name of the one machine group that all the lines form.
GROUP = "lines"


def workload(settings: LinesSettings, history: Sequence[Entry]) -> Workload:
    """Returns the workload of those events, in which each order is made in one piece on a line of average rate."""
    lines = settings.lines
    seconds_per_job = len(lines) / sum(line.rate for line in lines.values())
    orders = []
    for created_at, terms in past_orders(history):
        visit = Visit(GROUP, mean=seconds_per_job * sum(terms.items.values()), sd=0.0, critical=True)
        orders.append(PastOrderWork(created_at, [visit]))
    calendars = [line.calendar or settings.calendar for line in lines.values()]
    outages = [outage for outage in past_outages(history) if outage.machine in lines]
    return Workload(orders, {GROUP: Group(calendars, outages)})
