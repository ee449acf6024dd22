"""Runs the daemon's one loop. It alone touches the engines and writes the store; other threads write to its inbox."""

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
from daemon.service.inbox import ConnectionReady, DaemonAlert, Inbox, InboxItem, PublishResult
from daemon.service.reload_files import take_reload_requests
from daemon.service.reloading import needs_restart, reloadable_config
from daemon.service.session import MqttSession
from daemon.service.timers import Timers
from daemon.service.watchdog import Supervisor, Watchdog
from daemon.store import Store, StoreUnavailable
from daemon.web.access import HttpError
from daemon.web.app import Site
from daemon.web.calls import HttpCall, HttpPost, ReloadRequest, Reply
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache
from daemon.web.server import serving

log = logging.getLogger(__name__)

#: A repair waits until the inbox has been quiet for this many seconds, so that one repair covers a whole burst.
QUIET_TIME = 0.002
#: A repair waits no more seconds than this or, if that is longer, than the last repair took.
MAX_REPAIR_DELAY = 0.1
#: There is a flood while more messages than this wait to be read, and from a long outbox until that is sent.
FLOOD_MESSAGES = 100
#: In a flood, these two take the place of `QUIET_TIME` and `MAX_REPAIR_DELAY`.
FLOOD_QUIET_TIME = 0.1
FLOOD_MAX_REPAIR_DELAY = 30.0
#: The loop goes round at least once in this many seconds, also to try a store again that could not be written.
LOOP_INTERVAL = 1.0
#: A daemon that is stopping waits this many seconds for the broker to confirm what is under way.
DRAIN_TIMEOUT = 2
#: While the store cannot be written, this many earlier alerts are kept for the change log beside the newest.
MAX_UNRECORDED_ALERTS = 100
#: The message about a config that cannot be reloaded names at most this many faults.
MAX_FAULTS_SHOWN = 5


