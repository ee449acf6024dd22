"""Good pieces are what flows, and nothing is made or lost by arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.basic_shops import MACHINES
from benchmarks.instances.events import at, changed, completed, hour, op, order, progress, started, tick
from tests.support.effort import examples
from tests.support.shop import DAYS, TUE, Shop

CUT, MILL = op("cut", "saw", 0, per_piece=0.1), op("mill", "mill", 0, per_piece=0.2)
PACK = op("pack", "lathe-1", 0, per_piece=0.1)


def lot(*operations, quantity=20, **settings):
    shop = Shop(**settings)
    shop.send(order("A", 99, *(operations or (CUT, MILL)), quantity=quantity))
    return shop


def quantities(shop):
    return {name: row["quantity"] for (_, name), row in shop.rows.items()}


def short(shop):
    return sum(shortfall["short"] for shortfall in shop.plan["shortfalls"])


def again(operation, quantity, name=None, **fields):
    return operation | {"id": name or f"re{operation['id']}", "quantity": quantity, **fields}


def test_scrap_that_was_made_up_on_the_spot_leaves_nothing_short():
    shop = lot()
    shop.send(completed(2.5, "A", "cut", quantity_done=20, scrap=5))
    assert (quantities(shop)["mill"], shop.span("A", "mill"), shop.on("alerts")) == (20, (2.5, 6.5), [])


def test_an_operation_that_goes_on_after_its_last_piece_is_making_up_its_scrap():
    shop = lot()
    shop.send(started(0, "A", "cut"), progress(2, "A", "cut", quantity_done=15, scrap=5))
    assert (shop.rows["A", "cut"]["state"], short(shop)) == ("done", 5)
    shop.send(progress(2.2, "A", "cut", quantity_done=17))
    assert (shop.rows["A", "cut"]["state"], quantities(shop), short(shop)) == ("running", {"cut": 3, "mill": 20}, 0)


@pytest.mark.parametrize("loses", ["mill", "pack"])
def test_extra_pieces_cover_later_scrap(loses):
    shop = lot(CUT, MILL, PACK, op("ship", None, 1))
    shop.send(completed(3, "A", "cut", quantity_done=22))
    assert quantities(shop) == {"cut": 22, "mill": 20, "pack": 20, "ship": 20}
    shop.send(completed(9, "A", loses, scrap=3))
    assert (quantities(shop)["ship"], short(shop)) == (19, 1)


@pytest.mark.parametrize(
    ("scrap", "operations", "packed"),
    [
        ({"cut": 5}, [CUT, again(CUT, 5), MILL, PACK], 20),
        ({"cut": 5}, [CUT, again(CUT, 3), MILL, PACK], 18),
        ({"cut": 5}, [CUT, again(CUT, 6), MILL, PACK], 20),
        ({"cut": 5}, [CUT, again(CUT, 5, machine="lathe-2"), MILL, PACK], 20),
        ({"cut": 5}, [CUT, again(CUT, 5, after=[]), MILL | {"after": ["cut", "recut"]}, PACK], 20),
        ({"cut": 20}, [CUT, again(CUT, 20), MILL, PACK], 20),
        ({"cut": 20}, [CUT, CUT | {"id": "recut", "after": []}, MILL, PACK], 20),
        ({"mill": 8}, [CUT, MILL, again(CUT, 5), again(MILL, 5), PACK], 17),
        ({"mill": 5}, [CUT, MILL, again(CUT, 5, after=[]), again(MILL, 5), PACK | {"after": ["mill", "remill"]}], 20),
        ({"mill": 5}, [CUT, MILL, again(MILL, 5, after=["cut"]), PACK | {"after": ["mill", "remill"]}], 20),
        # These work on pieces that are there.
        ({"cut": 5}, [CUT, again(CUT, 15, "deburr"), MILL, PACK], 15),
        ({"cut": 5}, [CUT, again(PACK, 3, "straighten"), MILL, PACK], 15),
        ({"cut": 5}, [CUT, again(CUT, 5, remake=False), MILL, PACK], 15),
        ({"cut": 5}, [CUT, again(PACK, 3, "buy", remake=True), MILL, PACK], 18),
        (
            {"cut": 5},
            [CUT, again(MILL, 5, "mill"), again(MILL, 10, after=["cut"]), PACK | {"after": ["mill", "remill"]}],
            15,
        ),
    ],
)
def test_operations_that_are_added_after_scrap_make_up_what_they_remake(scrap, operations, packed):
    shop = lot(CUT, MILL, PACK)
    [(step, count)] = scrap.items()
    shop.send(completed(6, "A", step, scrap=count))
    shop.send(changed(6, "A", operations=operations))
    assert (quantities(shop)["pack"], short(shop)) == (packed, 20 - packed)
    said = any("remake" in operation for operation in operations)
    assert ("`remake`" in shop.warnings) == (packed < 20 and not said)


def test_a_remake_takes_its_own_time_and_can_lose_pieces_too():
    shop = lot()
    operations = [CUT, again(CUT, 5), MILL]
    shop.send(completed(2, "A", "cut", scrap=5), changed(2, "A", operations=operations))
    assert (shop.span("A", "mill"), shop.alerts("shortfall")) == ((2.5, 6.5), [])
    shop.send(completed(2.5, "A", "recut", scrap=2))
    assert (quantities(shop)["mill"], len(shop.alerts("shortfall"))) == (18, 1)
    shop.send(changed(3, "A", operations=[*operations[:2], again(CUT, 2, "third"), MILL]))
    assert quantities(shop)["mill"] == 20


def test_a_remake_tops_up_the_part_that_it_repeats():
    wheels = op("wheel", "saw", 1, per_unit=4)
    frames = op("frame", "mill", 1, after=[])
    fit = op("fit", "lathes", 1, after=["wheel", "frame"])
    shop = lot(wheels, frames, fit, quantity=10)
    shop.send(completed(1, "A", "wheel", scrap=8), completed(1, "A", "frame", scrap=1))
    more = op("more", "saw", 1, quantity=8, after=[])
    shop.send(changed(2, "A", operations=[wheels, frames, more, fit | {"after": ["wheel", "frame", "more"]}]))
    assert quantities(shop)["fit"] == 9


def test_a_sample_that_was_always_in_the_routing_remakes_nothing():
    shop = lot(CUT, again(CUT, 2, "sample"), MILL)
    shop.send(completed(2, "A", "cut", scrap=2))
    assert quantities(shop)["mill"] == 18
    shop.send(completed(3, "A", "sample", scrap=1))
    assert quantities(shop)["mill"] == 17


@pytest.mark.parametrize("after", [[], ["cut"]])
def test_the_losses_in_the_two_halves_of_a_split_add_up(after):
    halves = [again(MILL, 10, name, after=after) for name in "ab"]
    shop = lot(*[CUT] * bool(after), *halves, PACK | {"after": ["a", "b"]})
    shop.send(completed(5, "A", "a", scrap=2), completed(7, "A", "b", quantity_done=7))
    assert quantities(shop)["pack"] == 15


def test_the_halves_of_a_split_do_not_lose_again_what_never_reached_them():
    shop = lot(CUT, *(again(MILL, 10, name, after=["cut"]) for name in "ab"), PACK | {"after": ["a", "b"]})
    shop.send(completed(2, "A", "cut", scrap=5), completed(5, "A", "a"), completed(7, "A", "b", quantity_done=5))
    assert quantities(shop)["pack"] == 15


@pytest.mark.parametrize(("pieces", "scrap", "packed"), [(200, 12, 9), (200, 21, 8), (12, 2, 10), (12, 3, 9)])
def test_scrap_at_a_fixed_number_of_pieces_costs_its_share_of_the_units(pieces, scrap, packed):
    shop = lot(again(MILL, pieces, "lid"), CUT | {"after": []}, PACK | {"after": ["lid", "cut"]}, quantity=10)
    shop.send(completed(40, "A", "lid", scrap=scrap))
    assert quantities(shop)["pack"] == packed


def test_pieces_that_do_not_fill_a_unit_still_flow():
    shop = lot(CUT | {"per_unit": 4}, MILL | {"per_unit": 4}, PACK, quantity=10)
    shop.send(completed(4, "A", "cut", scrap=5), completed(12, "A", "mill", scrap=3))
    assert quantities(shop) == {"cut": 35, "mill": 32, "pack": 8}


@pytest.mark.parametrize("count", [10, None])
def test_pieces_that_are_ordered_after_a_step_is_done_are_short_until_an_operation_makes_them(count):
    shop = lot(quantity=10)
    shop.send(completed(2, "A", "cut", quantity_done=count))
    shop.send(changed(2, "A", quantity=16))
    assert (quantities(shop), "A is 6 short" in shop.warnings) == ({"cut": 10, "mill": 10}, True)
    assert shop.alerts("shortfall")[0]["message"].startswith("A will be 6 short")
    shop.send(changed(3, "A", operations=[CUT, again(CUT, 6), MILL]))
    assert (quantities(shop)["mill"], short(shop)) == (16, 0)


def test_a_step_that_had_only_reached_its_last_piece_is_planned_again_for_a_higher_quantity():
    shop = lot(quantity=10)
    shop.send(started(0, "A", "cut"), progress(1, "A", "cut", quantity_done=10))
    shop.send(changed(5, "A", quantity=16))
    assert (shop.rows["A", "cut"]["state"], shop.span("A", "cut")) == ("planned", (5, 5.6))
    assert quantities(shop) == {"cut": 6, "mill": 16}


@pytest.mark.parametrize("estimate", [{"remaining": 2}, {"until": at(12)}, {}])
@pytest.mark.parametrize(("quantity", "end"), [(60, TUE + 12), (15, 11)])
def test_a_changed_quantity_changes_the_time_that_the_floor_said_was_left(estimate, quantity, end):
    shop = Shop(**DAYS)
    shop.send(order("A", TUE, MILL, quantity=20, when=8), started(8, "A", "mill"))
    shop.send(progress(10, "A", "mill", quantity_done=10, **estimate), changed(10, "A", quantity=quantity))
    assert shop.span("A", "mill") == (8, end)


def test_a_lower_quantity_is_met_from_the_good_pieces_that_there_are():
    shop = lot(CUT, MILL, PACK)
    shop.send(completed(2, "A", "cut", scrap=5), changed(3, "A", quantity=12))
    assert (quantities(shop), short(shop)) == ({"cut": 15, "mill": 12, "pack": 12}, 0)


@pytest.mark.parametrize(
    ("cards", "good", "warning"),
    [
        ([7, 5], 12, "add up to the lot"),
        ([5, 4, 3], 12, "add up to the lot"),
        ([12, 10], 10, "falls from 12 to 10"),
        ([6, 6], 6, "send 12"),
        ([5, 7], 7, "send 12"),
    ],
)
def test_a_second_job_card_for_one_step_draws_a_warning(cards, good, warning):
    shop = lot(quantity=12)
    for n, count in enumerate(cards, 1):
        shop.send(completed(n, "A", "cut", quantity_done=count))
    assert (quantities(shop)["mill"], warning in shop.warnings) == (good, True)


@pytest.mark.parametrize("operations", [[CUT], [CUT, op("mill", "mill", 0.5, per_piece=0.2)]])
@pytest.mark.parametrize(
    "report", [progress(2, "A", "cut", scrap=20), completed(2, "A", "cut", quantity_done=0, scrap=20)]
)
def test_an_order_with_no_good_pieces_is_neither_delivered_nor_on_time_nor_kept(operations, report):
    shop = lot(*operations)
    shop.send(report)
    expected = {"status": "open", "promised": None, "first_promised": at(99), "on_time_probability": 0}
    assert shop.on("promises", "A")[0].items() >= expected.items()
    assert "nothing to deliver" in shop.alerts("shortfall")[0]["message"]
    assert [row for row in shop.plan["operations"] if row["state"] == "planned" and row["machine"]] == []
    shop.send(tick(100))
    assert [shop.on("record")[0]["promises"][key] for key in ("orders", "kept")] == [1, 0]
    shop.send(changed(100, "A", operations=[CUT, again(CUT, 20), *operations[1:]]))
    assert (short(shop), hour(shop.promise("A")["promised"]) > 100) == (0, True)


def test_an_order_without_a_quantity_has_nothing_to_deliver_if_its_one_piece_is_scrapped():
    shop = Shop()
    shop.send(order("A", 9, op("x", "saw", 1)), completed(1, "A", "x", quantity_done=0, scrap=1))
    assert (shop.promise("A")["status"], shop.promise("A")["on_time_probability"]) == ("open", 0)


@examples(15)
@given(st.integers(0, 10**6))
def test_the_plan_has_the_pieces_that_are_really_there(seed):
    """The oracle carries a box of pieces from step to step, and the floor reports it in any of its usual ways."""
    rng = np.random.default_rng(seed)
    now = 0
    operations = [op(f"s{n}", machine, 1) for n, machine in enumerate([*MACHINES, "saw"])]
    shop = lot(*operations, solve_iterations=0)
    box = 20
    for name, following in zip(["s0", "s1", "s2", "s3"], ["s1", "s2", "s3", "s4"], strict=True):
        now = now + 5
        scrap = int(rng.integers(min(4, box)))
        style = rng.integers(4)
        box = box - scrap
        if style == 0:
            reports = [completed(now, "A", name, scrap=scrap)]
        elif style == 1:
            reports = [progress(now, "A", name, quantity_done=box, scrap=scrap)]
        elif style == 2:
            reports = [progress(now - 1, "A", name, scrap=scrap, remaining=1), completed(now, "A", name)]
        else:
            box += scrap * (name == "s0")
            reports = [completed(now, "A", name, quantity_done=box, scrap=scrap * int(rng.integers(2)))]
        shop.send(*reports)
        if box < 20 and rng.random() < 0.5:
            place = [operation["id"] for operation in operations].index(following)
            lost_again = int(rng.integers(2))
            operations.insert(place, again(operations[0], 20 - box, f"after {name}"))
            shop.send(changed(now + 1, "A", operations=operations))
            assert quantities(shop)[following] == 20
            shop.send(completed(now + 3, "A", f"after {name}", scrap=lost_again))
            box = 20 - lost_again
        assert (quantities(shop)[following], short(shop)) == (box, 20 - box)
