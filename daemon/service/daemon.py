"""The daemon's one loop. It alone touches the engine and the store; every other thread writes to its inbox."""

import gc
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from daemon.contract.api import Reloaded
from daemon.contract.config import Config, ConfigError
from daemon.contract.topics import Address, Message
from daemon.engine.publisher import error_alert
from daemon.service import logs
from daemon.service.broker import embedded_broker
from daemon.service.event_processor import EventProcessor
from daemon.service.host_memory import share_one_heap
from daemon.service.inbox import Announcement, Inbox, Item, Outcome, Subscribed
from daemon.service.reload_files import take_requests
from daemon.service.reloading import applicable, needs_restart
from daemon.service.session import MqttSession
from daemon.service.timers import Timers
from daemon.service.watchdog import Supervisor, Watchdog
from daemon.store import Store, StoreUnavailable
from daemon.web.access import Refused
from daemon.web.app import Site
from daemon.web.calls import Call, Post, Reload, Reply
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache
from daemon.web.server import serving

log = logging.getLogger(__name__)

#: A repair waits until the inbox has been quiet this long, so that a burst is one batch, but no longer than LINGER.
QUIET, LINGER = 0.002, 0.1
#: The same while more than so many messages wait to be read, or from a long outbox until it is empty.
FLOOD, FLOOD_TIMES = 100, (0.1, 30.0)
#: The loop goes round at least this often, also to try a store again that could not be written.
PULSE = 1.0


