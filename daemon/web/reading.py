"""The API's routes that only read. They run on the server's threads, from the store and the board."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TypeVar

from pydantic import BaseModel
from sqlite_utils import Database
from starlette.datastructures import QueryParams

from daemon.contract.api import FeedItem, Floor, Moves, ShopSummary
from daemon.contract.config import Config
from daemon.contract.faults import Rejection, show, suggest
from daemon.contract.messages import Promise
from daemon.contract.requests import Capacity
from daemon.contract.topics import Address, Channel
from daemon.contract.values import DAY, LONGEST_DURATION, parse_id, parse_instant, unit_name
from daemon.engine.advice import advise
from daemon.engine.parsing import validated
from daemon.engine.request_handler import refusal
from daemon.store import StoreError, extracts
from daemon.store.changes import ChangeTable
from daemon.store.files import reading
from daemon.web.access import Refused
from daemon.web.feed import feed
from daemon.web.floors import floor, resources_of
from daemon.web.plan_cache import PlanCache

T = TypeVar("T")
#: Advice takes a core for a moment, so it is worked out for one reader at a time.
_ADVISING = threading.Lock()


class ShopReader:
    """For one request."""

    def __init__(self, config: Config, plan_cache: PlanCache, name: str, query: QueryParams) -> None:
        if name not in config.shops:
            raise Refused(404, "unknown_shop", f"no shop {show(name)}; {suggest(name, config.shops)}")
        self.name, self.settings, self.plan_cache = name, config.shops[name], plan_cache.shops[name]
        self._path, self._query = config.store, query

    @cached_property
    def summary(self) -> ShopSummary:
        settings, revision, plan = self.settings, self.plan_cache.revision, self.plan_cache.plan
        chances = (promise.promise_probability or 0 for promise in plan.promises if not promise.held) if plan else ()
        return ShopSummary(
            name=self.name,
            kind=settings.kind,
            timezone=settings.timezone.key,
            time_unit=unit_name(settings.time_unit),
            promise_level=settings.promise_level,
            now=int(time.time()) if settings.clock == "wall" else plan and plan.as_of,
            version=plan and plan.version,
            promises_at_risk=sum(chance < settings.doubtful for chance in chances),
            revision=revision,
        )

    def plan(self) -> str:
        context = "brief" in self._query and self.parameter("brief", _flag)
        return self._retained("plan", leave_out=("operations", "production") if context else ())

    def record(self) -> str:
        return self._retained("record")

    def dispatch(self) -> str:
        machine = self.parameter("machine", parse_id)
        known = [resource.name for resource in resources_of(self.settings)]
        if machine not in known:
            raise Refused(404, "unknown_machine", f"no machine {show(machine)}; {suggest(machine, known)}")
        return self._retained("dispatch", machine)

    def promises(self) -> list[Promise]:
        """The plan's have the latest odds, which are published only when they have changed enough."""
        with self._store() as db:
            closed = extracts.closed_promises(db, self.name)
        over, plan = {promise.order for promise in closed}, self.plan_cache.plan
        return [promise for promise in (plan.promises if plan else ()) if promise.order not in over] + closed

    def floor(self) -> Floor:
        instant = partial(parse_instant, zone=self.settings.timezone)
        deadline = partial(instant, end_of_day=True)
        start = self.parameter("from", instant) if "from" in self._query else self.summary.now or time.time()
        end = self.parameter("until", deadline) if "until" in self._query else start + 7 * DAY
        return floor(self.settings, start, max(start, min(end, start + LONGEST_DURATION)))

    def moves(self) -> Moves:
        with self._store() as db:
            return next(iter(ChangeTable(db).latest(self.name, Moves)), Moves(version=None, as_of=None, moves=[]))

    def events(self) -> list[FeedItem]:
        with self._store() as db:
            return feed(db, self.name, self.settings.kind)

    def capacity(self) -> BaseModel | None:
        settings, item = self.settings, {"type": "capacity", "id": "capacity", "demand": self._query.get("demand", 1)}
        try:
            request = validated(Capacity, item, settings, [], "invalid_request")
        except Rejection as rejection:
            raise Refused(400, rejection.code, rejection.message) from None
        with _ADVISING:
            with self._store() as db:
                history, learned = extracts.history(db, self.name, settings.kind), extracts.learned(db, self.name)
            try:
                return advise(self.name, settings, request, history, learned)
            except Rejection as rejection:
                return refusal(self.name, item, rejection).payload

    def parameter(self, name: str, parse: Callable[[str], T]) -> T:
        if name not in self._query:
            raise Refused(400, "invalid_request", f"{name}: missing; add it, like ?{name}=...")
        try:
            return parse(self._query[name])
        except ValueError as error:
            raise Refused(400, "invalid_request", f"{name}: {error}") from None

    def _retained(self, channel: Channel, key: str = "", leave_out: tuple[str, ...] = ()) -> str:
        with self._store() as db:
            if text := extracts.retained(db, Address(self.name, channel, key), leave_out):
                return text
        raise Refused(404, "no_plan", f"{self.name} has no plan yet; send it an event")

    @contextmanager
    def _store(self) -> Iterator[Database]:
        try:
            with reading(self._path) as db:
                yield db
        except StoreError:
            raise Refused(503, "store_unavailable", "the store cannot be read; see the daemon's log") from None


def _flag(text: str) -> bool:
    """A name without a value is true."""
    if text.lower() not in ("true", "1", "", "false", "0"):
        raise ValueError(f"{show(text)} will not do; write true or false")
    return text.lower() not in ("false", "0")
