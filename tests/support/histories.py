"""Draws random histories with every type of event for each kind of shop, and reads the state that a shop makes of them.

Many of the events make no sense, as on a real floor. `now` is the hour of the event that is drawn, and `orders` is the
number of orders so far, which are named o0, o1 and so on.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.instances.basic_shops import MACHINES
from benchmarks.instances.events import (
    ORIGIN,
    SECONDS_PER_HOUR,
    at,
    changed,
    completed,
    down,
    event,
    op,
    order,
    progress,
    started,
    up,
)
from daemon.shops.assembly import AssemblyShop
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.machine_time import MachineTime
from daemon.shops.flow import FlowShop as FlowState
from tests.support.flow import FlowShop, counted, produced, wanted
from tests.support.lines import LinesShop, jobs, made, mounted
from tests.support.shop import Shop, extra_shift, held, paused, pinned, released, shifts

#: The settings for a calendar with nights, weekends and a lunch break.
WEEK = shifts({"days": "mon-fri", "start": "06:00", "end": "20:00", "breaks": [["12:00", "12:30"]]})
#: The share of a history's events that retract another, and the number of latest events from which one is picked.
RETRACTED_SHARE = 0.12
RETRACTION_REACH = 8
#: So many of each machine's working periods are compared.
COMPARED_PERIODS = 60


def _pick_weighted(rng, choices):
    """Returns the value of one of the (weight, value) pairs, with a chance in proportion to its weight."""
    weights = np.array([weight for weight, _ in choices], float)
    _, value = choices[rng.choice(len(choices), p=weights / weights.sum())]
    return value


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _maybe(rng, value, chance=0.5):
    """Returns the value with that chance, and None otherwise."""
    return value if rng.random() < chance else None


def _any_order(rng, orders):
    """Returns the name of an order so far, or of the next, which does not exist yet."""
    return f"o{rng.integers(orders + 1)}"


def _route(rng):
    """Draws one to five operations s0, s1 and so on, with random precedences and in random order."""
    operations = []
    for number in range(rng.integers(1, 6)):
        after = [f"s{earlier}" for earlier in range(number) if rng.random() < 0.5]
        machine = _pick(rng, [*MACHINES, "lathes", None])
        duration = float(rng.choice([0, 0.37, 2, 5, 9]))
        family = _pick(rng, [None, "a", "b", "c"])
        per_piece = float(rng.choice([0, 0, 0.1]))
        quantity = _maybe(rng, int(rng.integers(1, 25)), 0.15)
        operations.append(
            op(f"s{number}", machine, duration, after=after, family=family, per_piece=per_piece, quantity=quantity)
        )
    return [operations[position] for position in rng.permutation(len(operations))]


def _random_extra_shift(rng, now, machine):
    start = int(now) + rng.integers(-4, 30)
    return extra_shift(now, start, start + rng.uniform(0.1, 9), _maybe(rng, machine))


def _in_any_shop(rng, now, some_order, machine):
    """Draws one of the events that every kind of shop takes."""
    planned = {"from": at(int(now) + rng.integers(3))}
    choices = [
        (4, down(now, machine, _maybe(rng, now + rng.uniform(0, 20), 0.7))),
        (1, down(now, machine, now + rng.uniform(3, 20)) | planned),
        (3, up(now, machine)),
        (0.5, up(now, machine, **planned)),
        (1, changed(now, some_order, not_before=at(now + 6))),
        (1, changed(now, some_order, due=at(now + rng.uniform(0, 60)))),
        (1, event(str(rng.choice(["order.cancelled", "order.delivered"])), now, order=some_order)),
        (2, held(now, some_order, _maybe(rng, now + rng.uniform(1, 30)))),
        (2, released(now, some_order)),
        (1, event("promise.renewed", now, order=some_order)),
        (2, _random_extra_shift(rng, now, machine)),
    ]
    return _pick_weighted(rng, choices)


def in_assembly(rng, now, orders, name_machines=False):
    """Draws an event for the small assembly shop. With `name_machines`, every report on an operation names one."""
    new_order = f"o{orders}"
    some_order = _any_order(rng, orders)
    step = f"s{rng.integers(3)}"
    machine = str(rng.choice(list(MACHINES)))
    named = machine if name_machines else _maybe(rng, machine, 0.3)
    good = int(rng.integers(12))
    scrap = _maybe(rng, int(rng.integers(4)))
    choices = [
        (4, order(new_order, now + rng.uniform(-5, 60), *_route(rng), when=now, quantity=10)),
        (1, order(new_order, now + rng.uniform(-5, 60), *_route(rng), when=now, tardiness_cost=50, service_level=0.8)),
        (7, started(now, some_order, step, named)),
        (2, completed(now, some_order, step, named)),
        (2, completed(now, some_order, step, named, quantity_done=good, scrap=scrap)),
        (2, paused(now, some_order, step)),
        (1, changed(now, some_order, operations=_route(rng))),
        (1, changed(now, some_order, quantity=int(rng.integers(1, 20)))),
        (3, progress(now, some_order, step, machine=named, quantity_done=good, scrap=scrap)),
        (1, progress(now, some_order, step, machine=named, remaining=rng.uniform(0, 9))),
        (1, progress(now, some_order, step, machine=named, until=at(now + rng.uniform(-1, 20)))),
        (2, pinned(now, some_order, step, _maybe(rng, machine, 0.4), now + rng.uniform(-1, 30))),
        (1, pinned(now, some_order, step, machine)),
        (1, event("operation.unpinned", now, order=some_order, operation=step)),
        (10, _in_any_shop(rng, now, some_order, machine)),
    ]
    return _pick_weighted(rng, choices)


def in_flow(rng, now, orders):
    """Draws an event for the small flow shop."""
    some_order = _any_order(rng, orders)
    group = str(rng.choice(["saw", "mill"]))
    units = int(rng.integers(1, 9))
    cycles_past = now / 10
    choices = [
        (2, wanted(f"o{orders}", cycles_past + rng.uniform(0, 9), units, when=now)),
        (3, produced(now, group, units, scrap=int(rng.integers(2)))),
        (1, counted(now, group, units)),
        (1, up(now, group, count=1)),
        (1, changed(now, some_order, items={"p": units})),
        (6, _in_any_shop(rng, now, some_order, group)),
    ]
    return _pick_weighted(rng, choices)


def in_lines(rng, now, orders):
    """Draws an event for the small shop of lines."""
    some_order = _any_order(rng, orders)
    line = str(rng.choice(["L1", "L2"]))
    family = str(rng.choice(list("abc")))
    choices = [
        (2, jobs(f"o{orders}", now, _maybe(rng, now + rng.uniform(0, 20)), **{family: int(rng.integers(1, 30))})),
        (3, made(now, some_order, family, int(rng.integers(20)))),
        (1, mounted(now, line, [str(name) for name in rng.choice(list("abcdef"), 2, replace=False)])),
        (1, changed(now, some_order, items={family: int(rng.integers(1, 30))})),
        (6, _in_any_shop(rng, now, some_order, line)),
    ]
    return _pick_weighted(rng, choices)


class ShopKind(NamedTuple):
    """The two functions that a history of one kind of shop needs."""

    #: Returns an empty shop.
    new_shop: Callable
    #: Takes `rng`, `now` and `orders`, and returns an event.
    draw: Callable


#: Reports name their machines, and a flow shop assumes no progress. Otherwise the state would depend on the plan of
#: the moment, and so on how the events were batched.
KINDS = {
    "assembly": ShopKind(partial(Shop, solve_iterations=0, **WEEK), partial(in_assembly, name_machines=True)),
    "flow": ShopKind(partial(FlowShop, solve_iterations=0, progress="reported", **WEEK), in_flow),
    "lines": ShopKind(partial(LinesShop, solve_iterations=0, shift=None, **WEEK), in_lines),
}


def retraction(rng, now, earlier):
    """Draws an event that retracts one of the last few of the `earlier` events."""
    steps_back = 1 + int(rng.integers(min(RETRACTION_REACH, len(earlier))))
    return event("event.retracted", now, event=earlier[-steps_back]["id"])


def history(shop, draw, rng, hours, length=50):
    """Draws `length` events at rising times within that many hours, and yields each accepted one with its receipt.

    The shop takes them without planning. An event about an unknown order is not sent, as the shop would park it.
    """
    accepted = []
    minutes = np.sort(rng.choice(hours * 60, length, replace=False))
    for number, now in enumerate(minutes / 60):
        orders = len({item["order"] for item in accepted if item["type"] == "order.created"})
        retracts = accepted and rng.random() < RETRACTED_SHARE
        item = retraction(rng, now, accepted) if retracts else draw(rng, now, orders)
        item["id"] = f"h{number}"
        if shop.engine.shop.missing(shop.engine.parse(item).outcome):
            continue
        receipt = next(receipt for _, receipt in shop.take(item) if receipt.id == item["id"])
        if receipt.status == "accepted":
            accepted.append(item)
            yield item, receipt


def facts(shop, hour):
    """Returns all that a plan for that hour would be made from, without the journal's numbering, for comparison."""
    state = shop.engine.shop
    now = ORIGIN + int(hour * SECONDS_PER_HOUR)
    if isinstance(state, AssemblyShop):
        of_its_kind = _assembly_facts(state, now)
    elif isinstance(state, FlowState):
        of_its_kind = _flow_facts(state)
    else:
        of_its_kind = _lines_facts(state)
    return _common_facts(state, now) | of_its_kind


