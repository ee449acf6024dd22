"""What Prometheus scrapes. The loop writes these, and the server's thread reads them."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from daemon.contract.messages import Alert, Fate, Plan, Receipt, Severity, Stage
from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.memory import MemoryBudget
from daemon.web.health import Health

disable_created_metrics()  # type: ignore[no-untyped-call]

_BY_SHOP = {
    "plan_version": "Of the plan in force",
    "unsettled_seconds": "How long an accepted event has waited for a settled plan",
    "open_orders": "In the last settled plan",
    "orders_promised_late": "Open orders that are promised for after their due date",
    "promises_at_risk": "Open promises whose chance is well below the shop's level",
    "expected_cost": "Of the last settled plan",
    "parked_events": "Events that wait for their order or operation",
}


class Metrics:
    def __init__(self, health: Health, store: Path) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter = partial(Counter, namespace="replan", registry=self.registry)
        gauge = partial(Gauge, namespace="replan", registry=self.registry)
        self._events = counter("events", "Receipts sent", ("shop", "status"))
        self._rejections = counter("rejections", "Events rejected", ("shop", "code"))
        self._alerts = counter("alerts", "Alerts raised", ("shop", "severity"))
        self._plans = counter("plans", "Plans published", ("shop", "stage"))
        self._by_shop = {name: gauge(name, meaning, ("shop",)) for name, meaning in _BY_SHOP.items()}
        self._outbox = gauge("outbox_messages", "Messages that the broker has not confirmed")
        self._memory = gauge("memory_needed_bytes", "What the shops and requests are reckoned to need at their peak")
        self._memory_limit = gauge("memory_limit_bytes", "What they may need before events are refused")
        self.config_loaded = gauge("config_loaded", "0 if the last reload was refused")
        self.repairs = Histogram("repair_seconds", "The time of a repair", namespace="replan", registry=self.registry)
        gauge("ready", "1 if events can be taken").set_function(lambda: health.is_ready)
        gauge("broker_connected", "1 if subscribed").set_function(lambda: "broker" not in health.obstacles)
        gauge("store_writable", "0 if the last write failed").set_function(lambda: "store" not in health.obstacles)
        gauge("store_bytes", "The store and its log").set_function(partial(_size, store))
        #: By shop: the last event that was accepted, and since when a settled plan has been awaited.
        self._awaited: dict[str, tuple[int, float]] = {}

    def watch(self, shops: Iterable[str]) -> None:
        """A series that begins at 1 shows no increase, so they all begin at 0."""
        self.config_loaded.set(True)
        for gauge in self._by_shop.values():
            gauge.clear()
        for shop in shops:
            for counter, values in ((self._events, Fate), (self._alerts, Severity), (self._plans, Stage)):
                for value in get_args(values):
                    counter.labels(shop, value)

    def count(self, messages: Iterable[Message]) -> None:
        for (shop, _, _), payload in messages:
            seq, since = self._awaited.get(shop) or (0, time.monotonic())
            if isinstance(payload, Receipt):
                self._events.labels(shop, payload.status).inc()
                if payload.error:
                    self._rejections.labels(shop, payload.error.code).inc()
                elif payload.status == "accepted":
                    self._awaited[shop] = max(seq, payload.seq or 0), since
            elif isinstance(payload, Alert):
                self._alerts.labels(shop, payload.severity).inc()
            elif isinstance(payload, Plan):
                self._plans.labels(shop, payload.stage).inc()
                if payload.stage == "settled":
                    self._awaited.pop(shop, None)
                    self._awaited |= {shop: (seq, time.monotonic())} if payload.seq < seq else {}

    def gauge(self, engines: Mapping[str, ShopEngine], outbox: int, memory: MemoryBudget) -> None:
        self._memory.set(memory.used)
        self._memory_limit.set(memory.limit)
        self._outbox.set(outbox)
        for name, engine in engines.items():
            plan, settled, now = engine.planner.plan, engine.planner.settled, time.monotonic()
            promises, doubtful = settled.promises if settled else [], engine.settings.doubtful
            values = {
                "plan_version": plan.version if plan else 0,
                "unsettled_seconds": now - self._awaited.get(name, (0, now))[1],
                "open_orders": len(promises),
                "orders_promised_late": sum((p.promised or 0) > p.due for p in promises if p.due),
                "promises_at_risk": sum((p.promise_probability or 0) < doubtful for p in promises if not p.held),
                "expected_cost": settled.cost["expected"] if settled else 0,
                "parked_events": engine.parked,
            }
            for key, value in values.items():
                self._by_shop[key].labels(name).set(value)


def _size(store: Path) -> int:
    size = 0
    for path in (store, Path(f"{store}-wal")):
        with suppress(OSError):
            size += path.stat().st_size
    return size
