import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.events import ORIGIN, at, completed, down, event, order, started
from daemon.contract.config import ConfigError
from daemon.contract.messages import Receipt
from daemon.contract.topics import Address, Message
from daemon.store import Store, StoreError
from tests.support.shop import Shop, shifts, waiting

SETTINGS = {"frozen_window": 4, "defaults": {"cv": 0.3, "earliness_cost": 1, "holding_cost": 0.1}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "deep" / "replan.db"


def test_a_restart_changes_nothing_about_what_follows(path):
    before = [started(1, "B", "cut"), *(order(name, 40, *ROUTE) for name in "ABC"), down(1, "mill", 9)]
    before += [event("order.changed", 1, order="A", due=at(30)), completed(2, "D", "cut")]
    after = [order("D", 25, *ROUTE, when=2), before[1]]
    steady = Shop(**SETTINGS)
    steady.send(*before)
    steady.send(*after)
    with Store(path) as store:
        Shop(store, **SETTINGS).send(*before)
    with Store(path) as store:
        restarted = Shop(store, **SETTINGS)
        restarted.send(*after)
    for channel in ("receipts", "plan", "promises", "alerts"):
        assert restarted.on(channel) == steady.on(channel)
    assert restarted.plan["warm_start"]


def test_what_is_stored_keeps_its_meaning_under_another_unit_and_zone(path):
    with Store(path) as store:
        before = Shop(store).send({**order("A", 0, *ROUTE, tardiness_cost=2), "due": "2027-01-04T01:00"})
    with Store(path) as store:
        after = Shop(store, time_unit="m", timezone="Asia/Tokyo").send()
    assert (after["operations"], after["cost"]) == (before["operations"], before["cost"])


def test_shift_ends_that_were_missed_while_down_are_raised_at_the_start(path):
    settings = {"clock": "wall", **shifts({"name": "day", "start": "06:00", "end": "14:00"})}
    with Store(path) as store:
        Shop(store, **settings).engine.tick(ORIGIN + 15 * 3600)
    with Store(path) as store:
        raised = Shop(store, **settings).engine.tick(ORIGIN + 63 * 3600)
    assert [message.payload.id for message in raised] == ["2027-01-05/week/day", "2027-01-06/week/day"]


def test_a_start_reads_only_what_still_matters_but_old_ids_stay_known(path):
    old = order("A", 9, *ROUTE)
    with Store(path) as store:
        shop = Shop(store, **shifts(("mon-fri", "06:00", "14:00")))
        shop.send(old, down(1, "saw", 2), completed(9, "A", "mill"))
        shop.send(order("B", 999, *ROUTE, when=900))
    with Store(path) as store:
        kept = [
            entry.event for entry in store.journal.recall("test", "assembly").applied if entry.at < ORIGIN + 700 * 3600
        ]
        assert kept == []
        assert Shop(store).take(old)[0].payload.status == "duplicate"


def test_a_machine_that_open_work_needs_cannot_be_removed_but_another_can(path):
    with Store(path) as store:
        Shop(store).send(order("A", 9, *ROUTE))
    with Store(path) as store:
        with pytest.raises(ConfigError, match="operation mill of order A needs mill, which"):
            Shop(store, machines={"saw": {}, "lathe-2": {"group": "lathes"}})
        shop = Shop(store, machines={"saw": {}, "mill": {}, "lathe-2": {"group": "lathes"}})
        shop.send()
    assert shop.rows["A", "turn"]["machine"] == "lathe-2"
    assert shop.on("dispatch", "lathe-1") == [None]


def test_the_outbox_keeps_every_receipt_but_only_the_newest_plan():
    shop = Shop()
    for name in "AB":
        shop.send(order(name, 9, *ROUTE))
    messages = waiting(shop.store)
    assert [message.address.channel for message in messages].count("receipts") == 2
    assert [message for message in messages if message.address.channel == "plan"] == messages[-1:]
    assert b'"version":4' in messages[-1].payload
    shop.store.outbox.confirm(message.id for message in messages)
    assert waiting(shop.store) == []


def test_a_transaction_that_fails_leaves_neither_event_nor_receipt():
    shop = Shop()

    def crash():
        with shop.store.transaction():
            shop.take(down(0, "saw"))
            shop.store.outbox.post(
                [Message(Address("test", "receipts"), Receipt(id="1", source=None, seq=1, status="accepted"))]
            )
            raise OSError

    with pytest.raises(OSError):  # noqa: PT011
        crash()
    assert shop.store.journal.recall("test", "assembly").applied == waiting(shop.store) == []


def test_a_second_writer_and_a_strange_file_are_refused(path, tmp_path):
    with Store(path), pytest.raises(StoreError, match="in use by another daemon"):
        Store(path)
    (tmp_path / "notes.txt").write_text("not a database, but somebody's notes")
    with pytest.raises(StoreError, match="cannot be opened as a store"):
        Store(tmp_path / "notes.txt")