def _common_facts(state, now):
    outages = [
        (outage.machine, outage.start, outage.end, outage.planned, outage.reported_up)
        for outage in state.outages.downtimes()
        if outage.start < outage.end
        for _ in range(outage.count)
    ]
    working_time = state.working_time.of_machines(ORIGIN - 24 * SECONDS_PER_HOUR, now)
    return {
        "outages": sorted(outages),
        "working": {machine: periods[:COMPARED_PERIODS].tolist() for machine, periods in working_time.items()},
        "terms": {name: known.terms.model_dump(exclude={"id", "at"}) for name, known in state.orders.items()},
        "holds": {name: known.hold.until for name, known in state.orders.items() if known.hold},
    }


def _flow_facts(state):
    return {
        "closed": {name: known.closure for name, known in state.orders.items()},
        "reports": sorted(entry.at for entry in state._stock_reports),
    }


def _lines_facts(state):
    orders = {name: known.order for name, known in state.orders.items()}
    return {
        "lanes": sorted(
            (entry.at, entry.event.line) for entry in state._lane_reports if entry.event.type == "line.mounted"
        ),
        "orders": {name: (current.since, current.lacking, current.closure) for name, current in orders.items()},
    }


def _assembly_facts(state, now):
    """Returns the state of each order by its name, and of each operation by (order, operation)."""
    orders = state.orders_at(now, None)
    availability = Availability(state.layout, state.working_time, orders, state._downtimes(), now, now)
    machine_time = MachineTime(state.layout, availability, orders, [], now)
    found = {}
    for current in orders:
        found[current.terms.order] = current.closure, current.units
        for name, step in current.steps.items():
            reported = current.progress.get(name)
            found[current.terms.order, name] = (
                reported and _progress_facts(reported),
                step.pin and (step.pin.machine, step.pin.start),
                current.pieces.get(name, step.pieces),
                _remaining_work(machine_time, current, step, reported),
            )
    return found


def _progress_facts(reported):
    basis = reported.finish and reported.finish.basis
    return reported.started, reported.ended, reported.is_under_way, basis, reported.station, reported.scrap


def _remaining_work(machine_time, current, step, reported):
    """Returns what is left of an operation that has begun and not finished, and the modes of any other."""
    if not reported or reported.finish:
        return step.modes
    if not reported.is_under_way:
        return machine_time.rest_of(current, step).modes
    left = machine_time.work_left(current, step)
    return left.mode, left.elapsed, left.displaced, left.working
