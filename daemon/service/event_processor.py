"""Deals with what is in the inbox: commit first, then acknowledge, then send. It starts no thread and never waits."""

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
from daemon.engine.clock import CALENDAR
from daemon.engine.parsing import LONGEST_EXCERPT, Submission, unpack
from daemon.engine.planner import Search
from daemon.engine.request_handler import refusal
from daemon.service.inbox import Announcement, Delivery, Ended, Item, Lost, Outcome, Subscribed, Tick
from daemon.service.relay import OutboxRelay
from daemon.service.request_queue import RequestQueue
from daemon.service.searches import Searches
from daemon.service.shops import Shops
from daemon.service.workers import Spawn, Workers, on_a_thread
from daemon.store import Store
from daemon.web.access import Refused
from daemon.web.calls import Look, Post, Reply

log = logging.getLogger(__name__)


class EventProcessor:
    """If a step raises StoreUnavailable, nothing of it has happened, and the next one takes up its items again."""

    def __init__(
        self,
        config: Config,
        store: Store,
        tell: Callable[[Item], None],
        witness: Callable[[list[Message]], None],
        spawn: Spawn = on_a_thread,
        beat: Callable[[], None] = lambda: None,
    ) -> None:
        """`beat` is called at each event, so that a long message is not taken for a hang."""
        self._beat = beat
        self._config, self._store, self.shops = config, store, Shops(config, store, witness)
        self.relay = OutboxRelay(store.outbox, config, tell)
        self._searches = Searches(Workers(os.cpu_count() or 1, tell, spawn))
        self._request_queue = RequestQueue(Workers(1, tell, spawn), self.shops.budget)
        self.workers = self._searches.workers, self._request_queue.workers
        #: A shop with a past has been online before, so the broker should know the session.
        self._had_session = self.stale
        #: Searches wait for `replan`, since settling one takes a repair.
        self._ended: list[Ended] = []
        #: These wait for the commit.
        self._replies: list[tuple[Reply, object]] = []
        self.unfinished: list[Item] = [Tick(name, refresh=True) for name in config.shops]

    @property
    def stale(self) -> bool:
        return any(engine.planner.stale for engine in self.shops.engines.values())

    def reconfigure(self, config: Config) -> list[str]:
        # A changed calendar takes over at the shop's time, so that has to be up to date.
        self.handle([Tick(name, refresh=False) for name in self._config.shops])
        changed = self.shops.reconfigure(config)
        self._config = config
        self.relay.reconfigure(config)
        self.unfinished += [Tick(name, refresh=True) for name in changed]
        with self._store.transaction():
            for name in config.shops:
                self._store.outbox.repost_retained(name)
        return changed

    def handle(self, items: list[Item]) -> None:
        self.unfinished += [*items, *(ended for workers in self.workers for ended in workers.overdue())]
        heard, self._replies = any(isinstance(item, Delivery | Post) for item in self.unfinished), []
        self._request_queue.drop_submitted()
        with self.shops.transaction():
            for item in [Tick(name, refresh=False) for name in self._config.shops if heard] + self.unfinished:
                self._react(item)
            self._store.outbox.confirm(self.relay.done)
        items, self.unfinished, self.relay.done = self.unfinished, [], []
        for item in items:
            if isinstance(item, Subscribed):
                self._had_session = True
            elif isinstance(item, Delivery):
                item.acknowledge()
        for reply, value in self._replies:
            reply(value)
        self._request_queue.start_submitted()
        self._send()

    def replan(self) -> None:
        while self._ended:
            self._conclude(self._ended.pop(0))
        for name in self._config.shops:
            if self.shops.engines[name].planner.stale:
                self._searches.attend(self.shops.engines[name])  # so that the repair has the cores to itself
                with self.shops.transaction():
                    self.shops.attempt(name, ShopEngine.repair, _planning_failed)
                self._send()
            self._searches.attend(self.shops.engines[name])

    def _conclude(self, ended: Ended) -> None:
        if (engine := self._searches.claim(ended)) and self.shops.engines.get(engine.name) is engine:
            with self.shops.transaction():
                self.shops.attempt(engine.name, partial(self._searches.conclude, ended=ended), _planning_failed)
            self._send()

    def _send(self) -> None:
        with self._store.transaction():
            self.relay.send()

    def _react(self, item: Item) -> None:
        shops, engines = self.shops, self.shops.engines
        match item:
            case Outcome():
                self.relay.settle(item)
            case Delivery():
                self._receive(item)
            case Post(name, reply=reply) | Look(name, reply=reply) if name not in engines:
                reply(Refused(404, "unknown_shop", "the shop has just been taken out of the config"))
            case Post(name, "events", reply=reply):
                self._replies.append((reply, self._take_events(name, item, retained=False)))
            case Post():
                self._take_posted_request(item)
            case Look():
                shops.attempt(item.shop, partial(_show, item), partial(_unseen, item))
            case Tick(name, refresh) if name in engines:
                shops.attempt(name, lambda engine: engine.tick(time.time(), refresh), _planning_failed)
            case Ended(Search()):
                self._ended.append(item)
            case Ended():
                shops.post(self._request_queue.conclude(item))
            case Announcement(code, message, name):
                shops.post([e.alert(code, message) for e in engines.values() if name in (None, e.name)])
            case Subscribed():
                self._go_online(item)
            case Lost():
                self.relay.lost(item)

    def _receive(self, delivery: Delivery) -> None:
        name, channel, _ = delivery.address
        if not delivery.payload:  # an empty message clears a retained one
            return
        if name not in self.shops.engines:
            self._keep_for_removed_shop(delivery)
        elif channel == "requests":
            self._take_requests(name, self._unpack(name, delivery), None)
        else:
            self._take_events(name, delivery, delivery.retained)

    def _keep_for_removed_shop(self, delivery: Delivery) -> None:
        """Stores a message that was still waiting for a shop which has left the config, among its rejections.

        It gets no receipt, since another daemon may have the shop now and answer the same message.
        """
        name, channel, _ = delivery.address
        if channel == "events":
            error = Error(code="wrong_shop", message=f"the shop {show(name)} is no longer in this daemon's config")
            receipt = Receipt(id=None, source=None, seq=None, status="rejected", error=error)
            text = delivery.payload[:LONGEST_EXCERPT].decode(errors="backslashreplace")
            self._store.journal.reject(name, time.time(), receipt, text, Limits().rejections)
            log.warning("A message has come, but %s; `replan rejected` shows it", error.message, extra={"shop": name})

    def _take_events(self, name: str, message: Delivery | Post, retained: bool) -> list[Receipt]:
        """Each one's receipt, which follows those of the shift ends that it passes."""
        found = []
        for item in self._unpack(name, message):
            self._beat()
            sent = self.shops.attempt(name, partial(_take, item, retained), partial(_untakeable, item))
            found.append(next(r for _, r in sent if isinstance(r, Receipt) and (r.source != CALENDAR or r.error)))
        return found

    def _take_posted_request(self, post: Post) -> None:
        if len(items := self._unpack(post.shop, post)) != 1:
            post.reply(Refused(400, "invalid_request", f"this holds {len(items)} requests; post one at a time"))
            return
        if isinstance(items[0], dict) and items[0].get("id") is None:
            items[0]["id"] = uuid.uuid4().hex[:12]
        self._replies += [
            (post.reply, refused.payload) for refused in self._take_requests(post.shop, items, post.reply)
        ]

    def _unpack(self, name: str, message: Delivery | Post) -> list[object]:
        return unpack(message.payload, self._config.shops[name].limits, message.attributes, self.shops.budget)

    def _take_requests(self, name: str, items: list[object], reply: Reply | None) -> list[Message]:
        """The refusals of those that will not be answered."""
        refusals = []
        for item in items:
            self._beat()
            submit = partial(self._request_queue.submit, item=item, reply=reply)
            refusals += self.shops.attempt(name, submit, partial(_unanswerable, item))
        return refusals

    def _go_online(self, news: Subscribed) -> None:
        config = self._config
        self.relay.connected(news)
        for name in config.shops:
            self._store.outbox.repost_retained(name)
        if self._had_session and not news.session_present and config.mqtt.url.scheme != "embedded":
            loss = "The broker had forgotten this daemon's session. Send again any event that has no receipt"
            self._react(Announcement("session_lost", loss))


def _take(item: object, retained: bool, engine: ShopEngine) -> list[Message]:
    return engine.take(engine.parse(item, retained))


def _fault(error: Exception) -> Rejection:
    return Rejection("internal_error", f"replan raised {error!r:.200}, and changed nothing; report it with the log")


def _untakeable(item: object, engine: ShopEngine, error: Exception) -> list[Message]:
    return engine.take(Submission.of(item, _fault(error), []))


def _unanswerable(item: object, engine: ShopEngine, error: Exception) -> list[Message]:
    return [refusal(engine.name, item, _fault(error))]


def _show(look: Look, engine: ShopEngine) -> list[Message]:
    look.reply(look.see(engine))
    return []


def _unseen(look: Look, engine: ShopEngine, error: Exception) -> list[Message]:
    look.reply(Refused(500, "internal_error", _fault(error).message))
    return []


def _planning_failed(engine: ShopEngine, error: Exception) -> list[Message]:
    engine.planner.stale = False  # until there is news, or the same would happen at once
    return [engine.alert("solver_failed", f"Planning raised {error!r:.200}; the last good plan stays in force")]
