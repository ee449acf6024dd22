"""Refuses what is too large, before it can cost much time or memory."""

from collections.abc import Sized

from daemon.contract.events import Event, OrderCreated, OrderTerms
from daemon.contract.faults import Rejection
from daemon.contract.settings import Limits
from daemon.shops.protocol import Shop

DEEPEST = 32
#: For each operation that an order may have.
VALUES_PER_OPERATION, LEAST_VALUES = 25, 10_000


def past(limits: Limits, key: str, fault: str, mend: str, code: str = "too_large") -> Rejection:
    return Rejection(code, f"{fault}, and the limit is {getattr(limits, key):,}; {mend}, or raise limits.{key}")


def check_shape(item: dict[str, object], limits: Limits) -> None:
    for key in ("operations", "items"):
        if isinstance(parts := item.get(key), list | dict) and len(parts) > limits.operations:
            raise past(limits, "operations", f"{key}: there are {len(parts):,}", "split the order")
    most, values = max(LEAST_VALUES, VALUES_PER_OPERATION * limits.operations), 0
    level: list[dict[str, object] | list[object]] = [item]
    for _ in range(DEEPEST):
        if (values := values + sum(map(len, level))) > most:
            raise Rejection("too_large", f"it holds more than {most:,} values; split it, or raise limits.operations")
        members = (member for whole in level for member in (whole.values() if isinstance(whole, dict) else whole))
        if not (level := [member for member in members if isinstance(member, dict | list)]):
            return
    raise Rejection("too_large", f"it is nested more than {DEEPEST} deep; leave out what is not one of its fields")


class Room:
    """Holds a shop's open work within its limits. Counting takes long, so it waits until they could be reached."""

    def __init__(self, shop: Shop, limits: Limits) -> None:
        self._shop, self._limits, sizes = shop, limits, shop.open_work()
        #: At most so many are open.
        self._orders, self._operations = len(sizes), sum(sizes.values())

    def claim(self, event: Event) -> None:
        parts: Sized = getattr(event, "operations", None) or getattr(event, "items", None) or ()
        if not isinstance(event, OrderTerms) or not parts:
            return
        limits, mend = self._limits, "report or cancel the orders that are over"
        orders, operations = self._orders + 1, self._operations + len(parts)
        if orders > limits.open_orders or operations > limits.open_operations:
            sizes = self._shop.open_work() | {event.order: len(parts)}
            orders, operations = len(sizes), sum(sizes.values())
        if orders > limits.open_orders and isinstance(event, OrderCreated):
            raise past(limits, "open_orders", f"{orders:,} orders would be open", mend, "shop_full")
        if operations > limits.open_operations:
            raise past(limits, "open_operations", f"{operations:,} operations would be open", mend, "shop_full")
        self._orders, self._operations = orders, operations
