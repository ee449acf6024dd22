"""Answers the API's routes that only read. They run on the server's threads, from the store and the plan cache."""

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
from daemon.web.access import HttpError
from daemon.web.feed import build_feed
from daemon.web.floor import describe_floor, resources_of
from daemon.web.plan_cache import PlanCache
from daemon.web.risk import count_at_risk

T = TypeVar("T")
#: The floor's working time is given for this many seconds, unless the query says until when.
DEFAULT_FLOOR_SPAN = 7 * DAY
#: Capacity advice takes a core for a moment, so it is worked out for one reader at a time.
_ADVICE_LOCK = threading.Lock()


class ShopReader:
    """Reads about one shop for one HTTP request.

    The methods that are named after routes return the response's body, and raise HttpError if they cannot.
    """

    def __init__(self, config: Config, plan_cache: PlanCache, name: str, query: QueryParams) -> None:
        """Takes the shop's name and the request's query. Raises HttpError if the config has no such shop."""
        if name not in config.shops:
            raise HttpError(404, "unknown_shop", f"no shop {show(name)}; {suggest(name, config.shops)}")
        self.name = name
        self.settings = config.shops[name]
        self._cached = plan_cache.shops[name]
        self._store_path = config.store
        self._query = query

    @cached_property
    def summary(self) -> ShopSummary:
        """Returns what the page polls for. It needs no access to the store."""
        settings = self.settings
        revision = self._cached.revision  # read first, so that an old plan is never given with a new revision
        plan = self._cached.plan
        event_time = plan.as_of if plan else None
        return ShopSummary(
            name=self.name,
            kind=settings.kind,
            timezone=settings.timezone.key,
            time_unit=unit_name(settings.time_unit),
            time_unit_seconds=settings.time_unit,
            promise_level=settings.promise_level,
            at_risk_below=settings.at_risk_below,
            now=int(time.time()) if settings.clock == "wall" else event_time,
            version=plan.version if plan else None,
            promises_at_risk=count_at_risk(plan.promises, settings) if plan else 0,
            revision=revision,
        )

    def plan(self) -> str:
        """Returns the plan in force as JSON. With `brief` in the query, its operations or production are left empty."""
        is_brief = "brief" in self._query and self.parameter("brief", _parse_flag)
        return self._retained("plan", leave_out=("operations", "production") if is_brief else ())

    def record(self) -> str:
        """Returns the record of how promises have been kept, as JSON."""
        return self._retained("record")

    def dispatch(self) -> str:
        """Returns the dispatch list of the query's `machine`, as JSON."""
        machine = self.parameter("machine", parse_id)
        known = [resource.name for resource in resources_of(self.settings)]
        if machine not in known:
            raise HttpError(404, "unknown_machine", f"no machine {show(machine)}; {suggest(machine, known)}")
        return self._retained("dispatch", machine)

    def promises(self) -> list[Promise]:
        """Returns the open promises, and then those that have closed lately.

        The open ones come from the plan, which has the latest odds. A promise's own topic gets those only when they
        have changed enough.
        """
        with self._store() as db:
            closed = extracts.closed_promises(db, self.name)
        closed_orders = {promise.order for promise in closed}
        plan = self._cached.plan
        planned = plan.promises if plan else []
        return [promise for promise in planned if promise.order not in closed_orders] + closed

    def floor(self) -> Floor:
        """Returns the resources and products, with the working time between the query's `from` and `until`."""
        zone = self.settings.timezone
        if "from" in self._query:
            start = self.parameter("from", partial(parse_instant, zone=zone))
        else:
            start = self.summary.now or time.time()
        if "until" in self._query:
            end = self.parameter("until", partial(parse_instant, zone=zone, end_of_day=True))
        else:
            end = start + DEFAULT_FLOOR_SPAN
        end = max(start, min(end, start + LONGEST_DURATION))
        return describe_floor(self.settings, start, end)

    def moves(self) -> Moves:
        """Returns where work was before the last replan that moved any. It is empty if none has."""
        with self._store() as db:
            return next(iter(ChangeTable(db).latest(self.name, Moves)), Moves(version=None, as_of=None, moves=[]))

    def events(self) -> list[FeedItem]:
        """Returns the latest events, rejections and alerts, the newest first."""
        with self._store() as db:
            return build_feed(db, self.name, self.settings.kind)

    def capacity(self) -> BaseModel | None:
        """Returns capacity advice for the query's `demand`, or a refusal if the shop's history allows none."""
        item = {"type": "capacity", "id": "capacity", "demand": self._query.get("demand", 1)}
        try:
            request = validated(Capacity, item, self.settings, [], "invalid_request")
        except Rejection as rejection:
            raise HttpError(400, rejection.code, rejection.message) from None
        with _ADVICE_LOCK:
            with self._store() as db:
                history = extracts.history(db, self.name, self.settings.kind)
                learned = extracts.learned(db, self.name)
            try:
                return advise(self.name, self.settings, request, history, learned)
            except Rejection as rejection:
                return refusal(self.name, item, rejection).payload

    def parameter(self, name: str, parse: Callable[[str], T]) -> T:
        """Returns a query parameter as `parse` reads it. Raises HttpError if it is missing or cannot be read."""
        if name not in self._query:
            raise HttpError(400, "invalid_request", f"{name}: missing; add it, like ?{name}=...")
        try:
            return parse(self._query[name])
        except ValueError as error:
            raise HttpError(400, "invalid_request", f"{name}: {error}") from None

    def _retained(self, channel: Channel, key: str = "", leave_out: tuple[str, ...] = ()) -> str:
        """Returns the JSON of one of the shop's retained topics, with the lists in `leave_out` emptied."""
        with self._store() as db:
            text = extracts.retained(db, Address(self.name, channel, key), leave_out)
        if not text:
            raise HttpError(404, "no_plan", f"{self.name} has no plan yet; send it an event")
        return text

    @contextmanager
    def _store(self) -> Iterator[Database]:
        try:
            with reading(self._store_path) as db:
                yield db
        except StoreError:
            raise HttpError(503, "store_unavailable", "the store cannot be read; see the daemon's log") from None


def _parse_flag(text: str) -> bool:
    """Reads a query parameter as true or false. A name without a value is true."""
    if text.lower() in ("true", "1", ""):
        return True
    if text.lower() in ("false", "0"):
        return False
    raise ValueError(f"{show(text)} will not do; write true or false")
