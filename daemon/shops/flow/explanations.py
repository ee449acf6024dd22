"""Explains why an order is delivered when it is: which event is the likeliest cause, and where its time goes."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from daemon.contract.events import ConfigChanged, Entry, MachineDown, OrderCreated, OrderEvent, subject_of
from daemon.contract.flow import FlowOrderCreated, FlowPlan, Produced
from daemon.contract.values import local
from daemon.shops import windows
from daemon.shops.flow.problem_builder import FlowProblemBuilder, FlowShopState
from daemon.shops.outages import Downtime
from daemon.shops.protocol import Explanation
from daemon.shops.time_spent import Cause, TimeAccount
from solvers import Floats


class _Relevance(IntEnum):
    """How likely an event is to have decided an order's delivery. A higher one is likelier."""

    ROUTINE = 0
    OTHER = 1
    SCRAP_OR_CONFIG = 2
    OWN_CREATION = 3
    OUTAGE_ON_ROUTE = 4
    OWN_CHANGE = 5


def outages_for(state: FlowShopState, terms: FlowOrderCreated | None, cycle: int) -> list[Downtime]:
    """Returns the outages on an order's routes between now and a delivery in that cycle. None stands for any order."""
    groups = _groups_used(state, terms)
    delivered = state.layout.end(cycle)
    return [
        down for down, end in state.downtimes if down.machine in groups and state.now < end and down.start < delivered
    ]


def explain(builder: FlowProblemBuilder, plan: FlowPlan, order: str, events: Sequence[Entry]) -> Explanation:
    """Explains an order's delivery under a plan. `events` are those since the last settled plan.

    An order that the plan leaves out gets a cause, but no account of its time.
    """
    state = builder.state
    terms = next((terms for terms in builder.orders if terms.order == order), None)
    groups = _groups_used(state, terms)
    end_of_horizon = plan.cycle + state.layout.settings.horizon
    cycle = next((row.cycle for row in plan.deliveries if row.order == order), end_of_horizon)

    cause = max(events, key=lambda entry: (_relevance(entry, order, groups), entry.seq), default=None)
    if cause is None or _relevance(cause, order, groups) in (_Relevance.ROUTINE, _Relevance.OWN_CREATION):
        # Such an event explains little, so an earlier outage that is in the order's way goes before it.
        cause = next((down.cause for down in outages_for(state, terms, cycle)), cause)
    group_down = cause.event.machine if cause and isinstance(cause.event, MachineDown) else None
    if terms is None:
        return Explanation(cause, group_down, "")
    return _time_account(builder, plan, terms, cycle).explanation(cause, group_down)


def _relevance(entry: Entry, order: str, groups: set[str]) -> _Relevance:
    """Ranks an event as a cause for an order that uses those groups. A retraction ranks as what it takes back."""
    event = subject_of(entry)
    if isinstance(event, OrderEvent) and event.order == order:
        return _Relevance.OWN_CREATION if isinstance(event, OrderCreated) else _Relevance.OWN_CHANGE
    if isinstance(event, MachineDown) and event.machine in groups:
        return _Relevance.OUTAGE_ON_ROUTE
    if isinstance(event, ConfigChanged) or (isinstance(event, Produced) and event.scrap):
        return _Relevance.SCRAP_OR_CONFIG
    return _Relevance.ROUTINE if entry.event.routine else _Relevance.OTHER


def _groups_used(state: FlowShopState, terms: FlowOrderCreated | None) -> set[str]:
    """Returns the groups of which an order's products take any time, or those of all products if it is None."""
    products = state.layout.settings.products
    names = terms.items if terms else products
    return {step.group for name in names for step in products[name].route if step.duration}


def _time_account(builder: FlowProblemBuilder, plan: FlowPlan, terms: FlowOrderCreated, cycle: int) -> TimeAccount:
    """Splits the time from now until the order's delivery in that cycle by cause.

    A plan does not say which units are whose, so the time is split as it is spent at the order's bottleneck.
    """
    state = builder.state
    layout = builder.layout
    settings = layout.settings
    account = TimeAccount()
    delivered = layout.delivered_at(cycle, terms.due)
    earliest_start = state.earliest_start(terms)
    ready = min(delivered, max(state.now, earliest_start))
    waits_for: Cause = "material" if earliest_start == terms.not_before else "hold"
    account.add(waits_for, ready - state.now, None, f"until {local(ready, settings.timezone)}")
    group = _bottleneck(builder, plan, terms, cycle)
    if group is None or delivered <= ready:
        account.add("outside_work", delivered - ready)
        return account

    shifts = builder.capacity.shifts[group]
    machines = settings.groups[group].machines
    on_shift = windows.work_between(shifts, ready, delivered)
    down = _machine_time_lost(state, group, shifts, ready, delivered) / machines
    # Its units pass the other groups one cycle at a time, and the working part of those cycles counts as work.
    other_steps = max(len(layout.routes[product]) for product in terms.items) - 1
    work_elsewhere = other_steps * settings.cycle * on_shift / (delivered - ready)
    work = min(_work_at(builder, terms, group) / machines + work_elsewhere, max(0.0, on_shift - down))
    account.add("closed", delivered - ready - on_shift, group)
    account.add("outage", min(down, on_shift), group)
    account.add("work", work, group)

    waiting = on_shift - down - work
    is_priced = any(row.group == group and row.cycle <= cycle for row in plan.prices)
    products = [builder.problem.products[layout.product_index[name]] for name in terms.items]
    has_limited_supply = any(np.isfinite(product.supply).any() for product in products)
    if has_limited_supply and not is_priced:
        account.add("material", waiting, None, "the supply of its product")
    elif is_priced or len(builder.orders) > 1:
        account.add("queue", waiting, group)
    else:
        account.add("planned_wait", waiting, group)
    return account


def _bottleneck(builder: FlowProblemBuilder, plan: FlowPlan, terms: FlowOrderCreated, cycle: int) -> str | None:
    """Returns the group on the order's routes that holds it up most, or None if it takes no group's time.

    That is the one with the highest price, or else one that is down, or else that with most of its work per machine.
    """
    groups = builder.layout.settings.groups
    groups_down = {down.machine for down in outages_for(builder.state, terms, cycle)}

    def rank(name: str) -> tuple[float, bool, float]:
        price = max((row.price for row in plan.prices if row.group == name and row.cycle <= cycle), default=0.0)
        return price, name in groups_down, _work_at(builder, terms, name) / groups[name].machines

    return max(sorted(_groups_used(builder.state, terms)), key=rank, default=None)


def _work_at(builder: FlowProblemBuilder, terms: FlowOrderCreated, group: str) -> float:
    """Returns the machine time that the whole order takes of that group."""
    products = builder.layout.settings.products
    return sum(
        units * step.duration
        for name, units in terms.items.items()
        for step in products[name].route
        if step.group == group
    )


def _machine_time_lost(state: FlowShopState, group: str, shifts: Floats, start: int, end: int) -> float:
    """Returns the machine time that the group loses to outages between those two moments."""
    losses = []
    for down, down_until in state.downtimes:
        since = max(start, down.start)
        until = min(end, down_until)
        if down.machine == group and since < until:
            losses.append(down.count * windows.work_between(shifts, since, until))
    return sum(losses)
