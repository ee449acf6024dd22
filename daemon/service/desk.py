"""Deals with what is in the inbox: commit first, then acknowledge, then send. It starts no thread and never waits."""

import os
import time
from collections.abc import Callable
from functools import partial

from daemon.contract.config import Config
from daemon.contract.faults import Rejection
from daemon.contract.messages import Receipt, Status
from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.clock import CALENDAR
from daemon.engine.inquiry import refusal
from daemon.engine.parsing import Submission, unpack
from daemon.engine.planner import Search
from daemon.service.courier import Courier
from daemon.service.inbox import Announcement, Confirmed, Delivery, Ended, Item, Lost, Subscribed, Tick
from daemon.service.inquiries import Inquiries
from daemon.service.packet_limit import PacketLimit
from daemon.service.searches import Searches
from daemon.service.shops import Shops
from daemon.service.workers import Spawn, Workers, on_a_thread
from daemon.store import Store
from daemon.web.access import Refused
from daemon.web.calls import Look, Post, Reply


class Desk:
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
        self._limit = PacketLimit(config.mqtt.max_packet_size, tell)
        self.courier = Courier(store.outbox, config.topics, self._limit)
        self._searches = Searches(Workers(os.cpu_count() or 1, tell, spawn))
        self._inquiries = Inquiries(Workers(1, tell, spawn))
        self.workers = self._searches.workers, self._inquiries.workers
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
        self._limit.reset(config.mqtt.max_packet_size)
        self.unfinished += [Tick(name, refresh=True) for name in changed]
        with self._store.transaction():
            for name in config.shops:
                self._store.outbox.repost_retained(name)
        return changed

    def handle(self, items: list[Item]) -> None:
        self.unfinished += [*items, *(ended for workers in self.workers for ended in workers.overdue())]
        heard, self._replies = any(isinstance(item, Delivery | Post) for item in self.unfinished), []
        with self.shops.transaction():
            for item in [Tick(name, refresh=False) for name in self._config.shops if heard] + self.unfinished:
                self._react(item)
            self._store.outbox.confirm(self.courier.done)
        items, self.unfinished, self.courier.done = self.unfinished, [], []
        for item in items:
            if isinstance(item, Subscribed):
                self._had_session = True
            elif isinstance(item, Delivery):
                item.acknowledge()
        for reply, value in self._replies:
            reply(value)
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
            self.courier.send()

    def _react(self, item: Item) -> None:
        shops, engines = self.shops, self.shops.engines
        match item:
            case Confirmed(mid):
                self.courier.confirm(mid)
            case Delivery():
                self._receive(item)
            case Post(name, _, _, reply) | Look(name, _, reply) if name not in engines:
                reply(Refused(404, "unknown_shop", "the shop has just been taken out of the config"))
            case Post(name, "events", payload, reply):
                self._replies.append((reply, self._take_events(name, payload, retained=False)))
            case Post(name, _, payload, reply):
                self._replies += [(reply, refused.payload) for refused in self._take_requests(name, payload, reply)]
            case Look():
                shops.attempt(item.shop, partial(_show, item), partial(_unseen, item))
            case Tick(name, refresh) if name in engines:
                shops.attempt(name, lambda engine: engine.tick(time.time(), refresh), _planning_failed)
            case Ended(Search()):
                self._ended.append(item)
            case Ended():
                shops.post(self._inquiries.conclude(item))
            case Announcement(code, message, name):
                shops.post([e.alert(code, message) for e in engines.values() if name in (None, e.name)])
            case Subscribed():
                self._go_online(item)
            case Lost():
                self.courier.connect(None)

    def _receive(self, delivery: Delivery) -> None:
        name, *below = self._config.topics.levels(delivery.topic)
        # An old session may still bring another shop's events. An empty message clears a retained one.
        if not delivery.payload or name not in self.shops.engines:
            return
        if below == ["requests"]:
            self._take_requests(name, delivery.payload, None)
        else:
            self._take_events(name, delivery.payload, delivery.retained)

    def _take_events(self, name: str, payload: bytes, retained: bool) -> list[Receipt]:
        """Each one's receipt, which follows those of the shift ends that it passes."""
        found = []
        for item in unpack(payload, self._config.shops[name].limits):
            self._beat()
            sent = self.shops.attempt(name, partial(_take, item, retained), partial(_untakeable, item))
            found.append(next(r for _, r in sent if isinstance(r, Receipt) and (r.source != CALENDAR or r.error)))
        return found

    def _take_requests(self, name: str, payload: bytes, reply: Reply | None) -> list[Message]:
        """The refusals of those that will not be answered."""
        refusals = []
        for item in unpack(payload, self._config.shops[name].limits):
            self._beat()
            submit = partial(self._inquiries.submit, item=item, reply=reply)
            refusals += self.shops.attempt(name, submit, partial(_unanswerable, item))
        return refusals

    def _go_online(self, news: Subscribed) -> None:
        config = self._config
        self.courier.connect(news.publish)
        for name in config.shops:
            self._store.outbox.repost_retained(name)
        news.publish(config.topics.status(config.name), Status(state="online").model_dump_json().encode(), True)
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
