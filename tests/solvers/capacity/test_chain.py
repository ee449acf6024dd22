import numpy as np
import pytest

from benchmarks.instances.capacity import chain, model_text, problem_of
from daemon.capacity.problem_builder import StudyProblemBuilder
from daemon.capacity.reading import parse_study
from solvers.capacity import Parameters, Unservable, solve
from solvers.capacity.flows import flows
from solvers.capacity.investment import Investment
from solvers.capacity.network import network_of
from solvers.capacity.scenarios import sample

LEAN_OR_BOOM = {"demand": [{"probability": 0.5, "factor": 0.5}, {"probability": 0.5, "factor": 1.5}]}


def one_plant(workstation=(), enterprise=(), part=(), **tables):
    """A machine costs 300 and makes 100 units, which earn 10 each. 200 are asked for."""
    press = {"name": "press", "machine_cost": 300, "process_time": 1, **dict(workstation)}
    return {
        "period": 125,
        "enterprises": {"E": {"max_utilization": 0.8, "workstations": [press], **dict(enterprise)}},
        "parts": {"pot": {"made_by": {"E": {}}, **dict(part)}},
        "customers": {"C": {"demand": {"pot": {"quantity": 200, "price": 10}}}},
        **tables,
    }


def studied(tables):
    translation = StudyProblemBuilder(parse_study(model_text(**tables)))
    result = solve(translation.problem)
    return result, {label: pytest.approx(result.chain.units[a]) for a, label in translation.labels.items()}


def test_two_scenarios_come_out_as_solved_by_hand():
    """Demand is 100 or 300. One machine earns 700, two 1,500 - 600, three 2,000 - 900. The mean calls for two."""
    [site], found = solve(problem_of(**one_plant(scenarios=LEAN_OR_BOOM)))
    assert site.plan.machines == (3,)
    assert [*found.profit, *found.mean_value_profit, *found.advantage] == pytest.approx([1100, 0, 900, 0, 200, 0])
    assert (found.scenarios, found.demand_accepted, site.line.throughput) == pytest.approx((2, 1, 200 / 125))
    assert (site.throughput_efficiency, site.utilization_efficiency) == pytest.approx((1, 1.6 / 3))


def test_demand_that_does_not_pay_for_its_machine_is_declined():
    [site], found = solve(problem_of(**one_plant({"machine_cost": 600}, scenarios=LEAN_OR_BOOM)))
    assert site.plan.machines == (1,)
    assert (found.profit.mean, found.demand_accepted, site.throughput_efficiency) == pytest.approx((400, 0.5, 0.5))


def test_peaks_go_to_a_subcontractor():
    result, units = studied(one_plant(part={"subcontract": {"price": 4, "limit": 150}}, scenarios=LEAN_OR_BOOM))
    assert (result.sites[0].plan.machines, units["subcontract", "pot", None]) == ((2,), 50)
    assert result.chain.profit.mean == pytest.approx(2000 - 600 - 200)


def test_material_limits_and_transport_count():
    suppliers = {
        "near": {"materials": {"clay": {"price": 1, "limit": 200}}},
        "far": {"materials": {"clay": {"price": 1}}},
    }
    supply = [{"probability": 0.5}, {"probability": 0.5, "factors": {"near": 0}}]
    transport = [{"from": "far", "to": "E", "cost": 10}]
    tables = one_plant(part={"all_of": {"clay": 2}}, suppliers=suppliers, transport=transport)
    result, units = studied(tables | {"scenarios": {"supply": supply}})
    assert (units["buy", "clay", "near"], units["buy", "clay", "far"]) == (100, 0)
    assert result.chain.profit.mean == pytest.approx(0.5 * 100 * 8 - 300)


def test_options_are_taken_by_their_probabilities():
    suppliers = {"S": {"materials": {"lid": {"price": 2}}}}
    tables = one_plant(part={"all_of": {"top": 1}}, suppliers=suppliers)
    tables["parts"]["top"] = {"one_of": {"lid": 0.25, "none": 0.75}}
    found = studied(tables)[0].chain
    assert 0 < found.profit.margin < 1
    assert found.profit.mean == pytest.approx(2000 - 600 - 0.25 * 200 * 2, abs=2 * found.profit.margin)


@pytest.mark.parametrize(("running_cost", "technologies", "machines"), [(0, (1,), (1,)), (2, (0,), (2,))])
def test_the_technology_that_costs_less_in_all_is_chosen(running_cost, technologies, machines):
    kinds = [{"name": "slow"}, {"name": "fast", "speed": 2, "machine_cost": 500, "running_cost": running_cost}]
    [site], _ = solve(problem_of(**one_plant({"technologies": kinds})))
    assert (site.plan.technologies, site.plan.machines) == (technologies, machines)


def test_machines_that_a_cycle_time_demands_let_the_chain_accept_more():
    """One machine takes 5. Two take 1.6 with the 150 units that they attract, and three 1.2 with 200."""
    tables = one_plant({"machine_cost": 600}, {"max_cycle_time": 1.4}, scenarios=LEAN_OR_BOOM)
    [site], found = solve(problem_of(**tables))
    assert (site.plan.machines, found.rounds, found.demand_accepted) == ((3,), 3, pytest.approx(1))
    assert site.plan.cycle_time <= 1.4


