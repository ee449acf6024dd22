"""Provides the capacity solver's entry point, which plans both levels and then judges the plan."""

import math
from concurrent.futures import Executor

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.capacity.coordination import CoordinatedPlan, Coordinator, Response, machine_types_of
from solvers.capacity.enterprises import EnterprisePlanner, jobs_by_activity, standalone_line
from solvers.capacity.flows import flows
from solvers.capacity.front import Front, Method, Point
from solvers.capacity.investment import Investment
from solvers.capacity.network import Network, network_of
from solvers.capacity.parameters import Parameters
from solvers.capacity.problem import Problem, Unservable
from solvers.capacity.queueing import Line, least_machines, perform
from solvers.capacity.result import Chain, Interval, Result, Site, Surrogate
from solvers.capacity.scenarios import Scenarios, mean_value, sample
from solvers.capacity.surrogate import fit_surrogate
from solvers.parallel import spread

#: The quantile of Student's t that gives a two-sided confidence interval of 95 %.
CONFIDENCE_QUANTILE = 0.975


def solve(
    problem: Problem,
    scenarios: int = 200,
    fresh_scenarios: int = 1000,
    method: Method = "auto",
    seed: int = 0,
    executor: Executor | None = None,
    *,
    parameters: Parameters | None = None,
) -> Result:
    """Chooses every workstation's technology and machines, and says what they do for cycle time and profit.

    Args:
        problem: The enterprises, and their supply chain if they have one.
        scenarios: How many scenarios a chain's plan is made on.
        fresh_scenarios: How many other scenarios it is judged on. At least 2 are drawn.
        method: How fronts are found: "exact", "genetic", or "auto" for the exact search unless a line is too large.
        seed: Equal seeds give equal results, whatever the executor.
        executor: Runs scenarios and enterprises in parallel. With None, all is done in the calling thread.
        parameters: The tuning, or None for the defaults.

    Returns:
        Each enterprise's front and plan, and the chain's profit if the problem has activities.

    Raises:
        Unservable: If no allowed number of machines carries a load or meets a `max_cycle_time`.
        ArithmeticError: If HiGHS fails, as it may if the figures differ vastly in size.
        ModuleNotFoundError: If the genetic search is needed, and pymoo is not installed.
    """
    parameters = parameters or Parameters()
    if not problem.activities:
        return Result(_standalone_sites(problem, method, parameters, seed, executor), chain=None)

    network = network_of(problem)
    planning_rng, judging_rng, fitting_rng = np.random.default_rng(seed).spawn(3)
    planned_on = sample(problem, network, scenarios, planning_rng, stratified=True)
    mean_value_plan = _mean_value_plan(problem, network, method, parameters)
    agreed = Coordinator(problem, network, planned_on, method, parameters, executor).run(mean_value_plan)

    judged_on = sample(problem, network, max(fresh_scenarios, 2), judging_rng, stratified=False)
    surrogate = _surrogate(problem, network, agreed.response, parameters, fitting_rng, executor)
    chain = _judge(problem, network, agreed, mean_value_plan, surrogate, len(planned_on.weight), judged_on, executor)
    return Result(_sites_in_chain(problem, network, planned_on, agreed.response, seed, executor), chain)


def _standalone_sites(
    problem: Problem, method: Method, parameters: Parameters, seed: int, executor: Executor | None
) -> list[Site]:
    """Plans each enterprise for its own throughput: at the knee, or as cheaply as its `max_cycle_time` allows."""
    planners = [
        EnterprisePlanner(index, standalone_line(enterprise), enterprise.max_cycle_time, method, parameters)
        for index, enterprise in enumerate(problem.enterprises)
    ]
    fronts = spread(executor, EnterprisePlanner.find_front, [(planner, seed) for planner in planners])
    sites = []
    for planner, front in zip(planners, fronts, strict=True):
        plan = front.knee if math.isinf(planner.max_cycle_time) else planner.cheapest_within_limit(front)
        sites.append(_site(planner.line, front, plan, throughput_efficiency=1.0))
    return sites


