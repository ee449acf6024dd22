"""Drives the small flow shop, whose one product is "p", and builds its events. Times are in hours."""

from benchmarks.instances.basic_shops import FLOW
from benchmarks.instances.events import at, event
from tests.support.shop import Shop


class FlowShop(Shop):
    """A `Shop` with the settings of `FLOW`, except for those that it is given."""

    def __init__(self, store=None, **settings):
        super().__init__(store, **FLOW | settings)

    def made(self, group):
        """Returns the units that the plan has the group make, by cycle."""
        return {row["cycle"]: row["quantity"] for row in self.plan["production"] if row["group"] == group}

    @property
    def deliveries(self):
        """Returns the planned cycle of each order's delivery."""
        return {row["order"]: row["cycle"] for row in self.plan["deliveries"]}

    @property
    def stock(self):
        """Returns the units that the plan takes to be waiting after each group."""
        return {row["group"]: row["quantity"] for row in self.plan["stock"]}


def wanted(name, cycle, units, when=0, **fields):
    """Returns an `order.created` event for that many units, due once that many cycles have passed."""
    return event("order.created", when, order=name, due=at(FLOW["cycle"] * cycle), items={"p": units}, **fields)


def produced(when, group, units, **fields):
    """Returns an `operation.completed` event, which says that the group has made that many units."""
    return event("operation.completed", when, product="p", group=group, quantity=units, **fields)


def counted(when, group, units):
    """Returns a `stock.counted` event, which says that so many units wait after the group."""
    return event("stock.counted", when, product="p", group=group, quantity=units)
