import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.basic_shops import FAMILIES, LINES
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, down, event, hour
from daemon.contract.config import ConfigError, parse_config
from daemon.contract.lines import LinesPlan
from daemon.shops.lines.check import faults
from tests.support.effort import examples
from tests.support.lines import LinesShop, jobs, made, mounted
from tests.support.shop import shifts

PROCEDURES = pytest.mark.parametrize("procedure", ["lanes", "subsets", "balanced"])
BACKLOG = {"a": 8, "b": 6, "c": 4, "d": 4, "e": 2, "f": 2}


def started(**settings):
    shop = LinesShop(**settings)
    shop.send(jobs("A", **BACKLOG))
    return shop


@PROCEDURES
def test_a_plan_routes_every_family_and_tells_each_line_what_to_swap(procedure):
    shop = started(procedure=procedure)
    assert all(sum(shop.lines_of(family).values()) == pytest.approx(1) for family in FAMILIES)
    assert len(shop.lines_of("a")) == 2
    changeovers = [slot for row in shop.plan["lines"] for slot in row["slots"][1:]]
    assert shop.plan["part_swaps"] == 6 * len(changeovers) >= 18
    for slot in changeovers:
        [on], [off] = slot["chassis_on"], slot["chassis_off"]
        assert (slot["components_on"], slot["components_off"]) == ([f"{on}1", f"{on}2"], [f"{off}1", f"{off}2"])
    first = shop.on("dispatch", "L1")[-1]["work"]
    assert (first, first[0]["chassis_on"]) == (shop.plan["lines"][0]["slots"], first[0]["families"])


@PROCEDURES
def test_each_shift_begins_with_the_lanes_and_the_backlog_that_the_last_left(procedure):
    shop = started(procedure=procedure)
    left = [shop.slots(line)[-1][1] for line in ("L1", "L2")]
    plan = shop.send(made(8, "A", "a", 8), made(8, "A", "b", 1))
    assert [shop.slots(line)[0] for line in ("L1", "L2")] == [(8, families) for families in left]
    assert (plan["shift_end"], plan["stage"], plan["lines"][0]["slots"][0]["chassis_on"]) == (at(16), "settled", [])
    assert {row["family"]: row["jobs"] for row in plan["backlog"]} == BACKLOG | {"a": 0, "b": 5}
    assert "replan/calendar" in [receipt["source"] for receipt in shop.on("receipts")]


def test_a_report_of_the_lanes_beats_the_plan():
    shop = started(frozen_window=8)
    planned = shop.slots("L1")
    assert shop.send(mounted(0.05, "L1", planned[0][1]))["iterations"] == 0
    assert shop.slots("L1") == planned
    other = next(pair for pair in ("ef", "cd", "cf") if pair not in [families for _, families in planned])
    shop.send(mounted(0.05, "L1", other))
    assert shop.slots("L1")[:2] == [planned[0], (0.05, other)]
    assert set(shop.thawed.values()) == {"L1 has other families on its lanes"}
    shop.send(mounted(7.99, "L2", "ce"), event("shift.ended", 8))
    assert shop.slots("L2")[0] == (8, "ce")


def test_a_running_plant_starts_from_its_reported_lanes():
    shop = LinesShop()
    shop.send(mounted(3, "L1", "ef"), jobs("A", 3, **BACKLOG))
    assert shop.slots("L1")[0] == (0, "ef")
    assert min(start for line in ("L1", "L2") for start, _ in shop.slots(line)[1:]) >= 3.1


@PROCEDURES
def test_a_line_that_goes_down_loses_its_jobs_and_the_other_keeps_its_frozen_changeovers(procedure):
    shop = started(procedure=procedure)
    soon = shop.slots("L2")[1][0] if len(shop.slots("L2")) > 1 else 1
    shop = LinesShop(shop.store, procedure=procedure, frozen_window=0.5)
    now = max(0, soon - 0.3)
    frozen = [slot for slot in shop.send(event("shift.ended", now)) and shop.slots("L2") if slot[0] < now + 0.5]
    plan = shop.send(down(now, "L1", until=9))
    assert [slot for slot in shop.slots("L2") if slot[0] < now + 0.5] == frozen
    assert (plan["lines"][0]["shares"], shop.slots("L1")[-1][0] <= now) == ({}, True)
    assert {*plan["lines"][1]["shares"], *plan["deferred"]} == FAMILIES.keys()


