"""Random histories with every type of event, for each kind of shop, and the facts that a shop makes of them.

Many of the events make no sense, as on a real floor.
"""

from itertools import count

import numpy as np

from daemon.shops.assembly import AssemblyShop
from daemon.shops.assembly.availability import Availability
from daemon.shops.assembly.machine_time import MachineTime
from daemon.shops.flow import FlowShop as FlowState
from tests.support.flow import FlowShop, counted, produced, wanted
from tests.support.lines import LinesShop, jobs, made, mounted
from tests.support.shop import (
    MACHINES,
    ORIGIN,
    Shop,
    at,
    changed,
    completed,
    down,
    event,
    extra_shift,
    held,
    op,
    order,
    paused,
    pinned,
    progress,
    released,
    shifts,
    started,
    up,
)

WEEK = shifts({"days": "mon-fri", "start": "06:00", "end": "20:00", "breaks": [["12:00", "12:30"]]})


def _one_of(rng, *weighted):
    weights = np.array(weighted[::2], float)
    return weighted[1::2][rng.choice(len(weights), p=weights / weights.sum())]


def _maybe(rng, value, chance=0.5):
    return value if rng.random() < chance else None


def route(rng):
    steps = []
    for n in range(rng.integers(1, 6)):
        after = [f"s{k}" for k in range(n) if rng.random() < 0.5]
        machine = [*MACHINES, "lathes", None][rng.integers(6)]
        steps.append(op(f"s{n}", machine, float(rng.choice([0, 0.37, 2, 5, 9])), after=after))
        steps[-1] |= {"family": [None, "a", "b", "c"][rng.integers(4)], "per_piece": float(rng.choice([0, 0, 0.1]))}
        steps[-1] |= {"quantity": _maybe(rng, int(rng.integers(1, 25)), 0.15)}
    return [steps[n] for n in rng.permutation(len(steps))]


def _in_any_shop(rng, now, some, machine):
    planned = {"from": at(int(now) + rng.integers(3))}
    return _one_of(
        rng,
        *(4, down(now, machine, _maybe(rng, now + rng.uniform(0, 20), 0.7))),
        *(1, down(now, machine, now + rng.uniform(3, 20)) | planned),
        *(3, up(now, machine)),
        *(0.5, up(now, machine, **planned)),
        *(1, changed(now, some, not_before=at(now + 6))),
        *(1, changed(now, some, due=at(now + rng.uniform(0, 60)))),
        *(1, event(str(rng.choice(["order.cancelled", "order.delivered"])), now, order=some)),
        *(2, held(now, some, _maybe(rng, now + rng.uniform(1, 30)))),
        *(2, released(now, some)),
        *(1, event("promise.renewed", now, order=some)),
        *(
            2,
            extra_shift(
                now, begins := int(now) + rng.integers(-4, 30), begins + rng.uniform(0.1, 9), _maybe(rng, machine)
            ),
        ),
    )


def in_assembly(rng, now, orders, name_machines=False):
    """One event at that hour, in a shop that has had so many orders."""
    some, step, machine = f"o{rng.integers(orders + 1)}", f"s{rng.integers(3)}", str(rng.choice(list(MACHINES)))
    where = machine if name_machines else _maybe(rng, machine, 0.3)
    good, scrap = int(rng.integers(12)), _maybe(rng, int(rng.integers(4)))
    return _one_of(
        rng,
        *(4, order(f"o{orders}", now + rng.uniform(-5, 60), *route(rng), when=now, quantity=10)),
        *(
            1,
            order(f"o{orders}", now + rng.uniform(-5, 60), *route(rng), when=now, tardiness_cost=50, service_level=0.8),
        ),
        *(7, started(now, some, step, where)),
        *(2, completed(now, some, step, where)),
        *(2, completed(now, some, step, where, quantity_done=good, scrap=scrap)),
        *(2, paused(now, some, step)),
        *(1, changed(now, some, operations=route(rng))),
        *(1, changed(now, some, quantity=int(rng.integers(1, 20)))),
        *(3, progress(now, some, step, machine=where, quantity_done=good, scrap=scrap)),
        *(1, progress(now, some, step, machine=where, remaining=rng.uniform(0, 9))),
        *(1, progress(now, some, step, machine=where, until=at(now + rng.uniform(-1, 20)))),
        *(2, pinned(now, some, step, _maybe(rng, machine, 0.4), now + rng.uniform(-1, 30))),
        *(1, pinned(now, some, step, machine)),
        *(1, event("operation.unpinned", now, order=some, operation=step)),
        *(10, _in_any_shop(rng, now, some, machine)),
    )


