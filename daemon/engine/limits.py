"""Refuses what is too large, before it can cost much time or memory."""

from collections.abc import Iterable, Sized

from daemon.contract.events import Entry, Event, OrderCreated, OrderEvent, OrderTerms
from daemon.contract.faults import Rejection
from daemon.contract.settings import Limits
from daemon.engine.memory import MemoryAccount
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
        if not (level := [member for member in members if type(member) is dict or type(member) is list]):
            return
    raise Rejection("too_large", f"it is nested more than {DEEPEST} deep; leave out what is not one of its fields")


class WorkLimits:
    """Holds a shop's open work within its limits, and tells its memory account which orders are open."""

    def __init__(self, shop: Shop, limits: Limits, live: Iterable[Entry], account: MemoryAccount) -> None:
        self._account = account
        self._shop, self._limits, self._sizes, self._total = shop, limits, dict[str, int](), 0
        #: The orders that have to be counted again, and the most operations that they may have added.
        self._changed, self._claimed = set[str](), 0
        for entry in live:
            self.hear(entry.event)
        self.count()

    def hear(self, event: Event) -> None:
        """Of an event that has been applied or forgotten."""
        if isinstance(event, OrderEvent):
            self._changed.add(event.order)

    def claim(self, event: Event) -> None:
        if not isinstance(event, OrderTerms):
            return
        parts: Sized = getattr(event, "operations", None) or getattr(event, "items", None) or ()
        if not parts:
            return
        limits, mend = self._limits, "report or cancel the orders that are over"
        # Counting an order is slow, so it waits until a limit could be reached.
        self._claimed += len(parts)
        if (
            len(self._sizes) + len(self._changed) >= limits.open_orders
            or self._total + self._claimed > limits.open_operations
        ):
            self.count()
            self._claimed = len(parts)
        if isinstance(event, OrderCreated) and (orders := len(self._sizes) + 1) > limits.open_orders:
            raise past(limits, "open_orders", f"{orders:,} orders would be open", mend, "shop_full")
        if (operations := self._total - self._sizes.get(event.order, 0) + len(parts)) > limits.open_operations:
            raise past(limits, "open_operations", f"{operations:,} operations would be open", mend, "shop_full")

    def count(self) -> None:
        for order in self._changed:
            self._account.recount(order)
            size = self._shop.open_work(order)
            self._total += size - self._sizes.pop(order, 0)
            self._sizes |= {order: size} if size else {}
        self._changed, self._claimed = set(), 0