def test_a_frozen_changeover_in_an_outage_is_thawed():
    shop = started(frozen_window=8)
    line = max(("L1", "L2"), key=lambda line: len(shop.slots(line)))
    moment = shop.slots(line)[1][0]
    shop.send(event("machine.down", 0, machine=line, until=at(moment + 0.2), **{"from": at(moment - 0.2)}))
    assert set(shop.thawed.values()) == {f"{line} is down"}
    assert not [start for start, _ in shop.slots(line) if moment - 0.2 <= start < moment + 0.2]
    assert "frozen_work_thawed" in [alert["code"] for alert in shop.on("alerts")]


@PROCEDURES
def test_usual_orders_change_nothing_and_a_surge_replans(procedure):
    shop = started(procedure=procedure, keep_promises=False)
    before = [shop.slots(line) for line in ("L1", "L2")]
    shop.send(jobs("B", 0.2, a=1, b=1))
    assert [shop.slots(line) for line in ("L1", "L2")] == before
    plan = shop.send(jobs("C", 0.2, f=50))
    slots = [slot for row in plan["lines"] for slot in row["slots"] if "f" in slot["families"]]
    assert sum(hour(slot["end"]) - hour(slot["start"]) for slot in slots) > 4


@PROCEDURES
def test_demand_above_capacity_gets_a_plan_and_promises_in_later_shifts(procedure):
    shop = LinesShop(procedure=procedure)
    plan = shop.send(
        jobs("old", **BACKLOG) | {"ordered_at": at(-20)},
        jobs("huge", a=10**9),
        jobs("large", b=400) | {"ordered_at": at(-1)},
    )
    assert (plan["deferred"], min(row["utilisation"] for row in plan["lines"]) > 0.7) == ([], True)
    promised = [hour(shop.promise(name)["promised"]) for name in ("old", "large", "huge")]
    assert promised[0] <= 16 < promised[1] <= 32 < 10**4 < promised[2]


def test_a_promise_is_when_the_jobs_are_made_and_needs_no_due_date():
    shop = LinesShop(lines={"L1": {"lanes": 1, "bins": 5, "rate": 10}}, families={"a": {"components": []}})
    shop.send(
        jobs("first", a=20) | {"ordered_at": at(-1)},
        jobs("second", due=6, a=20),
        jobs("third", due=1, a=1) | {"not_before": at(5)},
    )
    first, second, third = map(shop.promise, ("first", "second", "third"))
    assert (first["due"], first["on_time_probability"], first["reason"]) == (None, None, None)
    assert (hour(first["p50"]), hour(second["p50"])) == pytest.approx((2, 4), rel=0.05)
    assert 2 < hour(first["promised"]) < 2.5
    assert (second["promised"], "5 h waiting for material" in third["reason"]) == (at(6), True)
    assert [alert["order"] for alert in shop.on("alerts")] == ["third"]
    shop.send(made(1, "first", "a", 12), made(2, "first", "a", 8), down(2, "L1", until=7))
    assert [shop.on("promises", "first")[-1][key] for key in ("status", "closed_at")] == ["delivered", at(2)]
    assert (shop.promise("second")["promised"], "L1 went down" in shop.promise("second")["reason"]) == (at(16), True)


def test_a_quote_prices_each_date_and_changes_nothing():
    shop = started()
    request = {"type": "quote", "id": "q", "items": {"e": 30}, "window": [at(1), at(20)]}
    answer = json.loads(shop.engine.handler(request).answer().payload.model_dump_json())
    assert [(option["date"], option["probability"]) for option in answer["options"]][::3] == [(at(1), 0), (at(20), 1)]
    assert answer["promised"] in (at(8), at(16), at(20))


def test_with_a_calendar_the_night_plans_the_morning_and_no_changeover_falls_in_a_break():
    day = {"days": "mon-fri", "start": "06:00", "end": "14:00", "breaks": [["10:00", "13:00"]]}
    shop = LinesShop(shift=None, **shifts(day))
    plan = shop.send(jobs("A", 4 * 24 + 20, **BACKLOG))
    assert (plan["shift_start"], plan["shift_end"]) == (at(7 * 24 + 6), at(7 * 24 + 14))
    assert not [start for line in ("L1", "L2") for start, _ in shop.slots(line) if 10 <= start % 24 < 13]


