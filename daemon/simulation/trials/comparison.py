"""Runs replan and the dispatch rules through the same scenarios, and sums up how each has done."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from itertools import islice
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from daemon.contract.assembly import AssemblySettings
from daemon.engine import ShopEngine
from daemon.simulation.trials import rules
from daemon.simulation.trials.following import PlanFollower
from daemon.simulation.trials.plant import TrialPlant
from daemon.simulation.trials.scenario import Scenario
from daemon.store import Store
from solvers import spread

#: These are one run's figures by name, such as "cost" and "on_time".
RunFigures = dict[str, float]
T = TypeVar("T")

#: A two-sided 95 % confidence interval reaches up to this quantile.
CONFIDENCE_QUANTILE = 0.975
#: Padding is measured against a lead time of at least this many seconds.
MIN_LEAD_TIME = 3600


class MeanEstimate(NamedTuple):
    """The mean of a figure over several runs, with its uncertainty."""

    mean: float
    #: This is half the width of the mean's 95 % confidence interval, or None after a single run.
    margin: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "MeanEstimate":
        """Returns the estimate from one value for each run, with an interval from Student's t distribution."""
        runs = len(values)
        if runs < 2:
            return cls(values[0], None)
        margin = special.stdtrit(runs - 1, CONFIDENCE_QUANTILE) * np.std(values, ddof=1) / np.sqrt(runs)
        return cls(fmean(values), float(margin))


def compare(
    scenarios: Sequence[Scenario],
    variants: Mapping[str, AssemblySettings],
    executor: Executor | None,
    tick: Callable[[], None],
) -> dict[str, dict[str, MeanEstimate]]:
    """Returns the estimates by policy and figure, for replan under each of its named `variants` and each tuned rule.

    Runs go to the `executor` if there is one. `tick` is called once for each scenario under each variant, and once for
    each scenario under all the rules.
    """

    def ticking(results: Iterable[T]) -> Iterator[T]:
        for result in results:
            tick()
            yield result

    # Both sets of tasks are handed to the executor before any result is waited for.
    replan_tasks = [(scenario, settings) for settings in variants.values() for scenario in scenarios]
    replan_runs = ticking(spread(executor, under_replan, replan_tasks))
    rule_runs = ticking(spread(executor, under_rules, [(scenario,) for scenario in scenarios]))
    by_variant = {name: list(islice(replan_runs, len(scenarios))) for name in variants}
    by_rule = tuned(list(rule_runs))
    best_rule = min(by_rule.values(), key=total_cost)
    return {policy: summary(runs, best_rule) for policy, runs in (by_variant | by_rule).items()}


def under_replan(scenario: Scenario, settings: AssemblySettings) -> RunFigures:
    """Runs the scenario under an engine with those settings, which starts with no history and learns as it goes."""
    plant = TrialPlant(scenario)
    with Store() as store:
        engine = ShopEngine("simulated", settings.model_copy(update={"clock": "events"}), store.journal)
        engine.shop.warm_up()
        follower = PlanFollower(engine)
        plant.run(follower)
    promised = {name: follower.first_promised.get(name, order.terms.due) for name, order in plant.orders.items()}
    return _common_figures(plant) | {
        "promises_kept": fmean(plant.delivered[name] <= date for name, date in promised.items()),
        "padding": fmean(_paddings(plant, promised)),
        "promises_moved": follower.promises_moved / len(plant.orders),
        "operations_moved": follower.operations_moved / len(plant.began),
    }


def under_rule(scenario: Scenario, setting: rules.RuleSetting) -> RunFigures:
    """Runs the scenario under one dispatch rule.

    A rule makes no promises. It is taken to have promised each due date, padded by the least share of the lead time
    that would, with hindsight, have kept the shop's `promise_level`.
    """
    plant = TrialPlant(scenario)
    plant.run(rules.DispatchRule(scenario, setting))
    needed = np.array(_paddings(plant, plant.delivered))
    padding = float(np.quantile(needed, scenario.layout.settings.promise_level, method="inverted_cdf"))
    return _common_figures(plant) | {"promises_kept": float((needed <= padding).mean()), "padding": padding}


def under_rules(scenario: Scenario) -> dict[rules.RuleSetting, RunFigures]:
    """Runs the scenario under every setting of every rule."""
    return {setting: under_rule(scenario, setting) for setting in rules.settings()}


def tuned(runs: Sequence[Mapping[rules.RuleSetting, RunFigures]]) -> dict[str, list[RunFigures]]:
    """Returns each rule's runs at the setting that cost least over all of them. `runs` come from `under_rules`."""
    candidates_by_rule = defaultdict(list)
    for setting in runs[0]:
        candidates_by_rule[setting.priority].append([run[setting] for run in runs])
    return {rule: min(candidates, key=total_cost) for rule, candidates in candidates_by_rule.items()}


def total_cost(runs: Sequence[RunFigures]) -> float:
    """Returns the realised cost of all the runs together."""
    return sum(run["cost"] for run in runs)


def summary(runs: Sequence[RunFigures], best_rule: Sequence[RunFigures]) -> dict[str, MeanEstimate]:
    """Returns an estimate of each figure of a policy's runs. `best_rule` has that rule's runs of the same scenarios.

    Unless the rule cost nothing, "of_best_rule" is added: the ratio of the two total costs. Its interval comes from the
    pairs of runs, so the chance that both policies share cancels.
    """
    estimates = {figure: MeanEstimate.of([run[figure] for run in runs]) for figure in runs[0]}
    rule_mean_cost = total_cost(best_rule) / len(best_rule)
    if rule_mean_cost:
        ratio = estimates["cost"].mean / rule_mean_cost
        # This is the delta method: the values have the ratio as their mean, and to first order its variance.
        linearised = [
            ratio + (run["cost"] - ratio * rule_run["cost"]) / rule_mean_cost
            for run, rule_run in zip(runs, best_rule, strict=True)
        ]
        estimates["of_best_rule"] = MeanEstimate.of(linearised)
    return estimates


def _common_figures(plant: TrialPlant) -> RunFigures:
    """Returns a finished run's cost, in all and by part, and the share of its orders that met their due date."""
    costs = plant.costs()
    on_time = fmean(plant.delivered[name] <= order.terms.due for name, order in plant.orders.items())
    return {"cost": sum(costs.values()), **costs, "on_time": on_time}


def _paddings(plant: TrialPlant, dates: Mapping[str, int]) -> list[float]:
    """Returns how far each order's date lies past its due date, as a share of the lead time that was asked for."""
    return [
        max(0, dates[name] - order.terms.due) / max(MIN_LEAD_TIME, order.terms.due - order.created_at)
        for name, order in plant.orders.items()
    ]