class Daemon:
    """Runs the shops of one config on a broker, a store and an HTTP server."""

    def __init__(
        self,
        config: Config,
        reread: Callable[[], Config] | None = None,
        supervisor: Supervisor | None = None,
        takes_over: bool = False,
    ) -> None:
        """`reread` gives the config for a reload. With `takes_over`, another daemon's events are dropped."""
        self._config, self._reread, self._supervisor, self._takes_over = config, reread, supervisor, takes_over
        self._inbox, self._health, self._watchdog = Inbox(), Health(), Watchdog()
        self._metrics = Metrics(self._health, config.store)
        self._plan_cache = PlanCache()
        self._site = Site(config, self._health, self._metrics, self._plan_cache, self._call)
        #: Is told of events that come over HTTP, which no client of the broker sees.
        self.overhear: Callable[[bytes], None] = lambda payload: None
        self._stopping = False
        #: For each request to reload, the function that is given the outcome.
        self._reloads: deque[Reply] = deque()
        self._repair_took = 0.0
        self.online = threading.Event()

    @property
    def is_starting(self) -> bool:
        return "starting" in self._health.obstacles

    def stop(self) -> None:
        """Asks it to stop, from any thread or a signal handler."""
        self._stopping = True
        self._inbox.wake()

    def reload(self, reply: Reply = lambda outcome: None) -> None:
        """Asks it to read its config again, from any thread or a signal handler. `reply` gets Reloaded or Refused."""
        self._reloads.append(reply)
        self._inbox.wake()

    def run(self) -> None:
        share_one_heap()
        with ExitStack() as stack:
            self._start(stack)
            while not self._stopping:
                self._turn(self._work)
                self._look_around()
            self._drain()
        log.info("Stopped")

    def _start(self, stack: ExitStack) -> None:
        config, tell, watchdog = self._config, self._inbox.put, self._watchdog
        self._store = stack.enter_context(Store(config.store))
        watchdog.need("The HTTP server", stack.enter_context(serving(config.http, self._site.app)))
        stack.callback(self._health.hinder, "stopping", "The daemon is stopping")
        with self._store.transaction():
            filters = self._store.subscriptions.record(config)
        self._session = MqttSession(config, filters, tell, self._health, self._takes_over)
        is_embedded = config.mqtt.url.scheme == "embedded"
        if not is_embedded:
            self._start_session(stack)  # so that it finds out whether the name is free while the solvers load
        log.info("Loading the store and the solvers. A first start compiles them, which takes a while")
        self._processor = EventProcessor(config, self._store, tell, self._witness, beat=self._beat)
        for name, engine in self._processor.shops.engines.items():
            self._plan_cache.shops[name].plan = engine.planner.plan
        gc.freeze()  # or each full collection walks all of numba, and holds up a repair for 70 ms
        gc.set_threshold(20_000)  # the default of 700 costs a tenth of the time of an event
        for workers in self._processor.workers:
            stack.callback(workers.close)
        self._timers = stack.enter_context(Timers(config, tell))
        watchdog.need("The timer thread", self._timers.is_alive)
        self._metrics.watch(config.shops)
        self._look_around()
        self._turn(self._catch_up)
        if is_embedded:  # only now, since it would drop the events that came before the daemon had subscribed
            watchdog.need("The embedded broker", stack.enter_context(embedded_broker(config.mqtt.url)))
            self._start_session(stack)
        self._health.clear("starting")
        self._session.go_online()

    def _start_session(self, stack: ExitStack) -> None:
        self._session.thread.start()
        stack.callback(self._session.close)
        stack.callback(self._inbox.close)
        self._watchdog.need("The MQTT thread", lambda: self._session.thread.is_alive() or bool(self._session.failure))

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
        if self._processor.unfinished or not self._processor.shops.engines:
            return self._catch_up()
        if self._reloads:
            self._reload()
        self._gather()
        return self._replan()

    def _gather(self) -> None:
        """Handles the inbox until it is quiet. A repair holds up receipts, so in a flood it waits longer."""
        self._handle(self._inbox.take(PULSE))
        began, relay, flood = time.monotonic(), self._processor.relay, False
        while self._processor.stale and not self._stopping:
            flood = self._inbox.waiting > FLOOD or relay.is_behind or (flood and relay.busy)
            quiet, linger = FLOOD_TIMES if flood else (QUIET, max(LINGER, self._repair_took))
            if time.monotonic() > began + linger or not (items := self._inbox.take(quiet)):
                break
            self._handle(items)

    def _catch_up(self) -> None:
        self._handle([])
        self._replan()

    def _handle(self, items: list[Item]) -> None:
        subscribed = any(isinstance(item, Subscribed) for item in (*self._processor.unfinished, *items))
        obstacles = self._health.obstacles
        self._processor.relay.inbound_trouble = obstacles.get("events") or obstacles.get("session")
        self._processor.handle(items)
        if obstacle := self._processor.relay.obstacle:
            self._health.hinder("publishing", obstacle)
        elif self._health.clear("publishing"):
            log.info("What is published arrives again")
        if subscribed:
            config = self._config
            topics = ", ".join(config.topics.of(Address(name, "events")) for name in config.shops)
            log.info("Online at %s, listening on %s", config.mqtt.url, topics)
            self.online.set()

    def _replan(self) -> None:
        began, stale = time.monotonic(), self._processor.stale
        self._processor.replan()
        if stale:
            self._repair_took = time.monotonic() - began
            self._metrics.repairs.observe(self._repair_took)

    def _witness(self, messages: list[Message]) -> None:
        logs.tell_of(messages)
        self._metrics.count(messages)
        self._plan_cache.hear(messages)

    def _call(self, call: Call) -> None:
        if isinstance(call, Reload):
            self.reload(call.reply)
            return
        if isinstance(call, Post) and call.channel == "events":
            self.overhear(call.payload)
        self._inbox.put(call)

    def _raise_alarm(self, news: str) -> None:
        for name in self._config.shops:
            address, alert = message = error_alert(name, None, "store_unavailable", news)
            assert alert
            self._processor.relay.send_now(address, alert.model_dump_json().encode())
            self._processor.shops.unrecorded = [*self._processor.shops.unrecorded[-100:], message]
            self._witness([message])

    def _look_around(self) -> None:
        if self._session.failure:
            raise self._session.failure
        if not self._watchdog.is_due(PULSE):
            return
        for answer in take_requests(self._config.store):
            self.reload(partial(_answer_as_json, answer))
        self._watchdog.check(stuck=sum(len(workers.stuck) for workers in self._processor.workers))
        if step := self._watchdog.clock_step():
            self._timers.stepped(step)
        self._beat()
        with suppress(StoreUnavailable), self._store.transaction():
            self._metrics.gauge(self._processor.shops.engines, self._store.outbox.trim(), self._processor.shops.budget)

    def _beat(self) -> None:
        if self._health.beat(every=PULSE / 2) and self._supervisor:
            self._supervisor.beat(self._health.summary)

    def _reload(self) -> None:
        """Reloads once for all who have asked so far. If the store cannot be written, they go on waiting."""
        asked, outcome = len(self._reloads), self._take_new_config()
        self._metrics.config_loaded.set(isinstance(outcome, Reloaded))
        for _ in range(asked):
            self._reloads.popleft()(outcome)

    def _take_new_config(self) -> Reloaded | Refused:
        old = self._config
        try:
            if self._reread is None:
                raise ConfigError(["this daemon was not started from a file"])
            config = applicable(old, written := self._reread())
            changed = self._processor.reconfigure(config)
        except ConfigError as error:
            news = f"The config was not reloaded, and the old one stays in force: {'. '.join(error.faults[:5])}"
            self._inbox.put(Announcement("config_rejected", news))
            return Refused(409, "config_rejected", news)
        with self._store.transaction():
            filters = self._store.subscriptions.record(config)
        self._config = self._site.config = config
        self._session.reconfigure(config, filters)
        self._timers.reconfigure(config)
        self._metrics.watch(config.shops)
        logs.set_up(config.log)
        removed = [name for name in old.shops if name not in config.shops]
        outcome = Reloaded(changed=changed, removed=removed, needs_restart=needs_restart(old, written))
        log.log(logging.WARNING if outcome.needs_restart else logging.INFO, "%s", outcome.tell())
        return outcome

    def _drain(self) -> None:
        """Gives the broker a moment to confirm what is under way. Unacknowledged events it brings again."""
        self._inbox.close()
        deadline = time.monotonic() + 2
        with suppress(StoreUnavailable):
            while self._processor.relay.busy and "broker" not in self._health.obstacles and time.monotonic() < deadline:
                self._processor.handle([item for item in self._inbox.take(0.05) if isinstance(item, Outcome)])


def _answer_as_json(answer: Callable[[str], None], outcome: Reloaded | Refused) -> None:
    answer((outcome.failure if isinstance(outcome, Refused) else outcome).model_dump_json())
