"""Endless series of events that are each within the default limits, but together fill a daemon's memory."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from benchmarks.instances.basic_shops import COSTS, FLOW, LINES, ROUTE
from benchmarks.instances.events import Json, at, changed, completed, event, op, order, progress, tick


class Flood(NamedTuple):
    """One way to fill a shop."""

    #: Those of the shop.
    settings: Json
    events_per_message: int
    #: Returns the event of a given number, counting from 0.
    event: Callable[[int], Json]
    #: These are sent after every message.
    requests: Sequence[Json] = ()


_MANY_SAWS = COSTS | {"machines": {f"m{n}": {"group": "saw"} for n in range(48)}}
_SAW_WITH_SETUPS = COSTS | {"machines": {"saw": {"setups": [{"from": "*", "to": "*", "duration": 1}]}}}
_REQUESTS: list[Json] = [
    {"type": "quote", "window": [at(100), at(900)], "operations": [op("cut", "saw", 1)]},
    {"type": "what_if", "events": [tick(0)], "include_plan": True},
]


def _steps(count: int) -> list[Json]:
    return [op(f"step {n}", "saw", 1) for n in range(count)]


def _order_of_ten(n: int) -> Json:
    return order(f"o{n}", 9 * n, *_steps(10))


def _order_with_new_families(n: int) -> Json:
    return order(f"o{n}", n, *(op(k, "saw", 1, family=f"{n}/{k}") for k in range(10)))


def _order_with_dense_inputs(n: int) -> Json:
    """Returns an order in which each operation needs all earlier ones."""
    return order(f"o{n}", n, *(op(k, "saw", 1, after=list(range(k))) for k in range(300)))


def _order_with_long_names(n: int) -> Json:
    """Returns an order whose names are padded with emoji to 200 characters."""
    return order(f"{n:😀<200}", n, *(op(f"{k:😀<200}", "saw", 1) for k in range(10)))


def _order_for_items(n: int, item: str, units: int) -> Json:
    return event("order.created", 0, order=f"o{n}", due=at(50 + n), items={item: units})


def _order_then_changes(n: int) -> Json:
    return changed(0, "A", operations=_steps(200)) if n else order("A", 9, *_steps(200))


def _order_then_reports(n: int) -> Json:
    return progress(0, "A", "cut", remaining=1 + n % 7) if n else order("A", 9, *ROUTE)


#: The floods, by name. The events of a parked one are about orders that never come.
FLOODS = {
    "small orders": Flood(COSTS, 2000, lambda n: order(f"o{n}", n, ROUTE[0])),
    "orders of ten": Flood(COSTS, 200, _order_of_ten),
    "with quotes": Flood(COSTS, 40, _order_of_ten, _REQUESTS),
    "huge orders": Flood(COSTS, 1, lambda n: order(f"o{n}", n, *_steps(4000))),
    "48 machines each": Flood(_MANY_SAWS, 200, lambda n: order(f"o{n}", n, *_steps(10))),
    "new families": Flood(_SAW_WITH_SETUPS, 20, _order_with_new_families),
    "dense inputs": Flood(COSTS, 1, _order_with_dense_inputs),
    "long names": Flood(COSTS, 20, _order_with_long_names),
    "parked changes": Flood(COSTS, 1, lambda n: changed(0, f"o{n}", operations=_steps(10_000))),
    "parked reports": Flood(COSTS, 5000, lambda n: completed(0, f"o{n}", "cut")),
    "changes": Flood(COSTS, 20, _order_then_changes),
    "reports": Flood(COSTS, 5000, _order_then_reports),
    "flow orders": Flood(FLOW, 100, lambda n: _order_for_items(n, "p", 30)),
    "lines orders": Flood(LINES, 2000, lambda n: _order_for_items(n, "a", 1)),
}
