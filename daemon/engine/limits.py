"""Refuses events that exceed a shop's `limits`, before they can cost much time or memory."""

from collections.abc import Iterable, Sized

from daemon.contract.events import Entry, Event, OrderCreated, OrderEvent, OrderTerms
from daemon.contract.faults import Rejection
from daemon.contract.settings import Limits
from daemon.engine.memory import MemoryAccount
from daemon.shops.protocol import Shop

#: The JSON of an event may be nested this many levels deep.
MAX_DEPTH = 32
#: An event may hold this many JSON values for each operation that `limits.operations` allows.
VALUES_PER_OPERATION = 25
#: It may hold this many values however low that limit is.
MIN_VALUE_LIMIT = 10_000


def limit_exceeded(limits: Limits, key: str, fault: str, remedy: str, code: str = "too_large") -> Rejection:
    """Returns the rejection for exceeding the limit called `key`, which gives its value and how to raise it."""
    return Rejection(code, f"{fault}, and the limit is {getattr(limits, key):,}; {remedy}, or raise limits.{key}")


def check_shape(item: dict[str, object], limits: Limits) -> None:
    """Raises Rejection if a JSON object has too many operations, items or values, or is nested too deep."""
    for key in ("operations", "items"):
        parts = item.get(key)
        if isinstance(parts, list | dict) and len(parts) > limits.operations:
            raise limit_exceeded(limits, "operations", f"{key}: there are {len(parts):,}", "split the order")

    max_values = max(MIN_VALUE_LIMIT, VALUES_PER_OPERATION * limits.operations)
    values = 0
    # It goes through the JSON a level at a time. These are the objects and arrays at the present level.
    containers: list[dict[str, object] | list[object]] = [item]
    for _ in range(MAX_DEPTH):
        values += sum(map(len, containers))
        if values > max_values:
            fault = f"it holds more than {max_values:,} values"
            raise Rejection("too_large", f"{fault}; split it, or raise limits.operations")
        containers = [
            member
            for container in containers
            for member in (container.values() if isinstance(container, dict) else container)
            if type(member) is dict or type(member) is list
        ]
        if not containers:
            return
    raise Rejection("too_large", f"it is nested more than {MAX_DEPTH} deep; leave out what is not one of its fields")


class WorkLimits:
    """A count of a shop's open orders and operations, which keeps them within their limits.

    Asking the shop about an order is slow, so orders are only marked as changed, and counted when it could matter.
    Each count also tells the memory account which orders are open. The items of an order count as operations.
    """

    def __init__(self, shop: Shop, limits: Limits, applied: Iterable[Entry], account: MemoryAccount) -> None:
        """Counts the orders that the `applied` events are about."""
        self._shop = shop
        self._limits = limits
        self._account = account
        #: The operations of each open order, and their sum, as of the last count.
        self._operations_by_order: dict[str, int] = {}
        self._open_operations = 0
        #: The orders that have to be counted again, and the most operations that they may have added.
        self._changed_orders: set[str] = set()
        self._reserved_operations = 0
        for entry in applied:
            self.mark_changed(entry.event)
        self.recount()

    def mark_changed(self, event: Event) -> None:
        """Marks the order of an event that has been applied, withdrawn or retired, so that it is counted again."""
        if isinstance(event, OrderEvent):
            self._changed_orders.add(event.order)

    def reserve(self, event: Event) -> None:
        """Reserves room for the operations that an event brings. Raises Rejection if they would exceed a limit."""
        if not isinstance(event, OrderTerms):
            return
        parts: Sized = getattr(event, "operations", None) or getattr(event, "items", None) or ()
        if not parts:
            return
        limits = self._limits
        self._reserved_operations += len(parts)
        could_reach_limit = (
            len(self._operations_by_order) + len(self._changed_orders) >= limits.open_orders
            or self._open_operations + self._reserved_operations > limits.open_operations
        )
        if could_reach_limit:
            self.recount()
            self._reserved_operations = len(parts)

        remedy = "report or cancel the orders that are over"
        orders = len(self._operations_by_order) + 1
        if isinstance(event, OrderCreated) and orders > limits.open_orders:
            raise limit_exceeded(limits, "open_orders", f"{orders:,} orders would be open", remedy, "shop_full")
        operations = self._open_operations - self._operations_by_order.get(event.order, 0) + len(parts)
        if operations > limits.open_operations:
            raise limit_exceeded(
                limits, "open_operations", f"{operations:,} operations would be open", remedy, "shop_full"
            )

    def recount(self) -> None:
        """Asks the shop about each order that has changed, which makes the counts exact."""
        for order in self._changed_orders:
            self._account.recount(order)
            operations = self._shop.open_work(order)
            self._open_operations += operations - self._operations_by_order.pop(order, 0)
            if operations:
                self._operations_by_order[order] = operations
        self._changed_orders = set()
        self._reserved_operations = 0