def test_a_cycle_time_out_of_reach_names_the_workstation():
    with pytest.raises(Unservable) as raised:
        solve(problem_of(**one_plant({"max_machines": 3}, {"max_cycle_time": 1.01})))
    assert (raised.value.workstation, raised.value.machines) == (0, None)


def test_a_plant_that_never_pays_gets_no_machines():
    [site], found = solve(problem_of(**one_plant({"machine_cost": 5000}, {"max_cycle_time": 0.5})))
    assert (site.plan.machines, found.profit.mean, found.demand_accepted) == ((0,), 0, 0)


def test_the_surrogate_is_exact_where_profit_is_linear():
    fit = solve(problem_of(**one_plant())).chain.surrogate
    assert (fit.intercept, *fit.coefficients, fit.r_squared) == pytest.approx((2000, -300, 1))


@pytest.mark.parametrize("seed", range(3))
def test_on_fresh_scenarios_it_earns_no_less_than_the_mean_value_plan(seed):
    found = solve(problem_of(**chain(seed, workstations=2, families=2)), 60, 200).chain
    assert found.advantage.mean == pytest.approx(found.profit.mean - found.mean_value_profit.mean)
    assert found.advantage.mean >= 0
    assert found.advantage.margin < found.profit.margin


@pytest.mark.parametrize("seed", range(3))
def test_decomposed_it_earns_what_the_extensive_form_does(seed):
    problem = problem_of(**chain(seed, workstations=2, families=3))
    network = network_of(problem)
    parameters = Parameters()
    scenarios = sample(problem, network, 90, np.random.default_rng(seed), stratified=True)
    assert scenarios.entries.size > parameters.extensive_form_size_limit
    investment = Investment(problem, network, scenarios, parameters, executor=None)
    no_machines = np.zeros(network.machine_types, int)
    plans = np.array([investment.best_plan(no_machines, start) for start in (None, no_machines)])
    whole, decomposed = flows(network, scenarios, plans, None).margin @ scenarios.weight - plans @ network.machine_cost
    assert decomposed == pytest.approx(whole, rel=parameters.optimality_gap)
    assert investment.gap <= 2 * parameters.optimality_gap * whole


def test_an_item_may_be_taken_both_always_and_as_an_option():
    part = {"all_of": {"lid": 1}, "one_of": {"lid": 0.25, "none": 0.75}}
    found = studied(one_plant(part=part, suppliers={"S": {"materials": {"lid": {"price": 2}}}}))[0].chain
    assert found.profit.mean == pytest.approx(2000 - 600 - 1.25 * 200 * 2, abs=2 * found.profit.margin)


@pytest.mark.parametrize("limit", [{}, {"max_machines": 1}])
def test_a_machine_that_may_be_fully_loaded_is_loaded_nearly_so(limit):
    [site], found = solve(problem_of(**one_plant({"max_utilization": 1, "machine_cost": 1000, **limit})))
    assert (site.plan.machines, found.profit.mean) == ((1,), pytest.approx(250, rel=0.01))


@pytest.mark.parametrize("tables", [{}, {"parts": {}, "customers": {}}])
def test_a_cycle_time_is_met_beyond_the_end_of_an_open_front(tables):
    enterprise = {"throughput": 1.6, "arrival_cv": 3, "max_cycle_time": 1.001}
    [site], _ = solve(problem_of(**one_plant(enterprise=enterprise, **tables)))
    assert site.plan.cycle_time <= 1.001 < site.front.points[-1].cycle_time


def test_the_summary_gives_each_enterprises_plan_and_the_chains_profit():
    result = solve(problem_of(**one_plant(scenarios=LEAN_OR_BOOM)))
    assert str(result) == result.summary()
    assert result.summary().splitlines() == [
        "Enterprise 0: machines [3], technologies [0], cost 900.00, cycle time 1.226 (exact front)",
        "Profit: 1,100.00 +/- 0.00",
        "Advantage over planning for mean values: 200.00 +/- 0.00",
        "Demand accepted: 100.0 %",
    ]


def test_the_summary_of_an_enterprise_that_stands_alone_has_no_profit():
    tables = one_plant({"max_machines": 1}, {"throughput": 0.5}, parts={}, customers={})
    summary = solve(problem_of(**tables)).summary()
    assert summary == "Enterprise 0: machines [1], technologies [0], cost 300.00, cycle time 2 (exact front)"


def test_parameters_reach_the_fronts_the_decomposition_and_the_surrogate():
    parameters = Parameters(max_partial_plans=0, generations=1, extensive_form_size_limit=0, surrogate_extra_machines=5)
    [site], found = solve(problem_of(**one_plant(scenarios=LEAN_OR_BOOM)), parameters=parameters)
    assert (site.plan.machines, site.front.is_exact, found.surrogate.most.tolist()) == ((3,), False, [8])
