"""Every format that was released opens, whole.

A file in formats/ is `sqlite3 STORE .dump` of a store that the version of its day wrote. It is never changed.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.instances.basic_shops import FLOW, LINES, ROUTE
from benchmarks.instances.events import at, order
from daemon.store import Store, StoreError
from daemon.store.schema import migrations
from tests.support.daemons import replan
from tests.support.shop import Shop, retracted, rows_of, waiting

FORMATS = sorted((Path(__file__).parent / "formats").glob("*.sql"))
SHOPS = {"test": {"frozen_window": 4}, "flow": FLOW, "lines": LINES | {"frozen_window": 1}}


def run(path, script="", query="SELECT 1"):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
        return connection.execute(query).fetchall()


def test_the_present_format_has_a_file():
    assert FORMATS[-1].stem == migrations.applied(Store()._db)[-1].name


@pytest.mark.parametrize("dump", FORMATS, ids=lambda path: path.stem)
def test_a_stored_format_opens_and_goes_on_where_it_was(tmp_path, dump):
    path = tmp_path / "replan.db"
    [(events,)] = run(path, dump.read_text("utf-8"), "SELECT count(*) FROM journal")
    plans = {shop: json.loads(text) for shop, text in run(path, query="SELECT shop, payload FROM settled_plans")}
    with Store(path) as store:
        assert [message.address.channel for message in waiting(store)].count("receipts") == 2
        after = {name: Shop(store, name=name, **table) for name, table in SHOPS.items()}
        for name, shop in after.items():
            plan = shop.send()
            before = plans[name]
            assert (plan["warm_start"], plan["version"] > before["version"]) == (True, True)
            for key in ("seq", "outages", "stock", "pins", "shift_start"):
                assert plan.get(key) == before.get(key)
            for key in ("order", "promised", "first_promised"):
                assert [promise[key] for promise in plan["promises"]] == [
                    promise[key] for promise in before["promises"]
                ]
        shop = after["test"]
        assert {k: row["state"] for k, row in shop.rows.items()} == {
            k: r["state"] for k, r in rows_of(plans["test"]).items()
        }
        assert shop.on("record")[-1]["promises"]["orders"] == 1
        shop.send(order("late", 999, *ROUTE, when=400))
        assert shop.rows["late", "cut"]["state"] == "done"
        shop.send(retracted(400, {"id": "e5"}))
        assert shop.promise("old")["first_promised"] == at(20)
    assert len(replan("journal", "--store", path).stdout.splitlines()) == events + 2
    assert "laser" in replan("rejected", "--store", path).stdout


def test_an_upgrade_keeps_the_store_as_it_was_and_a_failed_one_changes_nothing(tmp_path, monkeypatch):
    path = tmp_path / "replan.db"
    tables = "SELECT count(*) FROM sqlite_master WHERE name = 'more'"
    run(path, FORMATS[-1].read_text("utf-8"))
    statements = ["CREATE TABLE more (x)", "nonsense"]
    monkeypatch.setattr(migrations, "_migrations", list(migrations._migrations))
    migrations(name="9999_more")(lambda db: [db.execute(statement) for statement in statements])
    with pytest.raises(StoreError):
        Store(path)
    assert run(path, query=tables) == [(0,)]
    statements.pop()
    with Store(path):
        [kept] = tmp_path.glob("replan.db.format-*")
    assert (run(path, query=tables), run(kept, query=tables)) == ([(1,)], [(0,)])

    monkeypatch.undo()
    content = path.read_bytes()
    with pytest.raises(StoreError, match=r"from a newer replan \(format 9999_more\).*upgrade replan"):
        Store(path)
    assert path.read_bytes() == content


def test_another_programs_database_is_left_alone(tmp_path):
    path = tmp_path / "erp.db"
    run(path, "CREATE TABLE customers (name)")
    with pytest.raises(StoreError, match="another program's database"):
        Store(path)
    assert run(path, query="SELECT name FROM sqlite_master") == [("customers",)]
