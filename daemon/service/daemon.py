"""The daemon's one loop. It alone touches the engine and the store; every other thread writes to its inbox."""

import gc
import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from daemon.contract.config import Config, ConfigError
from daemon.contract.topics import Address, Message
from daemon.engine.publisher import error_alert
from daemon.service import logs
from daemon.service.broker import embedded_broker
from daemon.service.desk import Desk
from daemon.service.inbox import Announcement, Confirmed, Inbox, Item, Subscribed
from daemon.service.link import Link
from daemon.service.reloading import applicable
from daemon.service.timers import Timers
from daemon.service.vitals import Supervisor, Vitals
from daemon.store import Store, StoreUnavailable
from daemon.web.app import Site
from daemon.web.board import Board
from daemon.web.calls import Look, Post
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.server import serving

log = logging.getLogger(__name__)

#: A repair waits until the inbox has been quiet this long, so that a burst is one batch, but no longer than LINGER.
QUIET, LINGER = 0.002, 0.1
#: The same while more than so many messages wait to be read, or from a long outbox until it is empty.
FLOOD, FLOOD_TIMES = 100, (0.1, 30.0)
#: The loop goes round at least this often, also to try a store again that could not be written.
PULSE = 1.0


class Daemon:
    def __init__(
        self, config: Config, reread: Callable[[], Config] | None = None, supervisor: Supervisor | None = None
    ) -> None:
        self._config, self._reread, self._supervisor = config, reread, supervisor
        self._inbox, self._health, self._vitals = Inbox(), Health(), Vitals()
        self._metrics = Metrics(self._health, config.store)
        self._board = Board()
        self._site = Site(config, self._health, self._metrics, self._board, self._call)
        #: Is told of events that come over HTTP, which no client of the broker sees.
        self.overhear: Callable[[bytes], None] = lambda payload: None
        self._stopping = self._reloading = False
        self._repair_took = 0.0
        self.online = threading.Event()

    @property
    def is_starting(self) -> bool:
        return "starting" in self._health.obstacles

    def stop(self) -> None:
        """From any thread, or a signal handler."""
        self._stopping = True
        self._inbox.wake()

    def reload(self) -> None:
        """Likewise."""
        self._reloading = True
        self._inbox.wake()

    def run(self) -> None:
        with ExitStack() as stack:
            self._start(stack)
            while not self._stopping:
                self._turn(self._work)
                self._look_around()
            self._drain()
        log.info("Stopped")

    def _start(self, stack: ExitStack) -> None:
        config, tell, vitals = self._config, self._inbox.put, self._vitals
        self._store = stack.enter_context(Store(config.store))
        vitals.need("The HTTP server", stack.enter_context(serving(config.http, self._site.app)))
        stack.callback(self._health.hinder, "stopping", "The daemon is stopping")
        log.info("Loading the store and the solvers. A first start compiles them, which takes a while")
        self._desk = Desk(config, self._store, tell, self._witness, beat=self._beat)
        for name, engine in self._desk.shops.engines.items():
            self._board.shops[name].plan, self._board.shops[name].settled = engine.planner.plan, engine.planner.settled
        gc.freeze()  # or each full collection walks all of numba, and holds up a repair for 70 ms
        gc.set_threshold(20_000)  # the default of 700 costs a tenth of the time of an event
        vitals.need("The embedded broker", stack.enter_context(embedded_broker(config.mqtt.url)))
        for workers in self._desk.workers:
            stack.callback(workers.close)
        self._timers = stack.enter_context(Timers(config, tell))
        vitals.need("The timer thread", self._timers.is_alive)
        self._metrics.watch(config.shops)
        self._look_around()
        self._turn(self._catch_up)
        self._link = Link(config, tell, self._health)
        self._link.thread.start()
        stack.callback(self._link.close)
        stack.callback(self._inbox.close)
        vitals.need("The MQTT thread", self._link.thread.is_alive)
        self._health.clear("starting")

    def _turn(self, work: Callable[[], None]) -> None:
        """While the store cannot be written nothing is acknowledged, so events wait at the broker."""
        try:
            work()
        except StoreUnavailable as error:
            news = f"{error}. Events wait at the broker, and the last plan stays in force, until it can"
            if self._health.hinder("store", news):
                self._raise_alarm(news)
            time.sleep(PULSE)
        else:
            if self._health.clear("store"):
                log.info("The store can be written again")

    def _work(self) -> None:
        if self._desk.unfinished or not self._desk.shops.engines:
            return self._catch_up()
        if self._reloading:
            self._reload()
        self._gather()
        return self._replan()

    def _gather(self) -> None:
        """Handles the inbox until it is quiet. A repair holds up receipts, so in a flood it waits longer."""
        self._handle(self._inbox.take(PULSE))
        began, courier, flood = time.monotonic(), self._desk.courier, False
        while self._desk.stale and not self._stopping:
            flood = self._inbox.waiting > FLOOD or courier.is_behind or (flood and courier.busy)
            quiet, linger = FLOOD_TIMES if flood else (QUIET, max(LINGER, self._repair_took))
            if time.monotonic() > began + linger or not (items := self._inbox.take(quiet)):
                break
            self._handle(items)

    def _catch_up(self) -> None:
        self._handle([])
        self._replan()

    def _handle(self, items: list[Item]) -> None:
        subscribed = any(isinstance(item, Subscribed) for item in (*self._desk.unfinished, *items))
        self._desk.handle(items)
        if subscribed:
            config = self._config
            topics = ", ".join(config.topics.of(Address(name, "events")) for name in config.shops)
            log.info("Online at %s, listening on %s", config.mqtt.url, topics)
            self.online.set()

    def _replan(self) -> None:
        began, stale = time.monotonic(), self._desk.stale
        self._desk.replan()
        if stale:
            self._repair_took = time.monotonic() - began
            self._metrics.repairs.observe(self._repair_took)

    def _witness(self, messages: list[Message]) -> None:
        logs.tell_of(messages)
        self._metrics.count(messages)
        self._board.hear(messages)

    def _call(self, call: Post | Look) -> None:
        if isinstance(call, Post) and call.channel == "events":
            self.overhear(call.payload)
        self._inbox.put(call)

    def _raise_alarm(self, news: str) -> None:
        for name in self._config.shops:
            address, alert = message = error_alert(name, None, "store_unavailable", news)
            assert alert
            self._desk.courier.send_now(address, alert.model_dump_json().encode())
            self._witness([message])

    def _look_around(self) -> None:
        if not self._vitals.is_due(PULSE):
            return
        self._vitals.check(stuck=sum(len(workers.stuck) for workers in self._desk.workers))
        if step := self._vitals.clock_step():
            self._timers.stepped(step)
        self._beat()
        with suppress(StoreUnavailable), self._store.transaction():
            self._metrics.gauge(self._desk.shops.engines, self._store.outbox.trim())

    def _beat(self) -> None:
        if self._health.beat(every=PULSE / 2) and self._supervisor:
            self._supervisor.beat(self._health.summary)

    def _reload(self) -> None:
        assert self._reread
        self._reloading = False
        try:
            config = applicable(self._config, self._reread())
            changed = self._desk.reconfigure(config)
        except StoreUnavailable:
            self._reloading = True
            raise
        except ConfigError as error:
            news = f"The config was not reloaded, and the old one stays in force: {'. '.join(error.faults[:5])}"
            self._inbox.put(Announcement("config_rejected", news))
            self._metrics.config_loaded.set(False)
        else:
            self._config = self._site.config = config
            self._link.reconfigure(config)
            self._timers.reconfigure(config)
            self._metrics.watch(config.shops)
            logs.set_up(config.log)
            log.info("Reloaded the config. New or changed shops: %s", ", ".join(changed) or "none")

    def _drain(self) -> None:
        """Gives the broker a moment to confirm what is under way. Unacknowledged events it brings again."""
        self._inbox.close()
        deadline = time.monotonic() + 2
        with suppress(StoreUnavailable):
            while self._desk.courier.busy and self._health.is_ready and time.monotonic() < deadline:
                self._desk.handle([item for item in self._inbox.take(0.05) if isinstance(item, Confirmed)])