def test_a_shift_that_does_not_divide_the_day_starts_anew_at_midnight():
    plan = LinesShop(shift=10, timezone="Asia/Tokyo").send(jobs("A", 12, a=1))
    assert (plan["shift_start"], plan["shift_end"]) == (at(11), at(15))


def test_a_family_that_no_line_has_time_for_is_deferred_with_an_alert():
    shop = started(max_families_per_line=4)
    plan = shop.send(down(0, "L1"))
    assert len(plan["deferred"]) == 2
    assert "family_deferred" in [alert["code"] for alert in shop.on("alerts")]
    assert shop.promise("A")["assumed_repairs"] == ["L1"]


@pytest.mark.parametrize(
    ("item", "code", "words"),
    [
        (jobs("X", aa=1), "unknown_family", "items.aa: no family"),
        (made(0, "A", "a", 1) | {"id": None}, "invalid_event", "id:"),
        (mounted(0, "L9", "a"), "unknown_machine", 'no line "L9"'),
        (mounted(0, "L1", "abc"), "invalid_event", "more than the 2 lanes"),
        (down(0, "saw"), "unknown_machine", "use one of L1, L2"),
    ],
)
def test_a_faulty_event_is_rejected_with_its_place(item, code, words):
    [(_, receipt)] = started().take(item)
    assert (receipt.error.code, words in receipt.error.message) == (code, True)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"families": {"big": {"components": list("uvwxyz")}}}, "big.components: its 6 components exceed every line's"),
        ({"max_families_per_line": 2}, "6 families are more than the 2 lines can take at 2 each; raise it to 3"),
        (
            {"max_families_per_line": 4, "lines": LINES["lines"] | {"L2": {"lanes": 1, "bins": 2, "rate": 1}}},
            "more than the 1 line that have 3 bins or more",
        ),
        ({"shift": None}, 'add `shift`, like "8h", or a `calendar`'),
        ({"setup_time": 6}, "setup_time: is more than a third of a shift"),
        ({"high_runners": 7}, "use from 1 to 6, or 0"),
    ],
)
def test_a_config_that_cannot_work_says_why(change, fault):
    with pytest.raises(ConfigError) as error:
        parse_config(shop_table(**LINES | change))
    assert fault in str(error.value)


def test_the_check_finds_each_kind_of_fault():
    shop = started(frozen_window=8)
    sound, table = LinesPlan.model_validate(shop.plan), shop.engine.settings
    assert list(faults(sound, sound, table)) == []
    line = max(range(2), key=lambda n: len(sound.lines[n].slots))
    for spoil, words in [
        (lambda row: row["slots"][1].update(families=list("abc")), "no room"),
        (lambda row: row["slots"][0].update(families=[]), "two changeovers at once"),
        (lambda row: row["slots"].pop(), "do not cover"),
        (lambda row: row["slots"].pop(), "a frozen changeover"),
        (lambda row: row["shares"].update(a=0.01), "not wholly sent"),
        (lambda row: row["shares"].update(dict.fromkeys(FAMILIES, 1)), "does not stay"),
        (lambda row: row["slots"][1]["chassis_on"].clear(), "part_swaps"),
    ]:
        plan = json.loads(json.dumps(shop.plan))
        spoil(plan["lines"][line])
        assert words in " ".join(faults(LinesPlan.model_validate(plan), sound, table))


LINE, FAMILY = st.sampled_from(["L1", "L2"]), st.sampled_from(list(FAMILIES))
EVENTS = st.one_of(
    st.builds(lambda line, families: mounted(0, line, families), LINE, st.sets(FAMILY, max_size=2)),
    st.builds(lambda line, until: down(0, line) | {"lasts": until}, LINE, st.sampled_from([None, 0.05, 2])),
    st.builds(lambda line: event("machine.up", 0, machine=line), LINE),
    st.builds(lambda family, count: made(0, "A", family, count), FAMILY, st.integers(1, 9)),
    st.builds(lambda family, count: jobs("new", **{family: count}), FAMILY, st.sampled_from([1, 60])),
)


