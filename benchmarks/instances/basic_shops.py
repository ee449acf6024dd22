"""Settings for one shop of each kind that is small enough to reason about. Times are in hours."""

from benchmarks.instances.events import Json, at, op

#: The machines of the small assembly shop.
MACHINES: Json = {"saw": {}, "mill": {}, "lathe-1": {"group": "lathes"}, "lathe-2": {"group": "lathes"}}
#: Three operations that take an order through those machines.
ROUTE = op("cut", "saw", 2), op("turn", "lathes", 3), op("mill", "mill", 4)
#: Settings that make an assembly shop's durations uncertain, and make it cost something to work early.
COSTS: Json = {"defaults": {"cv": 0.2, "earliness_cost": 1, "holding_cost": 0.1}}

#: A flow shop with cycles of 10 hours. In a cycle, 10 units can pass the saw, and 20 the mill after it.
FLOW: Json = {
    "kind": "flow",
    "machines": None,
    "start": at(0),
    "cycle": 10,
    "horizon": 8,
    "solve_iterations": 700,
    "defaults": {"earliness_cost": 5, "tardiness_cost": 100},
    "groups": {"saw": {"machines": 2}, "mill": {"machines": 2}},
    "products": {
        "p": {"holding_cost": 0.1, "route": [{"group": "saw", "duration": 2}, {"group": "mill", "duration": 1}]}
    },
}

#: Each family has the frame and two parts of its own, so a changeover from one to another swaps six parts.
FAMILIES: Json = {
    name: {"components": ["frame", f"{name}1", f"{name}2"], "demand": demand}
    for name, demand in zip("abcdef", (6, 4, 2, 2, 1, 1), strict=True)
}
#: A shop of two mixed-model lines, with two lanes each.
LINES: Json = {
    "kind": "lines",
    "machines": None,
    "shift": 8,
    "setup_time": 0.1,
    "solve_iterations": 200,
    "lines": {name: {"lanes": 2, "bins": 5, "rate": 10} for name in ("L1", "L2")},
    "families": FAMILIES,
}
