"""The two promises to users, tried against each release. The folders are from `record.py`, and never change."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from daemon.contract.kinds import KINDS
from daemon.store import Store
from tests.released.interface import breaks, interface
from tests.support.daemons import Watcher, replan, running

RELEASES = [path.parent for path in Path(__file__).parent.glob("*/interface.txt")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@each_release
def test_exports_commands_routes_topics_and_schemas_only_grow(release):
    assert breaks((release / "interface.txt").read_text("utf-8").splitlines(), interface()) == []


def test_the_comparison_finds_what_is_taken_away_or_newly_demanded_and_lets_additions_pass():
    present = interface()
    flag, value = "+\treplan send\ttakes --timeout with 1 values", "-\treceipt.status\tmay be 'parked'"
    assert {flag, value} <= set(present)
    assert breaks(present, [line for line in present if line != flag]) == [flag]
    assert breaks([line for line in present if line != value], present) == [value]
    assert breaks([line for line in present if "\treplan quote\t" not in line], present) == []


def rows_by_table(path, columns=None):
    """With `columns`, only of those tables and in those columns."""
    with closing(sqlite3.connect(path)) as db:
        tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        columns = columns or {name: [c[1] for c in db.execute(f"PRAGMA table_info({name})")] for name in tables}
        return columns, {name: set(db.execute(f"SELECT {', '.join(own)} FROM {name}")) for name, own in columns.items()}


@each_release
@pytest.mark.parametrize("kind", KINDS)
def test_a_store_that_a_release_wrote_opens_whole_and_the_daemon_goes_on_from_it(release, kind, broker, tmp_path):
    path, config = tmp_path / "replan.db", tmp_path / "replan.toml"
    config.write_text(f'mqtt.url = "{broker}"\nhttp.listen = "off"\n' + (release / f"{kind}.toml").read_text("utf-8"))
    with closing(sqlite3.connect(path)) as db:
        db.executescript((release / f"{kind}.sql").read_text("utf-8"))
        [(shop, text)] = db.execute("SELECT shop, payload FROM settled_plans")
    before, (columns, stored) = json.loads(text), rows_by_table(path)
    with Store(path):
        migrated = rows_by_table(path, columns)[1]
    assert all(rows <= migrated[table] for table, rows in stored.items())

    events = replan("journal", "--store", path).stdout
    with Watcher(broker) as watcher, running(config):
        after = watcher.expect(f"{shop}/plan", lambda plan: plan["version"] > before["version"], stage="settled")
        again = json.loads(replan("send", "--config", config, "--json", "-", stdin=events).stdout)
        assert [receipt["status"] for receipt in again] == ["duplicate"] * len(events.splitlines())
        order = before["promises"][0]["order"]
        later = watcher.settle({"id": "upgraded", "type": "order.cancelled", "order": order}, shop)
    assert (after["warm_start"], after["seq"], after["outages"]) == (True, before["seq"], before["outages"])
    assert promised(after) == promised(before)
    assert promised(later).keys() == promised(before).keys() - {order}
    errors = [alert["code"] for alert in watcher.all_on(f"{shop}/alerts") if alert["severity"] == "error"]
    assert errors == ["session_lost"]  # the broker is a new one


def promised(plan):
    return {promise["order"]: (promise["promised"], promise["first_promised"]) for promise in plan["promises"]}
