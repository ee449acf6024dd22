"""Both levels of a study, and how good their plan is."""

import math
from concurrent.futures import Executor

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.capacity import surrogate
from solvers.capacity.agreement import Agreement, agree, alone, first_kinds, front_of, jobs, quick_enough
from solvers.capacity.flows import flows
from solvers.capacity.front import Front, Method, Point
from solvers.capacity.investment import Investment
from solvers.capacity.network import Network, network_of
from solvers.capacity.problem import Problem, Unservable
from solvers.capacity.queueing import Line, least_machines, perform
from solvers.capacity.result import Chain, Interval, Result, Site, Surrogate
from solvers.capacity.scenarios import Scenarios, mean_value, sample
from solvers.parallel import spread

#: The surrogate is fitted on no more scenarios than this, and up to so many machines beyond the plan.
SURROGATE_SCENARIOS, SURROGATE_REACH = 100, 2


def solve(
    problem: Problem,
    scenarios: int = 200,
    fresh_scenarios: int = 1000,
    method: Method = "auto",
    seed: int = 0,
    executor: Executor | None = None,
) -> Result:
    """Raises Unservable. Equal seeds give equal results, whatever the executor."""
    if not problem.activities:
        return Result(_standing_alone(problem, method, seed, executor), None)
    network, (planning, judging, fitting) = network_of(problem), np.random.default_rng(seed).spawn(3)
    planned_on = sample(problem, network, scenarios, planning, stratified=True)
    simple = _mean_value_plan(problem, network, method)
    agreed = agree(problem, network, planned_on, simple, method, executor)
    fresh = sample(problem, network, max(fresh_scenarios, 2), judging, stratified=False)
    plans = np.array([agreed.plan, simple])
    margin, _, [units, _], _ = flows(network, fresh, plans, executor)
    profit = margin - (plans @ network.machine_cost)[:, None]
    is_sale = np.array([activity.is_sale for activity in problem.activities])
    asked = fresh.weight @ fresh.limits[:, is_sale].sum(axis=1)
    chain = Chain(
        profit=_interval(fresh, profit[0]),
        mean_value_profit=_interval(fresh, profit[1]),
        advantage=_interval(fresh, profit[0] - profit[1]),
        demand_accepted=min(1.0, float(units[is_sale].sum() / asked)) if asked else 1.0,
        units=units,
        surrogate=_surrogate(problem, network, agreed, fitting, executor),
        scenarios=len(planned_on.weight),
        fresh_scenarios=len(fresh.weight),
        gap=agreed.gap,
        rounds=agreed.rounds,
    )
    _, _, [made, wanted], _ = flows(
        network, planned_on, np.array([agreed.plan, _boundless(agreed.plan, network)]), executor
    )
    fronts = spread(executor, front_of, [(e, line, method, seed) for e, line in enumerate(agreed.lines)])
    sites = []
    for e, (line, found, point) in enumerate(zip(agreed.lines, fronts, agreed.points, strict=True)):
        throughput, demand = (sum(jobs(problem, e, own).values()) for own in (made, wanted))
        sites.append(_site(line, found, point, min(1.0, throughput / demand) if demand else 1.0))
    return Result(sites, chain)


def _standing_alone(problem: Problem, method: Method, seed: int, executor: Executor | None) -> list[Site]:
    lines, sites = list(map(alone, problem.enterprises)), []
    for e, found in enumerate(spread(executor, front_of, [(e, line, method, seed) for e, line in enumerate(lines)])):
        limit = problem.enterprises[e].max_cycle_time
        plan = found.knee if math.isinf(limit) else quick_enough(e, lines[e], found, limit, method)
        sites.append(_site(lines[e], found, plan))
    return sites


def _site(line: Line, found: Front, plan: Point, throughput_efficiency: float = 1.0) -> Site:
    return Site(line, found, plan, perform(line, plan.machines, plan.technologies), float(throughput_efficiency))


def _mean_value_plan(problem: Problem, network: Network, method: Method) -> Ints:
    """It is held to the same cycle times if it can be, as mean values may well put more load on an enterprise."""
    usual = mean_value(problem, network)
    try:
        return agree(problem, network, usual, None, method, None).plan
    except Unservable:
        return Investment(problem, network, usual, None).best(np.zeros(len(network.usable), np.int64), None)


def _boundless(plan: Ints, network: Network) -> Floats:
    """The same technologies, and any where there is none yet."""
    has_none = np.bincount(network.workstation, plan)[network.workstation] == 0
    return np.where((plan > 0) | has_none, np.inf, 0.0)


def _interval(scenarios: Scenarios, values: Floats) -> Interval:
    count = len(values)
    margin = 0.0 if scenarios.is_whole else special.stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count)
    return Interval(float(scenarios.weight @ values), float(margin))


def _surrogate(
    problem: Problem, network: Network, agreed: Agreement, rng: np.random.Generator, executor: Executor | None
) -> Surrogate:
    """Over the range in which an enterprise chooses: from the fewest machines that its load allows."""
    pairs = zip(agreed.lines, agreed.points, strict=True)
    least = np.array([least_machines(line, w, k) for line, point in pairs for w, k in enumerate(point.technologies)])
    kinds = first_kinds(network) + np.concatenate([point.technologies for point in agreed.points])
    most = np.minimum(agreed.plan[kinds] + SURROGATE_REACH, [own.most for own in problem.workstations])
    priced_on = sample(problem, network, SURROGATE_SCENARIOS, rng, stratified=True)
    return surrogate.fit(network, priced_on, kinds, least, most, rng, executor)
