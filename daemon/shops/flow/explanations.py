"""Why an order is delivered when it is: the event that is most likely to blame, and where its time goes."""

from collections.abc import Sequence

import numpy as np

from daemon.contract.events import ConfigChanged, Entry, MachineDown, OrderCreated, OrderEvent, subject_of
from daemon.contract.flow import FlowOrderCreated, FlowPlan, Produced
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.flow.problem_builder import FlowProblemBuilder, FlowShopState
from daemon.shops.outages import Downtime
from daemon.shops.protocol import Explanation
from daemon.shops.time_spent import Cause, TimeAccount


def _groups(facts: FlowShopState, terms: FlowOrderCreated | None) -> set[str]:
    products = facts.layout.settings.products
    return {
        step.group for name in (terms.items if terms else products) for step in products[name].route if step.duration
    }


def outages_for(facts: FlowShopState, terms: FlowOrderCreated | None, cycle: int) -> list[Downtime]:
    """Those on its routes, between now and a delivery in that cycle."""
    groups, delivered = _groups(facts, terms), facts.layout.end(cycle)
    return [d for d, end in facts.downtimes if d.machine in groups and facts.now < end and d.start < delivered]


def explain(shop: FlowProblemBuilder, plan: FlowPlan, order: str, events: Sequence[Entry]) -> Explanation:
    """Explains an order's delivery under a plan. `events` are those since the last settled plan."""
    facts, terms = shop.facts, next((terms for terms in shop.orders if terms.order == order), None)
    groups, horizon = _groups(facts, terms), plan.cycle + facts.layout.settings.horizon
    cycle = next((row.cycle for row in plan.deliveries if row.order == order), horizon)

    def suspicion(entry: Entry) -> int:
        event = subject_of(entry)
        if isinstance(event, OrderEvent) and event.order == order:
            return 3 if isinstance(event, OrderCreated) else 5
        if isinstance(event, MachineDown) and event.machine in groups:
            return 4
        scrapped = isinstance(event, Produced) and event.scrap
        return 2 if scrapped or isinstance(event, ConfigChanged) else int(not entry.event.routine)

    cause = max(events, key=lambda entry: (suspicion(entry), entry.seq), default=None)
    if cause is None or suspicion(cause) in (0, 3):
        cause = next((down.cause for down in outages_for(facts, terms, cycle)), cause)
    down = cause.event.machine if cause and isinstance(cause.event, MachineDown) else None
    return _account(shop, plan, terms, cycle).explanation(cause, down) if terms else Explanation(cause, down, "")


def _account(shop: FlowProblemBuilder, plan: FlowPlan, terms: FlowOrderCreated, cycle: int) -> TimeAccount:
    """Units are not told apart by order, so the time is split as it is spent at the order's bottleneck."""
    facts, layout, settings, account = shop.facts, shop.layout, shop.layout.settings, TimeAccount()
    delivered = layout.delivered_at(cycle, terms.due)
    ready = min(delivered, max(facts.now, facts.opens(terms)))
    gate: Cause = "material" if facts.opens(terms) == terms.not_before else "hold"
    account.add(gate, ready - facts.now, None, f"until {local(ready, settings.timezone)}")
    if (group := _bottleneck(shop, plan, terms, cycle)) is None or delivered <= ready:
        account.add("outside_work", delivered - ready)
        return account
    shifts, machines = shop.capacity.shifts[group], settings.groups[group].machines
    on_shift = windows.work_between(shifts, ready, delivered)
    down = _machine_time_lost(facts, group, shifts, ready, delivered) / machines
    # Its units pass the other groups one cycle at a time.
    others = max(len(layout.route[product]) for product in terms.items) - 1
    work = _load(shop, terms, group) / machines + others * settings.cycle * on_shift / (delivered - ready)
    work = min(work, max(0.0, on_shift - down))
    is_priced = any(row.group == group and row.cycle <= cycle for row in plan.prices)
    is_rationed = any(np.isfinite(shop.problem.products[layout.product[name]].supply).any() for name in terms.items)
    account.add("closed", delivered - ready - on_shift, group)
    account.add("outage", min(down, on_shift), group)
    account.add("work", work, group)
    if is_rationed and not is_priced:
        account.add("material", on_shift - down - work, None, "the supply of its product")
    else:
        account.add("queue" if is_priced or len(shop.orders) > 1 else "planned_wait", on_shift - down - work, group)
    return account


def _bottleneck(shop: FlowProblemBuilder, plan: FlowPlan, terms: FlowOrderCreated, cycle: int) -> str | None:
    """Of the groups on its routes: the dearest, or else one that is down, or else that with most of its work."""
    groups, down = shop.layout.settings.groups, {own.machine for own in outages_for(shop.facts, terms, cycle)}

    def pressure(name: str) -> tuple[float, bool, float]:
        price = max((row.price for row in plan.prices if row.group == name and row.cycle <= cycle), default=0.0)
        return price, name in down, _load(shop, terms, name) / groups[name].machines

    return max(sorted(_groups(shop.facts, terms)), key=pressure, default=None)


def _load(shop: FlowProblemBuilder, terms: FlowOrderCreated, group: str) -> float:
    routes = ((shop.layout.settings.products[name].route, units) for name, units in terms.items.items())
    return sum(units * step.duration for route, units in routes for step in route if step.group == group)


def _machine_time_lost(facts: FlowShopState, group: str, shifts: np.ndarray, start: int, end: int) -> float:
    spans = (
        (max(start, down.start), min(end, until), down) for down, until in facts.downtimes if down.machine == group
    )
    return sum(down.count * windows.work_between(shifts, since, until) for since, until, down in spans if since < until)
