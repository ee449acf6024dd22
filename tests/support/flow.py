"""A flow shop with cycles of 10 hours: 10 units a cycle through the saw, then 20 through the mill."""

from tests.support.shop import Shop, at, event

FLOW = {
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


class FlowShop(Shop):
    def __init__(self, store=None, **settings):
        super().__init__(store, **FLOW | settings)

    def made(self, group):
        return {row["cycle"]: row["quantity"] for row in self.plan["production"] if row["group"] == group}

    @property
    def deliveries(self):
        return {row["order"]: row["cycle"] for row in self.plan["deliveries"]}

    @property
    def stock(self):
        return {row["group"]: row["quantity"] for row in self.plan["stock"]}


def wanted(name, cycle, units, when=0, **fields):
    return event("order.created", when, order=name, due=at(10 * cycle), items={"p": units}, **fields)


def produced(when, group, units, **fields):
    return event("operation.completed", when, product="p", group=group, quantity=units, **fields)


def counted(when, group, units):
    return event("stock.counted", when, product="p", group=group, quantity=units)
