"""Whatever they are given, the parsers answer with a value or with a fault, and what they let in can be planned."""

import json
from contextlib import suppress
from datetime import UTC
from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.basic_shops import COSTS, ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import ORIGIN, at, completed, down, event, order, progress, started
from daemon.contract.config import ConfigError, parse_config
from daemon.contract.kinds import KINDS
from daemon.contract.routings import Operation
from daemon.contract.settings import Limits
from daemon.contract.values import LONGEST_DURATION, parse_duration, parse_instant, stamp
from daemon.engine.parsing import unpack
from daemon.shops.calendar import Calendars
from daemon.tables.columns import TABLE_SCHEMAS
from tests.support.daemons import replan
from tests.support.effort import examples
from tests.support.flow import FlowShop, counted, produced, wanted
from tests.support.shop import Shop, pinned, shifts

EDGES = [
    "",
    " ",
    "0",
    "-1",
    "1e15",
    "1e999",
    "nan",
    "1e-9",
    "3660d",
    "PT",
    "P1W",
    "1h 30m",
    "1,5",
    "5/d",
    "1e13/ms",
    "1:30",
    "٣",
]
EDGES += ["1990-01-01", "2199-12-31", "0001-01-01T00:00+23:59", "9999-12-31", "2027-02-29", "03/04/2027", at(3), at(30)]
EDGES += ["A", "cut", "mill", "saw", "lathes", "p", "=1+1", "done", "cut; turn", "mill|saw"]
WORDS = st.sampled_from(EDGES) | st.text(max_size=12)
SCALARS = (
    WORDS | st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from([0, 1, 0.5, 0.999999, 10**9])
)
VALUES = SCALARS | st.recursive(SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(WORDS, v, max_size=3))

SOUND = {
    "assembly": [
        *(order("B", 30, *ROUTE), event("order.changed", 1, order="A"), down(1, "saw"), started(1, "A", "cut")),
        *(progress(1, "A", "cut", remaining=1), completed(1, "A", "cut"), pinned(1, "A", "mill", start=9)),
    ],
    "flow": [
        *(wanted("B", 3, 5), event("order.changed", 1, order="A"), down(1, "saw")),
        *(produced(1, "saw", 2), counted(1, "saw", 2)),
    ],
}


def keys_of(model):
    return st.sampled_from([field.alias or name for name, field in model.model_fields.items() if name != "type"])


@st.composite
def bent(draw, kind):
    """A sound event with a field or two replaced."""
    item = draw(st.sampled_from(SOUND[kind]))
    if "operations" in item and draw(st.booleans()):
        return item | {"operations": [ROUTE[0] | {draw(keys_of(Operation)): draw(VALUES)}, *ROUTE[1:]]}
    if "items" in item and draw(st.booleans()):
        return item | {"items": {"p": draw(SCALARS)}}
    return item | draw(st.dictionaries(keys_of(KINDS[kind].events[item["type"]]), VALUES, min_size=1, max_size=2))


@given(st.binary() | VALUES.map(lambda value: json.dumps(value).encode()))
def test_any_message_is_answered(payload):
    shop, items = Shop(), unpack(payload, Limits())
    assert [receipt.status for _, receipt in shop.take(*items)] == ["rejected"] * len(items)


@pytest.mark.parametrize("kind", SOUND)
@examples(80)
@given(data=st.data())
def test_a_bent_event_is_rejected_or_else_planned_and_read_back(kind, data):
    def open_shop(store=None):
        table = {"solve_iterations": 2, "clock": "wall"}
        table |= COSTS | shifts(("mon-fri", "06:00", "14:00")) if kind == "assembly" else {}
        return (Shop if kind == "assembly" else FlowShop)(store, **table)

    shop, first = open_shop(), order("A", 20, *ROUTE, quantity=4) if kind == "assembly" else wanted("A", 3, 5)
    shop.engine.tick(ORIGIN + 2 * 3600)
    shop.take(first)
    [item] = unpack(json.dumps(data.draw(bent(kind))).encode(), Limits())
    receipt = shop.take(item)[0].payload
    if receipt.error:
        assert "; " in receipt.error.message or "must" in receipt.error.message
    else:
        assert open_shop(shop.store).send()["stage"] == "settled"


