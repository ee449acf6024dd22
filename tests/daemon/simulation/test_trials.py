import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.instances.assembly import engineer_to_order
from benchmarks.instances.basic_shops import MACHINES
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import ORIGIN, at, op, order
from daemon.contract.config import parse_config
from daemon.shops import windows
from daemon.shops.assembly.layout import AssemblyLayout
from daemon.simulation.trials import rules
from daemon.simulation.trials.book import read_book
from daemon.simulation.trials.comparison import MeanEstimate, summary, under_replan, under_rule
from daemon.simulation.trials.plant import TrialPlant
from daemon.simulation.trials.scenario import OrderStream, Scenario
from tests.support.effort import examples
from tests.support.shop import shifts

H = 3600
DISRUPTED = {
    "machines": MACHINES | {"mill": {"setups": [{"duration": 1}]}},
    "expect": {"time_between_failures": 40},
    "defaults": {"cv": 0.4, "holding_cost": 0.1, "earliness_cost": 1},
    "solve_iterations": 20,
    "frozen_window": 2,
    **shifts(("mon-fri", "06:00", "22:00")),
}
BOOK = [
    order("A", 60, op("cut", "saw", 2), op("mill", "mill", 4, family="a"), op("coat", None, 9), op("fit", "lathes", 3)),
    order("B", 40, op("turn", "lathes", 5, not_before=at(9)), op("mill", "mill", 2, family="b"), op("ok", "saw", 0)),
]


def scenario_of(orders, seed=0, load=None, count=0, **table):
    shop = parse_config(shop_table(**table)).shops["test"]
    book = read_book(orders, "test", shop, ORIGIN)
    assert book.faults == []
    return Scenario(AssemblyLayout(shop), OrderStream(book.orders, load, count), seed)


def test_a_rule_costs_what_is_worked_out_by_hand():
    route = op("cut", "saw", 2, holding_cost=0.5), op("mill", "mill", 4)
    book = [order(name, due, *route, earliness_cost=1, tardiness_cost=3) for name, due in (("A", 20), ("B", 21))]
    # A is cut from 11 to 13, and milled from 14 to 18. B is cut from 13 to 15, and milled from 18 to 22.
    found = under_rule(scenario_of(book), rules.RuleSetting("lead-time offsets", allowance=1.5, queue=0))
    assert found == pytest.approx(
        {"cost": 7, "holding": 2, "earliness": 2, "tardiness": 3, "on_time": 0.5, "promises_kept": 1, "padding": 1 / 21}
    )


@pytest.mark.parametrize(
    ("priority", "first"),
    [("lead-time offsets", "LONG"), ("earliest due date", "SOON"), ("apparent tardiness cost", "DEAR")],
)
def test_each_rule_starts_the_order_that_it_ranks_highest(priority, first):
    book = [order("LONG", 9, op("a", "saw", 8)), order("SOON", 5, op("a", "saw", 2))]
    scenario = scenario_of([*book, order("DEAR", 6, op("a", "saw", 2), tardiness_cost=9)])
    plant = TrialPlant(scenario)
    plant.run(rules.DispatchRule(scenario, rules.RuleSetting(priority, 1, 0, at_once=True)))
    assert min(plant.began, key=plant.began.get) == (first, "a")


def test_the_arrival_model_loads_the_busiest_machine_as_asked():
    scenario = scenario_of(BOOK, load=0.8, count=400, **DISRUPTED)
    first, last = scenario.orders[0].created_at, scenario.orders[-1].created_at
    work = sum(duration for (key, _), duration in scenario.durations.items() if key[1] == "mill")
    on_shift = windows.work_between(scenario.layout.calendars.windows("week", first, last), first, last)
    assert work / on_shift == pytest.approx(0.8, abs=0.05)
    assert {one.terms.due - one.created_at for one in scenario.orders} == {60 * H, 40 * H}
    assert scenario.durations == scenario_of(BOOK, load=0.8, count=400, **DISRUPTED).durations


@examples(25)
@given(st.integers(0, 10**6), st.sampled_from(list(rules.settings())))
def test_the_plant_obeys_inputs_material_shifts_outages_and_changeovers(seed, setting):
    scenario = scenario_of(BOOK, seed, 0.9, 12, **DISRUPTED)
    plant = TrialPlant(scenario)
    plant.run(rules.DispatchRule(scenario, setting))
    for (name, step), began in plant.began.items():
        inputs = (plant.ended[name, part] for part in plant.step((name, step)).after)
        assert began >= max(plant.orders[name].created_at, plant.step((name, step)).not_before, *inputs)
    mill = scenario.layout.number["mill"]
    free, family, rows = ORIGIN, None, scenario.windows[mill]
    for key in sorted((key for key in plant.began if key[1] == "mill"), key=plant.began.get):
        assert windows.work_between(rows, plant.began[key], plant.ended[key]) == scenario.durations[key, mill]
        assert windows.work_between(rows, free, plant.began[key]) >= H * (plant.step(key).family != family)
        free, family = plant.ended[key], plant.step(key).family


@pytest.mark.parametrize("method", ["auto", "evolution-one-phase"])
def test_replan_finishes_a_scenario_with_breakdowns_and_repeats_its_result(method):
    scenario = scenario_of(BOOK, 3, 0.7, 8, **DISRUPTED, method=method)
    assert scenario.breakdowns
    assert under_replan(scenario, scenario.layout.settings) == under_replan(scenario, scenario.layout.settings)


def test_learning_lowers_the_realised_cost_and_keeps_more_promises():
    works = engineer_to_order(5, 40, 4, groups=4, per_group=1)
    book = [item | {"due": at(2.5 * sum(step["duration"] for step in item["operations"]))} for item in works.orders]
    table = {"machines": works.machines, "solve_iterations": 30, "keep_promises": False}
    scenario = scenario_of(book, 1, 0.8, 60, **table, expect={"time_between_failures": 100})
    learning, naive = (
        under_replan(scenario, parse_config(shop_table(**table, learn=learn)).shops["test"]) for learn in (True, False)
    )
    assert learning["cost"] < naive["cost"]
    assert learning["promises_kept"] > naive["promises_kept"] + 0.15


def test_intervals_follow_students_t_and_shared_chance_cancels_in_a_ratio():
    assert MeanEstimate.of([1, 2, 3]) == pytest.approx((2, 4.303 / np.sqrt(3)), abs=1e-3)
    assert MeanEstimate.of([1]) == (1, None)
    rule = [{"cost": cost} for cost in (10, 200, 60)]
    assert summary([{"cost": run["cost"] / 2} for run in rule], rule)["of_best_rule"] == pytest.approx((0.5, 0))