class Daemon:
    """Runs the shops of one config on a broker, a store and an HTTP server."""

    def __init__(
        self,
        config: Config,
        reread: Callable[[], Config] | None = None,
        supervisor: Supervisor | None = None,
        takes_over: bool = False,
    ) -> None:
        """Prepares the daemon. Nothing is opened or started before `run`.

        Args:
            config: The config to start with.
            reread: Returns the config for a reload, or raises ConfigError. Without it, every reload is refused.
            supervisor: Is sent the loop's heartbeats.
            takes_over: Whether events that the broker's session holds for another daemon are dropped.
        """
        self._config = config
        self._reread = reread
        self._supervisor = supervisor
        self._takes_over = takes_over
        self._inbox = Inbox()
        self._health = Health()
        self._watchdog = Watchdog()
        self._metrics = Metrics(self._health, config.store)
        self._plan_cache = PlanCache()
        self._site = Site(config, self._health, self._metrics, self._plan_cache, self._on_http_call)
        #: This is called with the body of each post of events over HTTP, which no client of the broker sees.
        self.on_posted_events: Callable[[bytes], None] = lambda payload: None
        #: This is set once the daemon has first subscribed to its shops' events.
        self.online = threading.Event()
        self._is_stopping = False
        #: For each request to reload, the function that is given the outcome.
        self._reload_replies: deque[Reply] = deque()
        self._last_repair_seconds = 0.0

    @property
    def is_starting(self) -> bool:
        """Returns whether the daemon has yet to finish loading the store and the solvers."""
        return "starting" in self._health.obstacles

    def stop(self) -> None:
        """Asks `run` to return. This may be called from any thread or a signal handler."""
        self._is_stopping = True
        self._inbox.wake()

    def reload(self, reply: Reply = lambda outcome: None) -> None:
        """Asks the daemon to read its config again. This may be called from any thread or a signal handler.

        `reply` is later called on the loop's thread, with Reloaded or with HttpError.
        """
        self._reload_replies.append(reply)
        self._inbox.wake()

    def run(self) -> None:
        """Starts everything, and runs the loop on the calling thread until `stop` is called.

        Raises:
            BrokerError: The embedded broker cannot start, or another daemon has this one's name.
            ComponentFailed: A thread or process that the daemon needs has died, or too many searches hang.
            ConfigError: A shop's settings do not fit what the store holds.
            ListenError: The HTTP address in the config cannot be listened on.
            StoreError: The store cannot be opened.
        """
        share_one_heap()
        with ExitStack() as stack:
            self._start(stack)
            while not self._is_stopping:
                self._guard_store(self._run_once)
                self._housekeep()
            self._drain()
        log.info("Stopped")

    def _start(self, stack: ExitStack) -> None:
        config = self._config
        self._store = stack.enter_context(Store(config.store))
        self._watchdog.watch("The HTTP server", stack.enter_context(serving(config.http, self._site.app)))
        stack.callback(self._health.set_obstacle, "stopping", "The daemon is stopping")
        with self._store.transaction():
            filters = self._store.subscriptions.record(config)
        self._session = MqttSession(config, filters, self._inbox.put, self._health, self._takes_over)
        is_embedded = config.mqtt.url.scheme == "embedded"
        if not is_embedded:
            self._start_session(stack)  # so that it finds out whether the name is free while the solvers load
        self._load_shops(stack)
        self._timers = stack.enter_context(Timers(config, self._inbox.put))
        self._watchdog.watch("The timer thread", self._timers.is_alive)
        self._metrics.reset_for(config.shops)
        self._housekeep()
        self._guard_store(self._catch_up)
        if is_embedded:  # this late, since it would drop the events that came before the daemon had subscribed
            self._watchdog.watch("The embedded broker", stack.enter_context(embedded_broker(config.mqtt.url)))
            self._start_session(stack)
        self._health.clear("starting")
        self._session.go_online()

    def _load_shops(self, stack: ExitStack) -> None:
        log.info("Loading the store and the solvers. A first start compiles them, which takes a while")
        self._processor = EventProcessor(
            self._config, self._store, self._inbox.put, self._on_commit, heartbeat=self._heartbeat
        )
        for name, engine in self._processor.shops.engines.items():
            self._plan_cache.shops[name].plan = engine.planner.plan
        gc.freeze()  # or each full collection walks all of numba, and holds up a repair for 70 ms
        gc.set_threshold(20_000)  # the default of 700 costs a tenth of the time of an event
        for workers in self._processor.workers:
            stack.callback(workers.close)

    def _start_session(self, stack: ExitStack) -> None:
        session = self._session
        session.thread.start()
        stack.callback(session.close)
        stack.callback(self._inbox.close)
        # A session that has given up ends its thread too, and `_housekeep` raises its more telling error.
        self._watchdog.watch("The MQTT thread", lambda: session.thread.is_alive() or bool(session.failure))

    def _guard_store(self, work: Callable[[], None]) -> None:
        """Calls `work`, and raises an alert and pauses if the store cannot be written.

        Nothing is acknowledged meanwhile, so events wait at the broker.
        """
        try:
            work()
        except StoreUnavailable as error:
            message = f"{error}. Events wait at the broker, and the last plan stays in force, until it can"
            if self._health.set_obstacle("store", message):
                self._alert_without_store(message)
            time.sleep(LOOP_INTERVAL)
        else:
            if self._health.clear("store"):
                log.info("The store can be written again")

    def _run_once(self) -> None:
        if self._processor.pending_items or not self._processor.shops.engines:
            self._catch_up()
            return
        if self._reload_replies:
            self._reload()
        self._handle_until_quiet()
        self._replan()

    def _catch_up(self) -> None:
        """Handles the items that a start, a reload or a failed transaction has left, and takes no new ones."""
        self._handle([])
        self._replan()

    def _handle_until_quiet(self) -> None:
        """Handles the inbox until it is time for a repair. That holds up receipts, so in a flood it waits longer."""
        self._handle(self._inbox.take(LOOP_INTERVAL))
        began = time.monotonic()
        relay = self._processor.relay
        is_flood = False
        while self._processor.needs_repair and not self._is_stopping:
            is_flood = self._inbox.waiting_messages > FLOOD_MESSAGES or relay.is_behind or (is_flood and relay.is_busy)
            max_delay = FLOOD_MAX_REPAIR_DELAY if is_flood else max(MAX_REPAIR_DELAY, self._last_repair_seconds)
            if time.monotonic() > began + max_delay:
                break
            items = self._inbox.take(FLOOD_QUIET_TIME if is_flood else QUIET_TIME)
            if not items:
                break
            self._handle(items)

    def _handle(self, items: list[InboxItem]) -> None:
        """Passes items to the event processor, and brings the health and the relay's status into line."""
        processor = self._processor
        goes_online = any(isinstance(item, ConnectionReady) for item in processor.pending_items + items)
        obstacles = self._health.obstacles
        processor.relay.inbound_obstacle = obstacles.get("events") or obstacles.get("session")
        processor.handle(items)
        if obstacle := processor.relay.obstacle:
            self._health.set_obstacle("publishing", obstacle)
        elif self._health.clear("publishing"):
            log.info("What is published arrives again")
        if goes_online:
            config = self._config
            topics = ", ".join(config.topics.of(Address(name, "events")) for name in config.shops)
            log.info("Online at %s, listening on %s", config.mqtt.url, topics)
            self.online.set()

    def _replan(self) -> None:
        began = time.monotonic()
        needs_repair = self._processor.needs_repair
        self._processor.replan()
        if needs_repair:
            self._last_repair_seconds = time.monotonic() - began
            self._metrics.repairs.observe(self._last_repair_seconds)

    def _on_commit(self, messages: list[Message]) -> None:
        logs.log_messages(messages)
        self._metrics.count(messages)
        self._plan_cache.update(messages)

    def _on_http_call(self, call: HttpCall) -> None:
        """Passes a call from one of the server's threads on to the loop."""
        if isinstance(call, ReloadRequest):
            self.reload(call.reply)
            return
        if isinstance(call, HttpPost) and call.channel == "events":
            self.on_posted_events(call.payload)
        self._inbox.put(call)

    def _alert_without_store(self, text: str) -> None:
        """Publishes a `store_unavailable` alert for each shop directly, since the outbox cannot be written."""
        shops = self._processor.shops
        for name in self._config.shops:
            alert = error_alert(name, None, "store_unavailable", text)
            assert alert.payload
            self._processor.relay.send_now(alert.address, alert.payload.model_dump_json().encode())
            shops.unrecorded_alerts = [*shops.unrecorded_alerts[-MAX_UNRECORDED_ALERTS:], alert]
            self._on_commit([alert])

    def _housekeep(self) -> None:
        """Raises the session's failure, if it has one, and once in each `LOOP_INTERVAL` does the periodic chores."""
        if self._session.failure:
            raise self._session.failure
        if not self._watchdog.is_due(LOOP_INTERVAL):
            return
        for write_answer in take_reload_requests(self._config.store):
            self.reload(partial(_answer_as_json, write_answer))
        self._watchdog.check(stuck_tasks=sum(len(workers.stuck) for workers in self._processor.workers))
        if step := self._watchdog.clock_step():
            self._timers.on_clock_step(step)
        self._heartbeat()
        shops = self._processor.shops
        with suppress(StoreUnavailable), self._store.transaction():
            outbox_length = self._store.outbox.trim()
            self._metrics.set_gauges(shops.engines, outbox_length, shops.budget)

    def _heartbeat(self) -> None:
        if self._health.heartbeat(min_interval=LOOP_INTERVAL / 2) and self._supervisor:
            self._supervisor.heartbeat(self._health.summary)

    def _reload(self) -> None:
        """Reloads once for all who have asked so far. If the store cannot be written, they go on waiting."""
        request_count = len(self._reload_replies)
        outcome = self._apply_new_config()
        self._metrics.config_loaded.set(isinstance(outcome, Reloaded))
        for _ in range(request_count):
            reply = self._reload_replies.popleft()
            reply(outcome)

    def _apply_new_config(self) -> Reloaded | HttpError:
        old = self._config
        try:
            if self._reread is None:
                raise ConfigError(["this daemon was not started from a file"])
            written = self._reread()
            config = reloadable_config(old, written)
            changed = self._processor.reconfigure(config)
        except ConfigError as error:
            faults = ". ".join(error.faults[:MAX_FAULTS_SHOWN])
            message = f"The config was not reloaded, and the old one stays in force: {faults}"
            self._inbox.put(DaemonAlert(code="config_rejected", message=message))
            return HttpError(409, "config_rejected", message)
        with self._store.transaction():
            filters = self._store.subscriptions.record(config)
        self._config = config
        self._site.config = config
        self._session.reconfigure(config, filters)
        self._timers.reconfigure(config)
        self._metrics.reset_for(config.shops)
        logs.set_up(config.log)
        removed = [name for name in old.shops if name not in config.shops]
        outcome = Reloaded(changed=changed, removed=removed, needs_restart=needs_restart(old, written))
        log.log(logging.WARNING if outcome.needs_restart else logging.INFO, "%s", outcome.tell())
        return outcome

    def _drain(self) -> None:
        """Gives the broker a moment to confirm what is under way. It delivers unacknowledged events again later."""
        self._inbox.close()
        relay = self._processor.relay
        deadline = time.monotonic() + DRAIN_TIMEOUT
        with suppress(StoreUnavailable):
            while relay.is_busy and "broker" not in self._health.obstacles and time.monotonic() < deadline:
                items = self._inbox.take(timeout=0.05)
                self._processor.handle([item for item in items if isinstance(item, PublishResult)])


def _answer_as_json(write_answer: Callable[[str], None], outcome: Reloaded | HttpError) -> None:
    body = outcome.body if isinstance(outcome, HttpError) else outcome
    write_answer(body.model_dump_json())
