import pytest

from benchmarks.instances.events import at, completed, event, hour, op, order, started
from daemon.store import Store
from tests.support.shop import Shop, pinned, shifts

SETUPS = [{"from": "steel", "to": "brass", "duration": 2}, {"from": "brass", "to": "steel", "duration": 3}]


def lathe(setups=SETUPS, **settings):
    return Shop(machines={"lathe": {"setups": setups}, "saw": {}}, **settings)


def job(name, family, hours=1, due=0, **fields):
    return order(name, due, op("x", "lathe", hours, family=family), **fields)


def test_a_changeover_depends_on_what_ran_before_and_takes_working_time():
    shop = lathe(**shifts(("mon-fri", "08:00", "16:00")))
    shop.send(job("A", "steel", 7, when=8), started(8, "A", "x"), job("B", "brass", when=8))
    # An hour on Monday, and an hour on Tuesday.
    assert (hour(shop.rows["B", "x"]["setup_start"]), shop.span("B", "x")) == (15, (33, 34))
    assert "7 h in the queue for lathe (behind x of A), 2 h of changeover on lathe" in shop.promise("B")["reason"]


@pytest.mark.parametrize("due", [0, 1000])
def test_the_search_shortens_changeovers_even_where_no_order_is_late(due):
    shop = lathe()
    shop.send(*(job(str(n), ("steel", "brass")[n % 2], due=due + n / 10) for n in range(10)))
    assert [row["end"] for row in shop.plan["operations"]][-1] == at(12)


def test_a_changeover_needs_no_part():
    shop = lathe()
    shop.send(job("A", "steel"), started(0, "A", "x"))
    shop.send(order("B", 0, op("cut", "saw", 6), op("x", "lathe", 1, family="brass")))
    assert (hour(shop.rows["B", "x"]["setup_start"]), shop.span("B", "x")) == (4, (6, 7))


def test_work_of_no_family_leaves_the_machine_as_it_was():
    shop = lathe()
    shop.send(job("A", "steel"), started(0, "A", "x"))
    shop.send(order("B", 0, op("plain", "lathe", 1), op("x", "lathe", 1, family="brass")))
    assert [shop.span("B", "plain"), shop.span("B", "x")] == [(1, 2), (4, 5)]


@pytest.mark.parametrize(("before", "after", "hours"), ["ab1", "ac2", "ad2", "bc3", "cb4", "ca5", "cc0", "dd6"])
def test_the_closest_rule_counts(before, after, hours):
    rules = [("a", "b", 1), ("a", "*", 2), ("b", "*", 3), ("*", "b", 4), ("*", "c", 1), ("*", "*", 5), ("d", "d", 6)]
    shop = lathe([dict(zip(("from", "to", "duration"), rule, strict=True)) for rule in rules])
    shop.send(job("A", before), started(0, "A", "x"), job("B", after))
    assert shop.span("B", "x")[0] == 1 + int(hours)


def test_a_machine_keeps_its_family_when_the_order_is_long_gone_and_over_a_restart():
    store = Store()
    shop = lathe(store=store)
    shop.send(job("A", "brass"))
    for news in (completed(1, "A", "x"), event("shift.ended", 500), event("shift.ended", 501)):
        shop.send(news)
    shop = lathe(store=store)
    shop.send(job("B", "steel", when=502))
    assert shop.span("B", "x") == (505, 506)


def test_a_changeover_that_is_under_way_does_not_begin_again_with_each_plan():
    shop = lathe()
    shop.send(job("A", "brass"), completed(1, "A", "x"), job("B", "steel", when=1))
    for now, start in ((2, 4), (3.5, 4), (6, 6)):
        shop.send(event("shift.ended", now))
        assert (hour(shop.rows["B", "x"]["setup_start"]), shop.span("B", "x")[0]) == (1, start)


def test_new_work_takes_frozen_idle_time_only_if_its_changeovers_fit_too():
    shop = lathe(frozen_window=20)
    shop.send(job("A", "steel"), started(0, "A", "x"), job("B", "steel", due=99, not_before=at(7.5)))
    shop.send(job("fits", "brass", 1.5), job("too long", "brass", 2))
    assert [shop.span(name, "x") for name in ("fits", "B", "too long")] == [(3, 4.5), (7.5, 8.5), (10.5, 12.5)]


def test_frozen_work_gives_way_to_the_changeover_for_a_pin():
    shop = lathe(frozen_window=9)
    shop.send(job("A", "steel", 2), job("B", "brass", 2, due=99))
    shop.send(pinned(0, "B", "x", start=3))
    assert (shop.span("B", "x"), shop.span("A", "x")) == ((3, 5), (8, 10))
