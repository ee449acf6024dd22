"""Handles the items of the inbox: commits first, then acknowledges, then sends."""

import logging
import os
import time
import uuid
from collections.abc import Callable
from functools import partial

from daemon.contract.config import Config
from daemon.contract.faults import Rejection, show
from daemon.contract.messages import Error, Receipt
from daemon.contract.settings import Limits
from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.clock import CALENDAR_SOURCE
from daemon.engine.parsing import LONGEST_EXCERPT, Submission, unpack
from daemon.engine.planner import Search
from daemon.engine.request_handler import refusal
from daemon.service.inbox import (
    ConnectionLost,
    ConnectionReady,
    DaemonAlert,
    InboxItem,
    IncomingMessage,
    PublishResult,
    TaskEnded,
    TimerTick,
)
from daemon.service.relay import OutboxRelay
from daemon.service.request_queue import RequestQueue
from daemon.service.searches import SearchScheduler
from daemon.service.shops import ShopEngines
from daemon.service.workers import Spawn, Workers, spawn_thread
from daemon.store import Store
from daemon.web.access import HttpError
from daemon.web.calls import EngineQuery, HttpPost, Reply

log = logging.getLogger(__name__)


class EventProcessor:
    """Applies the items of the inbox to the shops, replans them, and sends what they publish.

    It never waits, and starts threads only through `spawn`, so a test can crash it between any two steps. If a
    transaction raises StoreUnavailable, nothing of it has happened, and the next call of `handle` takes up its items.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        notify: Callable[[InboxItem], None],
        on_commit: Callable[[list[Message]], None],
        spawn: Spawn = spawn_thread,
        heartbeat: Callable[[], None] = lambda: None,
    ) -> None:
        """Loads the shops from the store.

        Args:
            config: The config in force.
            store: The open store.
            notify: Puts an item into the inbox, from any thread.
            on_commit: Is given the messages of each transaction once that is committed.
            spawn: Runs a search or a request off the loop.
            heartbeat: Is called at each event and request, so that a long message is not taken for a hang.
        """
        self._config = config
        self._store = store
        self._heartbeat = heartbeat
        self.shops = ShopEngines(config, store, on_commit)
        self.relay = OutboxRelay(store.outbox, config, notify)
        self._searches = SearchScheduler(Workers(os.cpu_count() or 1, notify, spawn))
        self._request_queue = RequestQueue(Workers(1, notify, spawn), self.shops.budget)
        self.workers = (self._searches.workers, self._request_queue.workers)
        #: Whether the broker should know the session. A shop that needs a repair at the start has been online before.
        self._had_session = self.needs_repair
        #: The searches that have ended. They wait for `replan`, since settling one takes a repair.
        self._ended_searches: list[TaskEnded] = []
        #: The replies to HTTP clients that wait for the commit, each with its value.
        self._pending_replies: list[tuple[Reply, object]] = []
        #: The items that no committed transaction has handled yet.
        self.pending_items: list[InboxItem] = [TimerTick(name, refresh=True) for name in config.shops]

    @property
    def needs_repair(self) -> bool:
        """Returns whether any shop's plan is out of date."""
        return any(engine.planner.stale for engine in self.shops.engines.values())

    def reconfigure(self, config: Config) -> list[str]:
        """Switches to a reloaded config, and returns the names of the shops that are new or changed.

        Raises ConfigError, and keeps the old config, if a shop's settings do not fit what the store holds.
        """
        # A changed calendar takes over at the shop's time, so that has to be up to date.
        self.handle(self._clock_ticks())
        changed = self.shops.reconfigure(config)
        self._config = config
        self.relay.reconfigure(config)
        self.pending_items += [TimerTick(name, refresh=True) for name in changed]
        with self._store.transaction():
            for name in config.shops:
                self._store.outbox.repost_retained(name)
        return changed

    def handle(self, items: list[InboxItem]) -> None:
        """Applies the items in one transaction, and then acknowledges them, replies, and sends the outbox."""
        self.pending_items += items
        for workers in self.workers:
            self.pending_items += workers.overdue()
        self._commit_pending()
        committed = self.pending_items
        self.pending_items = []
        self.relay.finished_ids = []
        for item in committed:
            if isinstance(item, ConnectionReady):
                self._had_session = True
            elif isinstance(item, IncomingMessage):
                item.acknowledge()
        for reply, value in self._pending_replies:
            reply(value)
        self._request_queue.start_submitted()
        self._send()

    def replan(self) -> None:
        """Settles the searches that have ended, repairs each plan that is out of date, and starts new searches."""
        while self._ended_searches:
            self._conclude_search(self._ended_searches.pop(0))
        for name in self._config.shops:
            if self.shops.engines[name].planner.stale:
                # This interrupts the shop's search, so that the repair has the cores to itself.
                self._searches.start_or_interrupt(self.shops.engines[name])
                with self.shops.transaction():
                    self.shops.attempt(name, ShopEngine.repair, _report_planning_fault)
                self._send()
            self._searches.start_or_interrupt(self.shops.engines[name])

    def _commit_pending(self) -> None:
        # A transaction that has failed may have left replies and requests behind.
        self._pending_replies = []
        self._request_queue.drop_submitted()
        has_messages = any(isinstance(item, IncomingMessage | HttpPost) for item in self.pending_items)
        ticks = self._clock_ticks() if has_messages else []
        with self.shops.transaction():
            for item in ticks + self.pending_items:
                self._apply(item)
            self._store.outbox.confirm(self.relay.finished_ids)

    def _clock_ticks(self) -> list[InboxItem]:
        """Returns the items that bring each shop's time up to date without forcing a replan."""
        return [TimerTick(name, refresh=False) for name in self._config.shops]

    def _conclude_search(self, ended: TaskEnded) -> None:
        engine = self._searches.release(ended)
        if engine is None or self.shops.engines.get(engine.name) is not engine:
            return
        with self.shops.transaction():
            self.shops.attempt(engine.name, partial(self._searches.conclude, ended=ended), _report_planning_fault)
        self._send()

    def _send(self) -> None:
        with self._store.transaction():
            self.relay.send()

    def _apply(self, item: InboxItem) -> None:
        engines = self.shops.engines
        match item:
            case PublishResult():
                self.relay.on_result(item)
            case IncomingMessage():
                self._receive(item)
            case HttpPost() | EngineQuery() if item.shop not in engines:
                item.reply(HttpError(404, "unknown_shop", "the shop has just been taken out of the config"))
            case HttpPost(channel="events"):
                receipts = self._take_events(item.shop, item, retained=False)
                self._pending_replies.append((item.reply, receipts))
            case HttpPost():
                self._take_posted_request(item)
            case EngineQuery():
                self.shops.attempt(item.shop, partial(_answer_query, item), partial(_fail_query, item))
            case TimerTick(shop=shop, refresh=refresh) if shop in engines:
                self.shops.attempt(shop, lambda engine: engine.tick(time.time(), refresh), _report_planning_fault)
            case TaskEnded(task=Search()):
                self._ended_searches.append(item)
            case TaskEnded():
                self.shops.post(self._request_queue.conclude(item))
            case DaemonAlert():
                self._post_alert(item)
            case ConnectionReady():
                self._go_online(item)
            case ConnectionLost():
                self.relay.on_connection_lost(item)

    def _post_alert(self, alert: DaemonAlert) -> None:
        engines = [engine for engine in self.shops.engines.values() if alert.shop in (None, engine.name)]
        self.shops.post([engine.alert(alert.code, alert.message) for engine in engines])

    def _receive(self, message: IncomingMessage) -> None:
        if not message.payload:  # an empty message clears a retained one
            return
        shop = message.address.shop
        if shop not in self.shops.engines:
            self._keep_for_removed_shop(message)
        elif message.address.channel == "requests":
            self._take_requests(shop, self._unpack(shop, message), reply=None)
        else:
            self._take_events(shop, message, message.retained)

    def _keep_for_removed_shop(self, message: IncomingMessage) -> None:
        """Stores events that were still waiting for a shop which has left the config, among its rejections.

        They get no receipt, since another daemon may have taken over the shop and answer the same message.
        """
        if message.address.channel != "events":
            return
        shop = message.address.shop
        error = Error(code="wrong_shop", message=f"the shop {show(shop)} is no longer in this daemon's config")
        receipt = Receipt(id=None, source=None, seq=None, status="rejected", error=error)
        excerpt = message.payload[:LONGEST_EXCERPT].decode(errors="backslashreplace")
        self._store.journal.reject(shop, time.time(), receipt, excerpt, Limits().rejections)
        log.warning("A message has come, but %s; `replan rejected` shows it", error.message, extra={"shop": shop})

    def _take_events(self, shop: str, message: IncomingMessage | HttpPost, retained: bool) -> list[Receipt]:
        """Applies each event in the message, and returns their receipts."""
        receipts = []
        for item in self._unpack(shop, message):
            self._heartbeat()
            posted = self.shops.attempt(shop, partial(_take_event, item, retained), partial(_reject_event, item))
            receipts.append(_own_receipt(posted))
        return receipts

    def _take_posted_request(self, post: HttpPost) -> None:
        items = self._unpack(post.shop, post)
        if len(items) != 1:
            post.reply(HttpError(400, "invalid_request", f"this holds {len(items)} requests; post one at a time"))
            return
        [request] = items
        if isinstance(request, dict) and request.get("id") is None:
            request["id"] = uuid.uuid4().hex[:12]
        for refused in self._take_requests(post.shop, items, post.reply):
            self._pending_replies.append((post.reply, refused.payload))

    def _take_requests(self, shop: str, items: list[object], reply: Reply | None) -> list[Message]:
        """Queues the requests, and returns the refusals of those that will not be answered."""
        refusals = []
        for item in items:
            self._heartbeat()
            submit = partial(self._request_queue.submit, item=item, reply=reply)
            refusals += self.shops.attempt(shop, submit, partial(_refuse_request, item))
        return refusals

    def _unpack(self, shop: str, message: IncomingMessage | HttpPost) -> list[object]:
        return unpack(message.payload, self._config.shops[shop].limits, message.attributes, self.shops.budget)

    def _go_online(self, connection: ConnectionReady) -> None:
        self.relay.on_connection_ready(connection)
        for name in self._config.shops:
            self._store.outbox.repost_retained(name)
        is_embedded = self._config.mqtt.url.scheme == "embedded"
        if self._had_session and not connection.session_present and not is_embedded:
            message = "The broker had forgotten this daemon's session. Send again any event that has no receipt"
            self._post_alert(DaemonAlert(code="session_lost", message=message))