def _sites_in_chain(
    problem: Problem, network: Network, scenarios: Scenarios, agreed: Response, seed: int, executor: Executor | None
) -> list[Site]:
    """Returns each enterprise's front and figures under the agreed plan."""
    plans = np.array([agreed.plan, _with_unlimited_machines(agreed.plan, network)])
    units, unlimited_units = flows(network, scenarios, plans, executor).units
    fronts = spread(executor, EnterprisePlanner.find_front, [(planner, seed) for planner in agreed.planners])
    sites = []
    for planner, front, point in zip(agreed.planners, fronts, agreed.points, strict=True):
        jobs = sum(jobs_by_activity(problem, planner.enterprise, units).values())
        unlimited_jobs = sum(jobs_by_activity(problem, planner.enterprise, unlimited_units).values())
        efficiency = min(1.0, jobs / unlimited_jobs) if unlimited_jobs else 1.0
        sites.append(_site(planner.line, front, point, efficiency))
    return sites


def _site(line: Line, front: Front, plan: Point, throughput_efficiency: float) -> Site:
    return Site(line, front, plan, perform(line, plan.machines, plan.technologies), float(throughput_efficiency))


def _with_unlimited_machines(plan: Ints, network: Network) -> Floats:
    """Returns a plan with endless machines of the same technologies, and of every technology where it has none."""
    has_none = np.bincount(network.workstation, plan)[network.workstation] == 0
    return np.where((plan > 0) | has_none, np.inf, 0.0)


def _mean_value_plan(problem: Problem, network: Network, method: Method, parameters: Parameters) -> Ints:
    """Returns the plan that is best if every uncertain figure is at its mean.

    It is held to the cycle times only if it can meet them, since mean values may well put more load on an enterprise.
    """
    scenario = mean_value(problem, network)
    try:
        return Coordinator(problem, network, scenario, method, parameters, executor=None).run(start=None).response.plan
    except Unservable:
        investment = Investment(problem, network, scenario, parameters, executor=None)
        return investment.best_plan(least=np.zeros(network.machine_types, np.int64), start=None)


def _judge(
    problem: Problem,
    network: Network,
    agreed: CoordinatedPlan,
    mean_value_plan: Ints,
    surrogate: Surrogate,
    planning_scenarios: int,
    fresh: Scenarios,
    executor: Executor | None,
) -> Chain:
    """Evaluates the agreed plan and the mean-value plan on the same fresh scenarios, and returns the chain's result."""
    plans = np.array([agreed.response.plan, mean_value_plan])
    found = flows(network, fresh, plans, executor)
    profit, mean_value_profit = found.margin - (plans @ network.machine_cost)[:, None]
    units = found.units[0]
    is_sale = np.array([activity.is_sale for activity in problem.activities])
    demand = fresh.weight @ fresh.limits[:, is_sale].sum(axis=1)
    return Chain(
        profit=_interval(fresh, profit),
        mean_value_profit=_interval(fresh, mean_value_profit),
        advantage=_interval(fresh, profit - mean_value_profit),
        demand_accepted=min(1.0, float(units[is_sale].sum() / demand)) if demand else 1.0,
        units=units,
        surrogate=surrogate,
        scenarios=planning_scenarios,
        fresh_scenarios=len(fresh.weight),
        gap=agreed.gap,
        rounds=agreed.rounds,
    )


def _interval(scenarios: Scenarios, values: Floats) -> Interval:
    """Returns the mean of a value for each scenario, with its confidence interval."""
    mean = float(scenarios.weight @ values)
    if scenarios.is_exhaustive:
        return Interval(mean, 0.0)
    count = len(values)
    margin = special.stdtrit(count - 1, CONFIDENCE_QUANTILE) * values.std(ddof=1) / math.sqrt(count)
    return Interval(mean, float(margin))


def _surrogate(
    problem: Problem,
    network: Network,
    agreed: Response,
    parameters: Parameters,
    rng: np.random.Generator,
    executor: Executor | None,
) -> Surrogate:
    """Fits the surrogate on the range in which enterprises choose: from what the loads need to a little beyond."""
    least = [
        least_machines(planner.line, w, technology)
        for planner, point in zip(agreed.planners, agreed.points, strict=True)
        for w, technology in enumerate(point.technologies)
    ]
    machine_types = machine_types_of(network, agreed.points)
    allowed = [workstation.most for workstation in problem.workstations]
    most = np.minimum(agreed.plan[machine_types] + parameters.surrogate_extra_machines, allowed)
    scenarios = sample(problem, network, parameters.surrogate_scenarios, rng, stratified=True)
    return fit_surrogate(network, scenarios, machine_types, np.array(least), most, rng, executor)
