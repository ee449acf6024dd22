"""The daemon's one loop. It alone touches the engine and the store; every other thread writes to its inbox."""

import gc
import logging
import queue
import threading
import time
from contextlib import ExitStack, suppress

from daemon.contract.config import Config
from daemon.contract.messages import Alert, Plan, Receipt
from daemon.contract.topics import Address, Message
from daemon.engine import Engine
from daemon.engine.parsing import unpack
from daemon.service.broker import embedded_broker
from daemon.service.courier import Courier
from daemon.service.inquiries import Answered, Inquiries
from daemon.service.link import Confirmed, Delivery, Link, Subscribed
from daemon.service.searches import Finished, Searches
from daemon.service.timers import Tick, timers
from daemon.store import Store

log = logging.getLogger(__name__)

#: A repair waits until the inbox has been quiet this long, so that a burst is one batch, but no longer than LINGER.
QUIET, LINGER = 0.002, 0.1
#: The most items in one transaction.
BATCH = 500

Item = Delivery | Subscribed | Confirmed | Tick | Finished | Answered | None


class Daemon:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._inbox: queue.SimpleQueue[Item] = queue.SimpleQueue()
        self._stopping = False
        self.online = threading.Event()

    def stop(self) -> None:
        """From any thread, or a signal handler."""
        self._stopping = True
        self._inbox.put(None)

    def run(self) -> None:
        config, tell = self._config, self._inbox.put
        with ExitStack() as stack:
            self._store = stack.enter_context(Store(config.store))
            log.info("Loading the store and the solvers. A first start compiles them, which takes a while")
            with self._store.transaction():
                self._shops = Engine(config, self._store.journal).shops
            gc.freeze()  # or each full collection walks all of numba, and holds up a repair for 70 ms
            # A shop with a past has been online before, so the broker should know the session.
            self._had_session = any(shop.planner.stale for shop in self._shops.values())
            stack.enter_context(embedded_broker(config.mqtt.url))
            self._link, self._searches = Link(config, tell), Searches(tell)
            self._courier = Courier(self._store.outbox, self._link, config.topics)
            stack.callback(self._searches.close)
            self._inquiries = Inquiries(tell)
            stack.callback(self._inquiries.close)
            stack.enter_context(timers(config, tell))
            self._handle([Tick(name, refresh=True) for name in self._shops])
            self._replan()
            self._link.open()
            stack.callback(self._link.close)
            while not self._stopping:
                self._gather()
                self._replan()
            self._drain()
        log.info("Stopped")

    def _gather(self) -> None:
        """Handles the inbox until it is quiet."""
        self._handle(self._take(wait=None))
        deadline = time.monotonic() + LINGER
        while any(shop.planner.stale for shop in self._shops.values()) and time.monotonic() < deadline:
            if not (items := self._take(QUIET)):
                break
            self._handle(items)

    def _take(self, wait: float | None) -> list[Item]:
        items: list[Item] = []
        with suppress(queue.Empty):
            items.append(self._inbox.get(timeout=wait))
            while len(items) < BATCH:
                items.append(self._inbox.get_nowait())
        return items

    def _handle(self, items: list[Item]) -> None:
        """One transaction; only after it is anything acknowledged or sent."""
        with self._store.transaction():
            for item in items:
                self._post(self._react(item))
            self._courier.strike_off()
        self._link.acknowledge(item for item in items if isinstance(item, Delivery))
        self._courier.send()

    def _react(self, item: Item) -> list[Message]:
        match item:
            case Delivery():
                return self._receive(item)
            case Answered(message):
                self._inquiries.done()
                return [message]
            case Tick(name, refresh):
                return self._shops[name].tick(time.time(), refresh)
            case Finished(name):
                return self._searches.conclude(self._shops[name])
            case Confirmed(mid):
                self._courier.confirm(mid)
            case Subscribed(session_present):
                return self._go_online(session_present)
        return []

    def _receive(self, delivery: Delivery) -> list[Message]:
        name, *below = self._config.topics.levels(delivery.topic)
        # An old session may still bring another shop's events. An empty message clears a retained one.
        if not delivery.payload or not (shop := self._shops.get(name)):
            return []
        messages, items = shop.tick(time.time()), unpack(delivery.payload)
        if below != ["requests"]:
            return messages + [m for event in items for m in shop.take(shop.parse(event, delivery.retained))]
        return messages + [m for request in items for m in self._inquiries.submit(shop.inquiry(request))]

    def _replan(self) -> None:
        for shop in self._shops.values():
            if shop.planner.stale:
                self._searches.attend(shop)  # so that the repair has the cores to itself
                with self._store.transaction():
                    self._post(shop.repair())
                self._courier.send()
            self._searches.attend(shop)

    def _go_online(self, session_present: bool) -> list[Message]:
        url = self._config.mqtt.url
        lost = self._had_session and not session_present and url.scheme != "embedded"
        self._had_session = True
        for name in self._shops:
            self._store.outbox.repost_retained(name)
        self._link.announce("online")
        self.online.set()
        events = ", ".join(self._config.topics.of(Address(name, "events")) for name in self._shops)
        log.info("Online at %s, listening on %s", url, events)
        news = "The broker had forgotten this daemon's session. Send again any event that has no receipt"
        return [
            Message(
                Address(name, "alerts"),
                Alert(shop=name, at=shop.now, code="session_lost", severity="error", message=news),
            )
            for name, shop in self._shops.items()
            if lost
        ]

    def _drain(self) -> None:
        """Gives the broker a moment to confirm what is under way. Unacknowledged events it brings again."""
        deadline = time.monotonic() + 2
        while self._courier.busy and self._link.connected and time.monotonic() < deadline:
            self._handle([item for item in self._take(0.05) if isinstance(item, Confirmed)])

    def _post(self, messages: list[Message]) -> None:
        self._store.outbox.post(messages)
        for (shop, _, _), payload in messages:
            if isinstance(payload, Alert):
                log.log(logging.getLevelNamesMapping()[payload.severity.upper()], "%s: %s", shop, payload.message)
            elif isinstance(payload, Receipt) and payload.error:
                log.warning(
                    "%s: rejected event %s: %s",
                    shop,
                    payload.id or "without an id",
                    payload.error.message.replace("\n", ". "),
                )
            elif isinstance(payload, Plan) and payload.stage == "settled":
                summary = shop, payload.version, len(payload.promises), payload.cost["expected"]
                log.info("%s: plan %d settled; open orders: %d, expected cost: %.2f", *summary)
