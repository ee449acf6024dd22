"""The real event processor, engine and store, against a model of a broker, with every fault placed by a seed."""

import itertools
import json
import random
import sqlite3
from collections import defaultdict, deque
from contextlib import contextmanager, suppress

import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, completed, down, event, order
from daemon.contract.config import parse_config
from daemon.contract.topics import Address
from daemon.engine.publisher import Publisher
from daemon.service.event_processor import EventProcessor
from daemon.service.inbox import ConnectionLost, ConnectionReady, IncomingMessage, PublishResult
from daemon.shops.assembly.shop import AssemblyShop
from daemon.shops.assembly.snapshot import AssemblySnapshot
from daemon.store import Store, StoreUnavailable
from tests.support.shop import waiting

FLOW = {"kind": "flow", "machines": None, "start": at(0), "cycle": 24, "horizon": 3, "progress": "reported"}
FLOW |= {"groups": {"g": {"machines": 1}}, "products": {"p": {"route": [{"group": "g", "duration": 1}]}}}
CONFIG = parse_config(shop_table(solve_iterations=2) + shop_table("flow", solve_iterations=2, **FLOW))

A = order("A", 40, *ROUTE)
EVENTS = [
    ("test", completed(1, "B", "cut")),
    ("test", A),
    ("test", order("B", 50, *ROUTE)),
    ("test", A),
    ("flow", event("operation.completed", 1, product="p", group="g", quantity=3)),
    ("test", down(2, "mill", until=9)),
]
#: Increments, and the order that takes them.
MORE = [("flow", event("operation.completed", 2, product="p", group="g", quantity=4 << n)) for n in range(4)]
MORE += [("test", order(f"C{n}", 60, ROUTE[0], when=2)) for n in range(4)]


class Crash(BaseException):
    pass


