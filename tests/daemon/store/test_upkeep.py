"""Retention, and what an operator takes out of a store or puts back."""

import json
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import completed, down, event, op, order, started
from daemon.contract.topics import Address
from daemon.service.broker import free_port
from daemon.store import Store, StoreError, extracts, outbox
from daemon.store.backups import RESTORE_GAP, back_up
from tests.support.daemons import replan
from tests.support.shop import Shop, shifts, waiting

SETTINGS = {"solve_iterations": 20, "keep_closed": 24, "keep_journal": 48, **shifts(("mon-sun", "06:00", "22:00"))}


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "replan.toml"
    path.write_text(f'mqtt.url = "mqtt://127.0.0.1:{free_port()}"\n{shop_table(**SETTINGS)}')
    return path


def work(config, *batches, **settings):
    with Store(config.with_name("replan.db")) as store:
        shop = Shop(store, **SETTINGS | settings)
        for batch in batches:
            shop.send(*batch)
    return shop


def journal(config, *options):
    return [json.loads(line) for line in replan("journal", "-c", config, *options).stdout.splitlines()]


def days(first, last):
    return [[order(n, 24 * n + 9, *ROUTE, when=24 * n), completed(24 * n, n, "mill")] for n in range(first, last)]


def test_the_journal_levels_off_and_what_it_has_dropped_cannot_count_again(config):
    early = days(0, 10)
    work(config, [order("open", 9999, *ROUTE)], *early)
    size = len(journal(config))
    work(config, *days(10, 20))
    assert len(journal(config)) == size < 15
    assert journal(config)[0]["order"] == "open"
    shop = work(config, [early[0][0], order("new", 999, *ROUTE, when=440)])
    assert [(r["status"], r["error"] and r["error"]["code"]) for r in shop.on("receipts")] == [
        ("rejected", "too_old"),
        ("accepted", None),
    ]


def test_the_journal_replays_to_the_same_plan(config):
    batches = [[order(name, 40, *ROUTE, when=6) for name in "AB"], [started(7, "A", "cut"), down(None, "mill", 30)]]
    shop = work(config, *batches, [completed(23, "A", "cut")])
    exported = config.with_name("events.jsonl")
    replan("journal", "-c", config, "-o", exported)
    printed = replan("replay", "-c", config, "--topic", "+/+/plan", exported).stdout
    assert json.loads(printed.splitlines()[-1])["payload"] == shop.plan
    assert [item["type"] for item in journal(config, "--after", 4)] == ["operation.completed"]


def test_the_latest_rejections_are_kept_with_what_was_sent(config):
    faulty = [order(name, 9, op("cut", "laser", 1), note="\x9b[2J") for name in "ABC"]
    work(
        config,
        [completed(0, "never", "cut"), *faulty],
        [event("shift.ended", 9)],
        limits={"rejections": 3},
        keep_parked=1,
    )
    found = json.loads(replan("rejected", "-c", config, "--json").stdout)
    assert [entry["error"]["code"] for entry in found] == ["unknown_machine", "unknown_machine", "order_unknown"]
    assert [json.loads(entry["text"]) for entry in found[:2]] == faulty[1:]
    shown = replan("rejected", "-c", config).stdout
    assert ('no machine or group "laser"' in shown, "\x9b" in shown) == (True, False)


def test_a_full_outbox_drops_its_oldest_receipts_but_no_plan(monkeypatch):
    shop = Shop()
    shop.send(order("A", 9, *ROUTE))
    shop.record(shop.take(*({"id": n} for n in range(20))))
    monkeypatch.setattr(outbox, "MAX_MESSAGES", 12)
    assert shop.store.outbox.trim() == 12
    messages = waiting(shop.store)
    assert len(messages) == 12
    assert ("plan" in [message.address.channel for message in messages], b'"id":"19"' in messages[-1].payload) == (
        True,
        True,
    )


def test_the_outbox_is_bounded_in_bytes_too(monkeypatch):
    monkeypatch.setattr(outbox, "MAX_CHARACTERS", 10_000)
    store = Store()
    for n in range(30):
        store.outbox.repost(Address("test", "responses", str(n)), b"1" * 1000)
        store.outbox.trim()
        assert len(waiting(store)) <= 10
    assert (waiting(store)[-1].address.key, len(waiting(store)) >= 9) == ("29", True)


def test_commits_are_flushed_past_the_disks_cache_where_that_takes_more_than_fsync(tmp_path):
    with Store(tmp_path / "replan.db") as store:
        settings = [store._db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("fullfsync", "checkpoint_fullfsync")]
    assert settings == [1, 1]