def in_flow(rng, now, orders):
    some, group, units = f"o{rng.integers(orders + 1)}", str(rng.choice(["saw", "mill"])), int(rng.integers(1, 9))
    return _one_of(
        rng,
        *(2, wanted(f"o{orders}", now / 10 + rng.uniform(0, 9), units, when=now)),
        *(3, produced(now, group, units, scrap=int(rng.integers(2)))),
        *(1, counted(now, group, units)),
        *(1, up(now, group, count=1)),
        *(1, changed(now, some, items={"p": units})),
        *(6, _in_any_shop(rng, now, some, group)),
    )


def in_lines(rng, now, orders):
    some, line, family = f"o{rng.integers(orders + 1)}", str(rng.choice(["L1", "L2"])), str(rng.choice(list("abc")))
    return _one_of(
        rng,
        *(2, jobs(f"o{orders}", now, _maybe(rng, now + rng.uniform(0, 20)), **{family: int(rng.integers(1, 30))})),
        *(3, made(now, some, family, int(rng.integers(20)))),
        *(1, mounted(now, line, [str(name) for name in rng.choice(list("abcdef"), 2, replace=False)])),
        *(1, changed(now, some, items={family: int(rng.integers(1, 30))})),
        *(6, _in_any_shop(rng, now, some, line)),
    )


#: For each kind: how to make a shop, and how to draw an event. An unnamed machine or an assumed cycle would depend on
#: the plan of the moment, and so on how the events were batched.
KINDS = {
    "assembly": (lambda: Shop(solve_iterations=0, **WEEK), lambda *args: in_assembly(*args, name_machines=True)),
    "flow": (lambda: FlowShop(solve_iterations=0, progress="reported", **WEEK), in_flow),
    "lines": (lambda: LinesShop(solve_iterations=0, shift=None, **WEEK), in_lines),
}


def retraction(rng, now, earlier):
    return event("event.retracted", now, event=earlier[-1 - int(rng.integers(min(8, len(earlier))))]["id"])


def history(shop, draw, rng, hours, length=50):
    """Sends events in the order of their times, and yields each one that the shop accepts, with its receipt."""
    accepted, ids = [], count()
    for now in np.sort(rng.choice(hours * 60, length, replace=False)) / 60:
        orders = len({item["order"] for item in accepted if item["type"] == "order.created"})
        item = retraction(rng, now, accepted) if accepted and rng.random() < 0.12 else draw(rng, now, orders)
        item["id"] = f"h{next(ids)}"
        if shop.engine.shop.missing(shop.engine.parse(item).outcome):
            continue
        receipt = next(r for _, r in shop.take(item) if r.id == item["id"])
        if receipt.status == "accepted":
            accepted.append(item)
            yield item, receipt


def facts(shop, hour):
    """All that a plan for that hour would be made from, without the journal's numbering."""
    state, now = shop.engine.shop, ORIGIN + int(hour * 3600)
    outages = (own for own in state.outages.downtimes() for _ in range(own.count) if own.start < own.end)
    found = {
        "outages": sorted((own.machine, own.start, own.end, own.planned, own.reported_up) for own in outages),
        "working": {m: rows[:60].tolist() for m, rows in state.working_time.of_machines(ORIGIN - 86400, now).items()},
        "terms": {name: own.terms.model_dump(exclude={"id", "at"}) for name, own in state.orders.items()},
        "holds": {name: own.hold.until for name, own in state.orders.items() if own.hold},
    }
    if isinstance(state, AssemblyShop):
        return found | _assembly_facts(state, now)
    if isinstance(state, FlowState):
        closed = {name: own.closure for name, own in state.orders.items()}
        return found | {"closed": closed, "reports": sorted(entry.at for entry in state._stock_reports)}
    lanes = sorted((entry.at, entry.event.line) for entry in state._mounted if entry.event.type == "line.mounted")
    return found | {"lanes": lanes, "orders": {name: own.order[1:4] for name, own in state.orders.items()}}


def _assembly_facts(state, now):
    orders = state.orders_at(now, None)
    availability = Availability(state.layout, state.working_time, orders, state._downtimes(), now, now)
    machine_time, found = MachineTime(state.layout, availability, orders, [], now), {}
    for own in orders:
        found[own.terms.order] = own.closure, own.units
        for name, step in own.steps.items():
            progress, pin = own.progress.get(name), step.pin and (step.pin.machine, step.pin.start)
            state = progress and (
                progress.started,
                progress.ended,
                progress.is_under_way,
                progress.finish and progress.finish.basis,
                progress.station,
                progress.scrap,
            )
            left = step.modes
            if progress and not progress.finish:
                left = (
                    machine_time.work_left(own, step)[:4]
                    if progress.is_under_way
                    else machine_time.rest_of(own, step).modes
                )
            found[own.terms.order, name] = state, pin, own.pieces.get(name, step.pieces), left
    return found