@examples(15)
@given(
    st.sampled_from(["lanes", "balanced", "balanced"]),
    st.sampled_from([0, 1, 8]),
    st.lists(st.tuples(st.sampled_from([0, 0.01, 0.1, 1.9, 5.9, 8]), st.sampled_from([0, 0, 0.3]), EVENTS), max_size=6),
)
def test_whatever_happens_every_plan_passes_its_check_and_a_restart_keeps_the_past(procedure, window, steps):
    table, now = {"procedure": procedure, "frozen_window": window, "solve_iterations": 8}, 0
    shop = started(**table)
    for n, (wait, delay, item) in enumerate(steps):
        now, item = now + wait, dict(item, id=n)
        item |= {"order": n} if item["type"] == "order.created" else {}
        item |= {"until": at(now + lasts)} if (lasts := item.pop("lasts", None)) else {}
        assert shop.send(event("shift.ended", now), item | {"at": at(now - delay)})["stage"] == "settled"
    past = [[slot for slot in shop.slots(line) if slot[0] <= now and slot[1]] for line in ("L1", "L2")]
    (again := LinesShop(shop.store, **table)).send()
    assert all(set(slots) <= set(again.slots(line)) for slots, line in zip(past, ("L1", "L2"), strict=True))


ONE_LINE = {"lines": {"L1": {"lanes": 2, "bins": 5, "rate": 20}}}


def test_a_report_during_a_changeover_or_from_the_last_shift_changes_nothing_if_it_agrees():
    shop = started(**ONE_LINE, frozen_window=8)
    (_, old), (moment, _), *_ = planned = shop.slots("L1")
    shop.send(mounted(moment + 0.02, "L1", old))
    assert (shop.slots("L1"), shop.thawed) == (planned, {})
    shop = started(**ONE_LINE)
    shop.send(mounted(0.05, "L1", shop.slots("L1")[0][1]), event("shift.ended", 8.1) | {"id": "late"})
    assert shop.slots("L1")[0][1] == started(**ONE_LINE).slots("L1")[-1][1]


def test_a_changeover_in_an_outage_that_is_reported_late_was_not_made():
    shop = started(**ONE_LINE)
    first, (moment, _), *_ = shop.slots("L1")
    shop.send(event("shift.ended", moment + 0.01))
    shop.send(down(moment - 0.05, "L1", until=moment + 0.5))
    assert [slot for slot in shop.slots("L1") if slot[0] < moment + 0.49] == [first]


@pytest.mark.parametrize(
    "change", [{"setup_time": 0.7}, {"shift": 4}, {"shift": 12}, {"lines": {"L1": {"lanes": 1, "bins": 3, "rate": 20}}}]
)
@pytest.mark.parametrize("now", [0.1, 3, 4.1])
def test_after_a_change_of_config_the_plan_goes_on_from_the_lanes_as_they_are(change, now):
    shop = started(**ONE_LINE, frozen_window=8, procedure="subsets")
    shop.send(event("shift.ended", now))
    again = LinesShop(shop.store, **ONE_LINE | change, frozen_window=8, procedure="subsets")
    again.send()
    before, after = ([families for start, families in one.slots("L1") if start <= now][-1] for one in (shop, again))
    assert before == after
    assert "lines" not in change or {len(families) for start, families in again.slots("L1") if start > now} == {1}


def test_promises_for_later_shifts_allow_for_the_changeovers_that_a_shift_has_time_for():
    families = {name: {"components": []} for name in "abcdefghijkl"}
    shop = LinesShop(lines={"L1": {"lanes": 1, "bins": 0, "rate": 20}}, families=families, setup_time=1)
    plan = shop.send(*(jobs(name, **{name: 2}) | {"ordered_at": at(-n)} for n, name in enumerate(families)))
    promised = [promise["order"] for promise in plan["promises"] if promise["promised"] == at(16)]
    plan = shop.send(*(made(8, name, name, 2) for name in plan["lines"][0]["shares"]))
    assert promised
    assert set(promised) <= plan["lines"][0]["shares"].keys()
