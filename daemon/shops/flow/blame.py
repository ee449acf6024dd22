"""Why an order is delivered when it is: its material or its bottleneck, and the event behind that."""

from collections.abc import Sequence

from daemon.contract.events import Entry, MachineDown, OrderCreated, OrderEvent
from daemon.contract.flow import FlowOrderCreated, FlowPlan, Produced
from daemon.contract.values import local
from daemon.shops.flow.translation import Facts
from daemon.shops.outages import Downtime
from daemon.shops.protocol import Explanation


def _groups(facts: Facts, terms: FlowOrderCreated | None) -> set[str]:
    products = facts.layout.settings.products
    return {
        step.group for name in (terms.items if terms else products) for step in products[name].route if step.duration
    }


def outages_for(facts: Facts, terms: FlowOrderCreated | None, cycle: int) -> list[Downtime]:
    """Those on its routes, between now and a delivery in that cycle."""
    groups, delivered = _groups(facts, terms), facts.layout.end(cycle)
    return [d for d, end in facts.downtimes if d.machine in groups and facts.now < end and d.start < delivered]


def explain(
    facts: Facts, orders: Sequence[FlowOrderCreated], plan: FlowPlan, order: str, events: Sequence[Entry]
) -> Explanation:
    """Its bottleneck is the group on its routes whose time before its delivery is dearest."""
    layout, terms = facts.layout, next((terms for terms in orders if terms.order == order), None)
    groups = _groups(facts, terms)
    cycle = next((row.cycle for row in plan.deliveries if row.order == order), plan.cycle + layout.settings.horizon)

    def suspicion(entry: Entry) -> int:
        event = entry.event
        if isinstance(event, OrderEvent) and event.order == order:
            return 3 if isinstance(event, OrderCreated) else 5
        if isinstance(event, MachineDown) and event.machine in groups:
            return 4
        return 2 if isinstance(event, Produced) and event.scrap else int(not event.routine)

    cause = max(events, key=lambda entry: (suspicion(entry), entry.seq), default=None)
    if cause is None or suspicion(cause) in (0, 3):
        cause = next((down.cause for down in outages_for(facts, terms, cycle)), cause)
    if terms and terms.not_before:
        lead = max(len(layout.route[product]) for product in terms.items)
        if cycle < layout.current(terms.not_before) + lead:
            opens = local(terms.not_before, layout.settings.timezone)
            return Explanation(cause, None, f"it waits for its material (not_before {opens})")
    if cause and isinstance(cause.event, MachineDown):
        group = cause.event.machine
        return Explanation(cause, group, f"it needs {group}" if group in groups else "other work takes its place")
    if prices := [row for row in plan.prices if row.group in groups and row.cycle <= cycle]:
        dearest = max(prices, key=lambda row: row.price)
        return Explanation(cause, dearest.group, f"{dearest.group} is its bottleneck")
    return Explanation(cause, None, "its route or material takes that long")