@pytest.mark.parametrize("mishap", ["log deleted", "folder deleted", "moved", "replaced"])
def test_a_store_that_loses_its_files_says_so_at_the_next_commit_and_saves_every_event(tmp_path, mishap):
    path = tmp_path / "data/replan.db"
    with Store(path) as store:
        shop = Shop(store)
        shop.send(order("A", 40, *ROUTE))
        back_up(path, tmp_path / "backup.db")
        shop.send(order("B", 40, *ROUTE))
        {
            "log deleted": path.with_name("replan.db-wal").unlink,
            "folder deleted": lambda: shutil.rmtree(path.parent),
            "moved": lambda: path.rename(tmp_path / "elsewhere.db"),
            "replaced": lambda: (tmp_path / "backup.db").replace(path),
        }[mishap]()
        with pytest.raises(StoreError, match="while the daemon was running") as raised, store.transaction():
            shop.send(order("C", 40, *ROUTE))

    def orders_in(file):
        with Store(file) as opened:
            return [promise["order"] for promise in Shop(opened).send()["promises"]]

    if mishap == "replaced":
        assert orders_in(path) == ["A"]
        path = Path(re.search("replan restore (.*)`", str(raised.value))[1])
    assert orders_in(path) == ["A", "B", "C"]


def test_a_capacity_request_reads_its_history_only_when_it_is_answered_and_on_that_thread(tmp_path, monkeypatch):
    threads = []
    history = extracts.history
    monkeypatch.setattr(extracts, "history", lambda *given: threads.append(threading.get_ident()) or history(*given))
    with Store(tmp_path / "replan.db") as store, ThreadPoolExecutor(1) as worker:
        shop = Shop(store)
        shop.send(*(order(f"o{n}", 99 + n, *ROUTE, when=9 * n) for n in range(30)))
        handler = shop.engine.handler({"type": "capacity", "id": "q"})
        assert threads == []
        assert worker.submit(handler.answer).result().payload.status == "ok"
    assert threads != [threading.get_ident()]


def test_a_lost_or_damaged_store_is_restored_with_versions_that_still_rise(config):
    store = config.with_name("replan.db")
    backup = config.with_name("backup.db")
    before = work(config, [order("A", 40, *ROUTE)]).plan
    replan("backup", "-c", config, backup)
    store.write_bytes(b"rubbish" * 999)
    assert replan("restore", "-c", config, backup).exit_code == 0
    after = work(config, []).plan
    assert (after["operations"], after["version"] > before["version"] + RESTORE_GAP) == (before["operations"], True)
    assert [path.read_bytes()[:7] for path in config.parent.glob("replan.db.2*[0-9]")] == [b"rubbish"]


def test_backup_and_restore_overwrite_nothing_that_they_should_not(config):
    store = config.with_name("replan.db")
    backup = config.with_name("backup.db")
    assert "there is no store" in replan("backup", "-c", config, backup).stderr
    work(config, *days(0, 9))
    assert [replan("backup", "-c", config, backup).exit_code for _ in range(2)] == [0, 0]
    content = backup.read_bytes()
    backup.write_bytes(content[:8192] + b"\xff" * 8192 + content[16384:])
    kept = store.read_bytes(), config.read_bytes()
    for command, file, fault in [
        ("backup", store, "part of the store itself"),
        ("backup", config, "exists and is no backup"),
        ("restore", config, "cannot be read as a store"),
        ("restore", backup, "backup.db"),
    ]:
        result = replan(command, "-c", config, file)
        assert (result.exit_code, fault in result.stderr) == (1, True), result.stderr
    assert (store.read_bytes(), config.read_bytes()) == kept
    assert not list(config.parent.glob(".*"))


def test_a_shop_that_is_newer_than_the_backup_goes_on_above_its_versions(config):
    work(config, [order("A", 40, *ROUTE)])
    backup = config.with_name("backup.db")
    replan("backup", "-c", config, backup)
    before = work(config, *days(0, 3), name="newer").plan
    replan("restore", "-c", config, backup)
    assert work(config, *days(0, 1), name="newer").plan["version"] > before["version"]


def test_an_event_and_its_export_are_one_event_whichever_comes_first(config, tmp_path):
    sent = [order("A", 40, *ROUTE) | {"id": None}, down(None, "saw"), order("B", 40, *ROUTE)]
    work(config, sent)
    exported = journal(config)
    for shop in (work(config, exported), work(tmp_path / "other/replan.toml", exported, sent)):
        assert [receipt["status"] for receipt in shop.on("receipts")] == ["duplicate"] * 3
    assert replan("journal", "-c", config, "-o", config.with_name("replan.db")).exit_code == 2
