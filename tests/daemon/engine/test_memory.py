"""The reckoning of memory. `python -m benchmarks.memory` tries its figures on a real daemon."""

import itertools
import json

import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import changed, completed, event, op, order, progress, tick
from daemon.contract.config import ConfigError, parse_config
from daemon.contract.settings import Limits
from daemon.engine import Engine
from daemon.engine.memory import MemoryBudget
from daemon.engine.parsing import unpack
from daemon.service.host_memory import RESERVE, HostMemory, cgroup_limit
from daemon.service.request_queue import RequestQueue
from daemon.service.workers import Workers
from daemon.store import Store
from tests.support.shop import retracted

STEPS = [op(n, "saw", 1) for n in range(10)]
CONFIG = parse_config(shop_table(solve_iterations=2, keep_closed=24, keep_parked=24) + shop_table("other"))


class Plant:
    def __init__(self, limit=2_000_000, store=None):
        self.store = store or Store()
        self.budget = MemoryBudget(limit)
        self.engines = Engine(CONFIG, self.store.journal, self.budget).shops

    def fault(self, item, shop="test"):
        """The error of its receipt, if there is one."""
        engine = self.engines[shop]
        return next(receipt for _, receipt in engine.take(engine.parse(item)) if receipt.id == item["id"]).error

    def fill(self, make):
        """Returns how many were taken, and the first refusal."""
        faults = (self.fault(make(n)) for n in itertools.count())
        return next((taken, fault) for taken, fault in enumerate(faults) if fault)

    def settle(self):
        self.store.outbox.post(self.engines["test"].settle())


def test_a_full_daemon_refuses_new_work_in_any_shop_but_takes_reports_and_has_room_again_once_orders_close():
    plant = Plant()
    taken, fault = plant.fill(lambda n: order(f"o{n}", 99, *STEPS))
    assert (taken > 3, fault.code, "max_memory" in fault.message) == (True, "shop_full", True)
    assert plant.fault(order("B", 99, *STEPS), "other").code == "shop_full"
    assert (
        plant.fault(changed(0, "o0", operations=[*STEPS, *(op(n, "saw", 1) for n in range(10, 30))])).code
        == "shop_full"
    )
    assert [plant.fault(item) for item in (completed(0, "o0", "0"), changed(0, "o1", tardiness_cost=2))] == [None] * 2
    cancelled = [event("order.cancelled", 0, order=f"o{n}") for n in range(3)]
    assert list(map(plant.fault, cancelled)) == [None] * 3
    plant.settle()
    assert plant.fill(lambda n: order(f"p{n}", 99, *STEPS))[0] >= 2
    assert plant.fill(lambda n: retracted(0, cancelled[n]))[1].code == "shop_full"
    assert plant.budget.used <= plant.budget.limit


def test_an_order_can_be_cancelled_even_when_reports_have_filled_all_the_memory():
    plant = Plant(limit=300_000)
    plant.fault(order("A", 99, *ROUTE))
    assert plant.fill(lambda n: progress(0, "A", "cut", remaining=1 + n))[1].code == "shop_full"
    assert plant.fault(event("order.cancelled", 0, order="A")) is None


@pytest.mark.parametrize(("name", "words"), [("unknown", "send those orders first"), ("A", "send only what changes")])
def test_neither_parked_events_nor_one_orders_changes_crowd_out_new_orders(name, words):
    plant = Plant()
    plant.fault(order("A", 99, *STEPS))
    taken, fault = plant.fill(lambda _: changed(0, name, operations=STEPS))
    assert (taken > 10, fault.code, words in fault.message) == (True, "shop_full", True)
    assert plant.fault(order("B", 99, *STEPS)) is None


def test_a_restart_estimates_the_same_and_all_is_given_back_once_everything_is_retired():
    plant = Plant()
    wrong = event("order.cancelled", 1, order="A")
    history = [completed(0, "A", "cut"), order("A", 99, *ROUTE), order("B", 99, *STEPS), completed(0, "never", "cut")]
    history += [
        changed(1, "B", operations=STEPS[:2]),
        wrong,
        retracted(1, wrong),
        event("order.delivered", 2, order="B"),
    ]
    assert list(map(plant.fault, history)) == [None] * len(history)
    plant.settle()
    assert Plant(store=plant.store).budget.used == plant.budget.used > 100_000
    for item in (event("order.delivered", 3, order="A"), tick(50), tick(100)):
        plant.fault(item)
        plant.settle()
    assert (plant.budget.used < 5000, plant.engines["test"].parked) == (True, 0)


def test_a_message_that_there_is_no_room_to_read_is_refused_unread():
    payload = json.dumps([{}] * 40_000).encode()
    assert len(unpack(payload, Limits(), budget=MemoryBudget(100_000_000))) == 40_000
    [rejection] = unpack(payload, Limits(), budget=MemoryBudget(10_000_000))
    assert (rejection.code, "send it in smaller parts" in rejection.message) == ("too_large", True)


def test_a_request_holds_its_memory_until_it_is_answered_and_is_refused_if_there_is_too_little():
    plant = Plant(limit=1_000_000)
    ended = []
    jobs = []
    request_queue = RequestQueue(Workers(1, ended.append, jobs.append), plant.budget)
    engine = plant.engines["test"]
    plant.fault(order("A", 99, *STEPS))
    [refusal] = request_queue.submit(
        engine, {"type": "quote", "id": "q", "due": "2027-02-01", "operations": STEPS}, None
    )
    assert refusal.payload.error.code == "too_large"
    idle = plant.budget.used
    assert request_queue.submit(engine, {"type": "what_if", "id": "w", "events": [tick(0)]}, None) == []
    request_queue.start_submitted()
    assert plant.budget.used > 2 * idle
    jobs.pop()()
    assert (request_queue.conclude(ended.pop())[0].payload.status, plant.budget.used) == ("ok", idle)


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        (
            "0::/system.slice/replan.service",
            {"system.slice/memory.max": 900, "system.slice/replan.service/memory.max": "max"},
            900,
        ),
        ("0::/", {"memory.max": 500}, 500),
        ("5:cpu:/a\n4:memory:/docker/1", {"memory/memory.limit_in_bytes": 700}, 700),
        ("0::/", {}, float("inf")),
    ],
    ids=["systemd", "Docker", "version 1", "none"],
)
def test_the_limit_of_a_control_group_is_found(tmp_path, membership, files, limit):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cgroup_limit(tmp_path / "cgroup", tmp_path) == limit


def test_max_memory_takes_the_place_of_what_the_host_has():
    host = HostMemory()
    assert host.for_shops(10**13) - host.for_shops(10**12) == 9 * 10**12
    assert 0 < host.for_shops(10**6) < RESERVE


def test_a_max_memory_that_lacks_its_unit_is_refused():
    with pytest.raises(ConfigError, match="max_memory: 2,048 bytes are less than an idle daemon takes"):
        parse_config("max_memory = 2048\n" + shop_table())