class World:
    """`fault(step)` is called between every two steps, and may raise."""

    def __init__(self, path, events, fault, rng):
        self.path, self.fault, self.rng = path, fault, rng
        self.unsent, self.session, self.retained = deque(events), {}, {}
        self.heard, self.crashes, self._mids = defaultdict(list), 0, itertools.count(1)

    def run(self):
        while True:
            try:
                with Faulty(self.path, self.fault) as store:
                    return self._live(store)
            except (Crash, StoreUnavailable):
                self.crashes += 1

    def _live(self, store):
        self.inbox, jobs, self.connection = [], [], None
        processor = EventProcessor(CONFIG, store, self.inbox.append, lambda messages: None, jobs.append)
        self.connect()
        while (
            self.unsent or self.session or self.inbox or jobs or processor.pending_items or not processor.shops.engines
        ):
            if self.unsent and self.rng.random() < 0.7:
                self.session[mid := next(self._mids)] = self.unsent.popleft()
                self._deliver(mid)
            if jobs and self.rng.random() < 0.6:
                jobs.pop(0)()
            count = self.rng.randint(len(self.inbox) // 2, len(self.inbox)) or 1
            items, self.inbox[:count] = self.inbox[:count], []
            with suppress(StoreUnavailable):
                processor.handle(items)
                processor.replan()
                if not self.inbox and waiting(store):
                    self.inbox.append(PublishResult(0))  # the loop also goes round when nothing comes
                continue
            self.inbox.append(PublishResult(0))

    def connect(self):
        connection = self.connection = object()

        def publish(topic, payload, retain):
            self.fault("publish")
            mid = next(self._mids)
            if connection is self.connection:
                self.heard[topic].append(json.loads(payload or "null"))
                self.retained |= {topic: self.heard[topic][-1]} if retain else {}
                self.inbox.append(PublishResult(mid))
            return mid

        self.inbox += ConnectionLost(), ConnectionReady(publish, True)
        for mid in self.session:
            self._deliver(mid)

    def _deliver(self, mid):
        connection, (shop, item) = self.connection, self.session[mid]

        def acknowledge():
            self.fault("acknowledge")
            if connection is self.connection:
                del self.session[mid]

        self.inbox.append(IncomingMessage(Address(shop, "events"), json.dumps(item).encode(), False, acknowledge))

    def assert_sound(self, events):
        for shop in ("test", "flow"):
            own, receipts = [item for name, item in events if name == shop], self.heard[f"replan/{shop}/receipts"]
            accepted = {(r["id"], r["seq"]) for r in receipts if r["status"] == "accepted"}
            assert sorted(name for name, _ in accepted) == sorted({item["id"] for item in own})
            assert {(r["id"], r["seq"]) for r in receipts} == accepted
            plans = self.heard[f"replan/{shop}/plan"]
            assert all(a["version"] < b["version"] or a == b for a, b in itertools.pairwise(plans))
            final = self.retained[f"replan/{shop}/plan"]
            assert (final["stage"], final["seq"]) == ("settled", max(seq for _, seq in accepted))
        assert [row["quantity"] for row in final["production"]] == [
            sum({item["id"]: item["quantity"] for item in own}.values())
        ]
        final, orders = self.retained["replan/test/plan"], {item["order"] for _, item in events if "due" in item}
        assert {promise["order"] for promise in final["promises"]} == orders
        assert [(row["order"], row["operation"]) for row in final["operations"] if row["state"] == "done"] == [
            ("B", "cut")
        ]
        for name in orders:
            assert len({promise["first_promised"] for promise in self.heard[f"replan/test/promises/{name}"]}) == 1
            assert f"replan/test/promises/{name}" in self.retained
        on_saw = [row for row in final["operations"] if row["machine"] == "saw" and row["state"] != "done"]
        assert self.retained["replan/test/dispatch/saw"]["work"] == on_saw


class Faulty(Store):
    def __init__(self, path, fault):
        super().__init__(path)
        self._db.execute("PRAGMA synchronous = OFF")  # no power is cut here
        self._fault = fault

    @contextmanager
    def transaction(self):
        connection = self._db.conn
        outermost, before = not connection.in_transaction, connection.total_changes
        with super().transaction():
            yield
            if writes := connection.total_changes > before:
                self._fault("commit" if outermost else "write")
        if writes and outermost:
            self._fault("committed")


def test_a_crash_between_any_two_steps_loses_and_doubles_nothing(tmp_path):
    kinds = set()
    for place in itertools.count():
        steps = itertools.count()

        def crash(step, steps=steps, place=place):
            if next(steps) == place:
                kinds.add(step)
                raise Crash

        world = World(tmp_path / f"{place}.db", EVENTS, crash, random.Random(1))
        world.run()
        world.assert_sound(EVENTS)
        if not world.crashes:
            break
    assert kinds == {"write", "commit", "committed", "acknowledge", "publish"}


@pytest.mark.parametrize("seed", range(12))
def test_crashes_full_disks_lost_connections_and_failing_searches_in_any_mix(tmp_path, monkeypatch, seed):
    rng, events, improve = random.Random(seed), EVENTS + MORE + MORE[::2], AssemblySnapshot.improve
    rng.shuffle(events)
    budget = iter(range(25))

    def fault(step):
        if rng.random() > 0.06 or next(budget, None) is None:
            return None
        if step in ("write", "commit") and rng.random() < 0.6:
            raise sqlite3.OperationalError("database or disk is full")
        if step in ("publish", "acknowledge") and rng.random() < 0.6:
            if rng.random() < 0.5:
                world.retained.clear()
            return world.connect()
        raise Crash

    monkeypatch.setattr(AssemblySnapshot, "improve", lambda *args: improve(*args) if rng.random() < 0.8 else 1 / 0)
    world = World(tmp_path / "replan.db", events, fault, rng)
    world.run()
    world.assert_sound(events)
    assert next(budget, 25) > 3


def test_an_event_that_trips_replan_is_rejected_and_its_neighbours_count(tmp_path, monkeypatch):
    apply, poison = AssemblyShop.apply, order("poison", 9, *ROUTE)
    monkeypatch.setattr(AssemblyShop, "apply", lambda shop, e: apply(shop, e) or 1 / (e.event.id != poison["id"]))
    world = World(tmp_path / "replan.db", [*EVENTS[:2], ("test", poison), *EVENTS[2:]], str, random.Random(1))
    world.run()
    receipts = world.heard["replan/test/receipts"]
    [refusal] = [receipt for receipt in receipts if receipt["id"] == poison["id"]]
    assert refusal["error"]["code"] == "internal_error"
    receipts.remove(refusal)
    world.assert_sound(EVENTS)


def test_an_order_that_trips_the_planner_can_still_be_cancelled(tmp_path, monkeypatch):
    publish = Publisher.publish
    monkeypatch.setattr(
        Publisher, "publish", lambda *args: 1 / ("poison" not in args[2].order_forecasts) and publish(*args)
    )
    path, events = tmp_path / "replan.db", [*EVENTS, ("test", order("poison", 9, *ROUTE))]
    (first := World(path, events, str, random.Random(1))).run()
    assert first.heard["replan/test/alerts"][-1]["code"] == "solver_failed"
    (second := World(path, [("test", event("order.cancelled", 2, order="poison"))], str, random.Random(1))).run()
    assert [promise["order"] for promise in second.retained["replan/test/plan"]["promises"]] == ["A", "B"]