@examples(150)
@given(SCALARS | st.text("0123456789.e+- PTWDHMSwdhms", max_size=20))
def test_a_duration_or_instant_is_refused_or_in_range_and_survives_the_store(value):
    with suppress(ValueError):
        seconds = parse_duration(value, 3600)
        assert 0 <= seconds <= LONGEST_DURATION
        assert parse_duration(f"{seconds!r}s", 1) == seconds
    with suppress(ValueError):
        instant = parse_instant(value, UTC)
        assert parse_instant(stamp(instant), UTC) == instant


TIMES = st.builds("{}:{:02}".format, st.integers(0, 24), st.sampled_from([0, 0, 30, 59]))
SHIFTS = st.fixed_dictionaries(
    {"start": TIMES, "end": TIMES},
    optional={
        "days": st.sampled_from(["sun", "fri-mon", "mon, wed"]),
        "breaks": st.lists(st.lists(TIMES, min_size=2, max_size=2), max_size=1),
    },
)
WRITABLE = st.recursive(st.sampled_from([*EDGES, 7, True]), lambda v: st.lists(v, max_size=2), max_leaves=3)


@given(
    st.lists(SHIFTS, min_size=1, max_size=2),
    st.just({}) | st.dictionaries(st.sampled_from(["name", "days", "start", "breaks"]), WRITABLE, max_size=1),
    st.lists(st.sampled_from(["2027-01-01..2027-12-31", "2027-03-28", "9999-12-31", "x..y"]), max_size=1),
    st.sampled_from(["Europe/Berlin", "Australia/Lord_Howe", "America/Santiago"]),
)
def test_a_calendar_is_refused_or_gives_working_time_in_order(spans, bend, closed, zone):
    with suppress(ConfigError):
        table = shop_table(timezone=zone, **shifts(spans[0] | bend, *spans[1:], closed=closed))
        calendars = Calendars(parse_config(table).shops["test"])
        assert (np.diff(calendars.windows("week", ORIGIN, ORIGIN + 10**7).ravel()) > 0).all()
        ends = list(islice(calendars.shift_ends(ORIGIN), 200))
        assert all(a.at <= b.at for a, b in pairwise(ends))
        assert len({end.id for end in ends}) == 200


ROWS = {
    "orders": {"order": "A", "due": "2027-01-15", "operation": "cut", "machine": "saw", "duration": "2"},
    "reports": {"order": "A", "operation": "cut", "start": at(1), "end": at(2)},
    "production": {"product": "p", "group": "saw", "quantity": "2", "at": at(1)},
}


@st.composite
def tables(draw):
    kind, delimiter = draw(st.sampled_from(list(ROWS))), draw(st.sampled_from(",;\t"))
    changes = st.dictionaries(st.sampled_from(list(TABLE_SCHEMAS[kind].columns)), WORDS, max_size=2)
    rows = [ROWS[kind] | change for change in draw(st.lists(changes, min_size=1, max_size=3))]
    header = list({name: None for row in rows for name in row})
    lines = [header, *([row.get(name, "") for name in header] for row in rows)]
    return "\n".join(map(delimiter.join, lines)).encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


@examples(60)
@given(tables() | st.binary() | st.binary().map(b"PK\x03\x04".__add__))
def test_a_table_is_refused_by_name_or_gives_events(tmp_path, content):
    (path := tmp_path / "table.csv").write_bytes(content)
    result = replan("import", path)
    if result.exit_code:
        assert (result.exit_code, result.stdout, "table.csv" in result.stderr) == (2, "", True)
    for item in map(json.loads, result.stdout.split("\n")[:-1]):
        KINDS["flow" if "group" in item else "assembly"].events[item["type"]].model_validate(item)
