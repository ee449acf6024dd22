"""Keeps the metrics that Prometheus scrapes. The loop writes them, and the server's thread reads them."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from daemon.contract.messages import Alert, Fate, Plan, Receipt, Severity, Stage
from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.memory import MemoryBudget
from daemon.web.health import Health
from daemon.web.risk import count_at_risk

disable_created_metrics()  # type: ignore[no-untyped-call]

#: These gauges have a value for each shop. Each name has its help text.
_SHOP_GAUGES = {
    "plan_version": "Of the plan in force",
    "unsettled_seconds": "How long an accepted event has waited for a settled plan",
    "open_orders": "In the last settled plan",
    "orders_promised_late": "Open orders that are promised for after their due date",
    "promises_at_risk": "Open promises whose chance is well below the shop's level",
    "expected_cost": "Of the last settled plan",
    "parked_events": "Events that wait for their order or operation",
}


class _Unsettled(NamedTuple):
    """The accepted events of one shop that no settled plan covers yet."""

    last_seq: int
    #: When the wait for a settled plan began, on the monotonic clock.
    since: float


class Metrics:
    """Holds the daemon's counters and gauges in a Prometheus registry of its own."""

    def __init__(self, health: Health, store: Path) -> None:
        """Registers every metric. The health, and the size of the file `store`, are read at each scrape."""
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter = partial(Counter, namespace="replan", registry=self.registry)
        gauge = partial(Gauge, namespace="replan", registry=self.registry)
        self._events = counter("events", "Receipts sent", ("shop", "status"))
        self._rejections = counter("rejections", "Events rejected", ("shop", "code"))
        self._alerts = counter("alerts", "Alerts raised", ("shop", "severity"))
        self._plans = counter("plans", "Plans published", ("shop", "stage"))
        self._shop_gauges = {name: gauge(name, help_text, ("shop",)) for name, help_text in _SHOP_GAUGES.items()}
        self._outbox = gauge("outbox_messages", "Messages that the broker has not confirmed")
        self._memory = gauge("memory_needed_bytes", "What the shops and requests are reckoned to need at their peak")
        self._memory_limit = gauge("memory_limit_bytes", "What they may need before events are refused")
        self.config_loaded = gauge("config_loaded", "0 if the last reload was refused")
        self.repairs = Histogram("repair_seconds", "The time of a repair", namespace="replan", registry=self.registry)
        gauge("ready", "1 if events can be taken").set_function(lambda: health.is_ready)
        gauge("broker_connected", "1 if subscribed").set_function(lambda: "broker" not in health.obstacles)
        gauge("store_writable", "0 if the last write failed").set_function(lambda: "store" not in health.obstacles)
        gauge("store_bytes", "The store and its log").set_function(partial(_store_size, store))
        #: A shop has an entry here only while it waits for a settled plan.
        self._unsettled: dict[str, _Unsettled] = {}

    def reset_for(self, shops: Iterable[str]) -> None:
        """Prepares for the shops of a config that has been loaded: clears the gauges by shop, and creates counters.

        A series that begins at 1 shows no increase, so each counter with known labels is made to begin at 0.
        """
        self.config_loaded.set(True)
        for gauge in self._shop_gauges.values():
            gauge.clear()
        for shop in shops:
            for status in get_args(Fate):
                self._events.labels(shop, status)
            for severity in get_args(Severity):
                self._alerts.labels(shop, severity)
            for stage in get_args(Stage):
                self._plans.labels(shop, stage)

    def count(self, messages: Iterable[Message]) -> None:
        """Counts the receipts, alerts and plans among committed messages."""
        for address, payload in messages:
            if isinstance(payload, Receipt):
                self._count_receipt(address.shop, payload)
            elif isinstance(payload, Alert):
                self._alerts.labels(address.shop, payload.severity).inc()
            elif isinstance(payload, Plan):
                self._count_plan(address.shop, payload)

    def set_gauges(self, engines: Mapping[str, ShopEngine], outbox_length: int, memory: MemoryBudget) -> None:
        """Brings the gauges of memory, of the outbox and of each shop up to date. Only the loop may call this."""
        self._memory.set(memory.used)
        self._memory_limit.set(memory.limit)
        self._outbox.set(outbox_length)
        for shop, engine in engines.items():
            for name, value in self._shop_values(shop, engine).items():
                self._shop_gauges[name].labels(shop).set(value)

    def _count_receipt(self, shop: str, receipt: Receipt) -> None:
        self._events.labels(shop, receipt.status).inc()
        if receipt.error:
            self._rejections.labels(shop, receipt.error.code).inc()
        elif receipt.status == "accepted":
            unsettled = self._unsettled.get(shop) or _Unsettled(last_seq=0, since=time.monotonic())
            self._unsettled[shop] = _Unsettled(max(unsettled.last_seq, receipt.seq or 0), unsettled.since)

    def _count_plan(self, shop: str, plan: Plan) -> None:
        self._plans.labels(shop, plan.stage).inc()
        if plan.stage == "settled":
            unsettled = self._unsettled.pop(shop, None)
            if unsettled and plan.seq < unsettled.last_seq:
                self._unsettled[shop] = _Unsettled(unsettled.last_seq, since=time.monotonic())

    def _shop_values(self, shop: str, engine: ShopEngine) -> dict[str, float]:
        plan = engine.planner.plan
        settled = engine.planner.settled
        promises = settled.promises if settled else []
        unsettled = self._unsettled.get(shop)
        return {
            "plan_version": plan.version if plan else 0,
            "unsettled_seconds": time.monotonic() - unsettled.since if unsettled else 0,
            "open_orders": len(promises),
            "orders_promised_late": sum((promise.promised or 0) > promise.due for promise in promises if promise.due),
            "promises_at_risk": count_at_risk(promises, engine.settings),
            "expected_cost": settled.cost["expected"] if settled else 0,
            "parked_events": engine.parked,
        }


def _store_size(store: Path) -> int:
    """Returns the bytes in the store's file and its write-ahead log."""
    size = 0
    for path in (store, Path(f"{store}-wal")):
        with suppress(OSError):
            size += path.stat().st_size
    return size
