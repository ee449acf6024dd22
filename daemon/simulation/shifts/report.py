"""The figures of the paper's Tables 1 to 4, for any procedures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from daemon.simulation.shifts.experiment import Outcomes
from solvers import Floats

PERCENTILES = 1, 2.5, 5, 10, 20, 25, 50, 75, 80, 90, 95, 97.5, 99
STATISTICS = "count", "mean", "sd", "skewness", *(f"p{level:g}" for level in PERCENTILES), "oldest"
#: What the others are compared with.
BASELINE = "lanes"


def statistics(ages: Floats) -> Floats:
    if not len(ages):
        return np.zeros(len(STATISTICS))
    skewness = np.mean(((ages - ages.mean()) / ages.std()) ** 3) if ages.std() > 1e-9 * ages.max() else 0
    return np.array([len(ages), ages.mean(), ages.std(), skewness, *np.percentile(ages, PERCENTILES), ages.max()])


def paired(differences: Floats) -> dict[str, float | None]:
    """Their mean, and a t-test's chance of one so far below 0 if there is no difference. Near 1, it is far above."""
    mean, count = float(differences.mean()), len(differences)
    if count < 2:
        return {"difference": mean, "p_lower": None}
    error = float(differences.std(ddof=1) / np.sqrt(count))
    chance = special.stdtr(count - 1, mean / error) if error > 1e-12 else (1 + np.sign(round(mean, 9))) / 2
    return {"difference": mean, "p_lower": float(chance)}


def starred(test: Mapping[str, Any], form: str) -> str:
    """A paired difference, with * at 5 % and ** at 1 %."""
    tail = 1 if test["p_lower"] is None else min(test["p_lower"], 1 - test["p_lower"])
    return f"{test['difference']:+{form}} {'*' * ((tail < 0.05) + (tail < 0.01))}".strip()


def report(found: Mapping[str, Outcomes], lines: Sequence[str], time_unit: float) -> dict[str, Any]:
    """A replication counts as the mean of its shifts, which depend on each other. Ages are in the time unit."""
    ages, busy, swaps = {}, {}, {}
    for name, backlogs in found.items():
        ages[name] = np.array([[[statistics(o.ages / time_unit) for o in run] for run in runs] for runs in backlogs])
        busy[name] = np.array([[o.utilisation for o in run] for runs in backlogs for run in runs]).mean(axis=1)
        swaps[name] = np.array([[[o.part_swaps for o in run] for run in runs] for runs in backlogs]).mean(axis=(1, 2))

    def tests(names: Sequence[str], differences: Floats) -> dict[str, Any]:
        return dict(zip(names, map(paired, differences.reshape(-1, len(names)).T), strict=True))

    procedures = {
        name: {
            "part_swaps": swaps[name].tolist(),
            "ages": dict(zip(STATISTICS, ages[name].mean(axis=(0, 1, 2)).tolist(), strict=True)),
            "utilisation": dict(zip(lines, busy[name].mean(axis=0).tolist(), strict=True)),
            "by_shift": {
                key: ages[name][..., STATISTICS.index(key)].mean(axis=(0, 1)).tolist() for key in ("count", "oldest")
            },
        }
        for name in found
    }
    comparisons = {
        name: {
            "first_backlog": tests(STATISTICS, (gap := (ages[BASELINE] - ages[name]).mean(axis=2))[0]),
            "ages": tests(STATISTICS, gap),
            "utilisation": tests(lines, busy[BASELINE] - busy[name]),
        }
        for name in found
        if name != BASELINE
    }
    return {"procedures": procedures, "lanes_less": comparisons}
