"""A flow shop's past orders as visits to its groups. Each item is a lot, and the longest sets the order's time."""

from collections.abc import Sequence

from daemon.contract.events import Entry
from daemon.contract.flow import FlowOrderCreated, FlowSettings
from daemon.shops.workload import Group, PastOrderWork, Visit, Workload, past_orders, past_outages


def workload(settings: FlowSettings, history: Sequence[Entry]) -> Workload:
    downs = past_outages(history, {name: group.machines for name, group in settings.groups.items()})
    groups = {
        name: Group([group.calendar or settings.calendar] * group.machines, [d for d in downs if d.machine == name])
        for name, group in settings.groups.items()
    }
    return Workload([PastOrderWork(came, _visits(settings, terms)) for came, terms in past_orders(history)], groups)


def _visits(settings: FlowSettings, terms: FlowOrderCreated) -> list[Visit]:
    lots = [
        {step.group: units * step.duration for step in settings.products[name].route}
        for name, units in terms.items.items()
        if name in settings.products
    ]
    lots.sort(key=lambda lot: sum(lot.values()), reverse=True)
    return [Visit(group, time, 0.0, lot is lots[0]) for lot in lots for group, time in lot.items()]
