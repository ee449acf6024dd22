"""Describes a flow shop's past orders as visits to its groups, for advice on its capacity."""

from collections.abc import Sequence

from daemon.contract.events import Entry
from daemon.contract.flow import FlowOrderCreated, FlowSettings
from daemon.shops.workload import Group, PastOrderWork, Visit, Workload, past_orders, past_outages


def workload(settings: FlowSettings, history: Sequence[Entry]) -> Workload:
    """Returns the work of the orders in those events, and each group's calendar and outages."""
    downtimes = past_outages(history, {name: group.machines for name, group in settings.groups.items()})
    groups = {}
    for name, group in settings.groups.items():
        calendars = [group.calendar or settings.calendar] * group.machines
        groups[name] = Group(calendars, [down for down in downtimes if down.machine == name])
    orders = [PastOrderWork(arrival, _visits(settings, terms)) for arrival, terms in past_orders(history)]
    return Workload(orders, groups)


def _visits(settings: FlowSettings, terms: FlowOrderCreated) -> list[Visit]:
    """Returns an order's visits. Each item is one lot on one machine, and the longest lot sets the order's time."""
    lots = [
        {step.group: units * step.duration for step in settings.products[name].route}
        for name, units in terms.items.items()
        if name in settings.products
    ]
    lots.sort(key=lambda lot: sum(lot.values()), reverse=True)
    return [Visit(group, time, 0.0, lot is lots[0]) for lot in lots for group, time in lot.items()]
