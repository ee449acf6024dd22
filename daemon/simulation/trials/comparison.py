"""Runs each policy through the same scenarios, and sums up."""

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
from daemon.simulation.trials.following import Follower
from daemon.simulation.trials.plant import Plant
from daemon.simulation.trials.scenario import Scenario
from daemon.store import Store
from solvers import spread

#: One run's figures by name.
Outcome = dict[str, float]
T = TypeVar("T")


class Estimate(NamedTuple):
    mean: float
    #: Half the width of its 95 % confidence interval. None after a single run.
    margin: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        if (runs := len(values)) < 2:
            return cls(values[0], None)
        return cls(fmean(values), float(special.stdtrit(runs - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(runs)))


def compare(
    scenarios: Sequence[Scenario],
    variants: Mapping[str, AssemblySettings],
    executor: Executor | None,
    tick: Callable[[], None],
) -> dict[str, dict[str, Estimate]]:
    """By policy and figure. `tick` is called for each scenario, under each variant and under the rules."""

    def counted(results: Iterable[T]) -> Iterator[T]:
        for result in results:
            tick()
            yield result

    planned = counted(spread(executor, under_replan, [(each, v) for v in variants.values() for each in scenarios]))
    ruled = counted(spread(executor, under_rules, [(each,) for each in scenarios]))
    own = {name: list(islice(planned, len(scenarios))) for name in variants}
    by_rule = tuned(list(ruled))
    return {name: summary(runs, min(by_rule.values(), key=total_cost)) for name, runs in (own | by_rule).items()}


def under_replan(scenario: Scenario, settings: AssemblySettings) -> Outcome:
    """With no history: it has to learn as it goes."""
    with Store() as store:
        plant, engine = (
            Plant(scenario),
            ShopEngine("simulated", settings.model_copy(update={"clock": "events"}), store.journal),
        )
        engine.shop.warm_up()
        plant.run(follower := Follower(engine))
    promised = {name: follower.first_promised.get(name, job.terms.due) for name, job in plant.jobs.items()}
    return _outcome(plant) | {
        "promises_kept": fmean(plant.delivered[name] <= date for name, date in promised.items()),
        "padding": fmean(_padding(plant, promised)),
        "promises_moved": follower.promises_moved / len(plant.jobs),
        "operations_moved": follower.operations_moved / len(plant.began),
    }


def under_rule(scenario: Scenario, setting: rules.Setting) -> Outcome:
    """It promises the due date, padded by the least share that would have kept the shop's level."""
    (plant := Plant(scenario)).run(rules.Rule(scenario, setting))
    needed = np.array(_padding(plant, plant.delivered))
    padding = float(np.quantile(needed, scenario.layout.settings.promise_level, method="inverted_cdf"))
    return _outcome(plant) | {"promises_kept": float((needed <= padding).mean()), "padding": padding}


def under_rules(scenario: Scenario) -> dict[rules.Setting, Outcome]:
    return {setting: under_rule(scenario, setting) for setting in rules.settings()}


def tuned(runs: Sequence[Mapping[rules.Setting, Outcome]]) -> dict[str, list[Outcome]]:
    """Each rule at the setting that, with hindsight, cost least over all the runs."""
    by_rule = defaultdict(list)
    for setting in runs[0]:
        by_rule[setting.priority].append([run[setting] for run in runs])
    return {name: min(tried, key=total_cost) for name, tried in by_rule.items()}


def total_cost(runs: Sequence[Outcome]) -> float:
    return sum(run["cost"] for run in runs)


def summary(runs: Sequence[Outcome], best_rule: Sequence[Outcome]) -> dict[str, Estimate]:
    """The ratio is that of the sums. Its interval is from the pairs of runs, in which common luck cancels."""
    found = {name: Estimate.of([run[name] for run in runs]) for name in runs[0]}
    if usual := total_cost(best_rule) / len(best_rule):
        ratio = found["cost"].mean / usual
        pairs = zip(runs, best_rule, strict=True)
        found["of_best_rule"] = Estimate.of(
            [ratio + (own["cost"] - ratio * rule["cost"]) / usual for own, rule in pairs]
        )
    return found


def _outcome(plant: Plant) -> Outcome:
    costs = plant.costs()
    on_time = fmean(plant.delivered[name] <= job.terms.due for name, job in plant.jobs.items())
    return {"cost": sum(costs.values()), **costs, "on_time": on_time}


def _padding(plant: Plant, dates: Mapping[str, int]) -> list[float]:
    """How far each lies past the due date, as a share of the lead time that was asked for, or of an hour."""
    return [
        max(0, dates[name] - job.terms.due) / max(3600, job.terms.due - job.came) for name, job in plant.jobs.items()
    ]