def _own_receipt(posted: list[Message]) -> Receipt:
    """Returns an event's own receipt, which follows those of the shift ends that its time has passed."""
    for _, payload in posted:
        if isinstance(payload, Receipt) and (payload.source != CALENDAR_SOURCE or payload.error):
            return payload
    raise AssertionError("the engine gives each event a receipt")


# What follows are the actions and fallbacks for `ShopEngines.attempt`.


def _take_event(item: object, retained: bool, engine: ShopEngine) -> list[Message]:
    return engine.take(engine.parse(item, retained))


def _reject_event(item: object, engine: ShopEngine, error: Exception) -> list[Message]:
    return engine.take(Submission.of(item, _internal_error(error), []))


def _refuse_request(item: object, engine: ShopEngine, error: Exception) -> list[Message]:
    return [refusal(engine.name, item, _internal_error(error))]


def _answer_query(query: EngineQuery, engine: ShopEngine) -> list[Message]:
    query.reply(query.read(engine))
    return []


def _fail_query(query: EngineQuery, engine: ShopEngine, error: Exception) -> list[Message]:
    query.reply(HttpError(500, "internal_error", _internal_error(error).message))
    return []


def _report_planning_fault(engine: ShopEngine, error: Exception) -> list[Message]:
    engine.planner.stale = False  # until the next event, or the same fault would be raised again at once
    return [engine.alert("solver_failed", f"Planning raised {error!r:.200}; the last good plan stays in force")]


def _internal_error(error: Exception) -> Rejection:
    return Rejection("internal_error", f"replan raised {error!r:.200}, and changed nothing; report it with the log")
