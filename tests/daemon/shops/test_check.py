"""The check must find each kind of fault in a plan that is otherwise sound."""

from dataclasses import replace

import pytest

from benchmarks.instances.events import ORIGIN, down, op, order, started
from daemon.shops.protocol import PlanningContext
from tests.support.shop import Shop

HOUR = 3600


def shifted(hours):
    return lambda row: replace(row, start=row.start + hours * HOUR, end=row.end + hours * HOUR)


@pytest.mark.parametrize(
    ("key", "spoil", "fault"),
    [
        (("A", "mill"), lambda row: replace(row, operation="other"), "missing, unknown or repeated"),
        (("A", "mill"), shifted(-1), "before its input cut ends"),
        (("A", "mill"), shifted(6), "is not given the time that it needs"),
        (("A", "mill"), lambda row: replace(row, machine="lathe-1"), "cannot be done on lathe-1"),
        (("A", "mill"), lambda row: replace(row, release=row.start + 5), "before its release"),
        (
            ("A", "mill"),
            lambda row: replace(row, release=row.release - 5),
            "is frozen, but has another machine or release",
        ),
        (("B", "cut"), shifted(-1), "overlaps earlier work on saw"),
        (("A", "cut"), lambda row: replace(row, state="done"), "against the floor's reports"),
    ],
)
def test_the_check_finds_the_fault_in_a_spoilt_plan(key, spoil, fault):
    shop = Shop(frozen_window=20)
    first = order("A", 0, op("cut", "saw", 4), op("mill", "mill", 2))
    shop.send(
        first,
        order("B", 9, op("cut", "saw", 3)),
        started(0, "A", "cut"),
        {**down(0, "mill", 12), "from": "2027-01-04T11:00Z"},
    )
    settled = shop.store.journal.recall("test", "assembly").settled
    snapshot = shop.engine.shop.snapshot(
        PlanningContext(ORIGIN, settled.seq, ORIGIN + 20 * HOUR, settled, settled, settled, {})
    )
    assert snapshot.faults(settled) == []
    rows = [spoil(row) if (row.order, row.operation) == key else row for row in settled.operations]
    assert any(fault in found for found in snapshot.faults(settled.model_copy(update={"operations": rows})))
