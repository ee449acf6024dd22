"""Works out the figures of Heath and Morrice's Tables 1 to 4 from the outcomes of any procedures."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from daemon.simulation.shifts.experiment import Outcomes
from solvers import Floats

PERCENTILES = 1, 2.5, 5, 10, 20, 25, 50, 75, 80, 90, 95, 97.5, 99
#: These name the statistics of the ages of the jobs that a shift leaves, in the order of `statistics`.
STATISTICS = "count", "mean", "sd", "skewness", *(f"p{level:g}" for level in PERCENTILES), "oldest"
#: The other procedures are compared with this one.
BASELINE = "lanes"
#: A difference gets one star for each of these levels at which it is significant.
SIGNIFICANCE_LEVELS = 0.05, 0.01


class _Measurements(NamedTuple):
    """One procedure's outcomes as arrays."""

    #: These are by `[backlog, run, shift, statistic]`.
    ages: Floats
    #: This is by `[replication, line]`, averaged over the shifts.
    utilisation: Floats
    #: These are by backlog, averaged over its runs and shifts.
    part_swaps: Floats


def statistics(ages: Floats) -> Floats:
    """Returns the `STATISTICS` of some ages, or zeros if there are none."""
    if not len(ages):
        return np.zeros(len(STATISTICS))
    mean = ages.mean()
    sd = ages.std()
    all_equal = sd <= 1e-9 * ages.max()  # but for rounding
    skewness = 0 if all_equal else np.mean(((ages - mean) / sd) ** 3)
    return np.array([len(ages), mean, sd, skewness, *np.percentile(ages, PERCENTILES), ages.max()])


def paired(differences: Floats) -> dict[str, float | None]:
    """Returns the mean of paired differences as `difference`, and the p-value of a one-sided t-test as `p_lower`.

    That is the chance of so low a mean if the true one is 0. Near 0 the mean is significantly below 0, and near 1 it is
    significantly above. It is None for a single pair.
    """
    mean = float(differences.mean())
    count = len(differences)
    if count < 2:
        return {"difference": mean, "p_lower": None}
    standard_error = float(differences.std(ddof=1) / np.sqrt(count))
    if standard_error > 1e-12:
        p_lower = special.stdtr(count - 1, mean / standard_error)
    else:
        # The differences are equal but for rounding, so the sign decides: 0 if negative, 1 if positive, else 0.5.
        p_lower = (1 + np.sign(round(mean, 9))) / 2
    return {"difference": mean, "p_lower": float(p_lower)}


def starred(test: Mapping[str, Any], form: str) -> str:
    """Returns a result of `paired` as text in the format `form`, with * if it is significant at 5 % and ** at 1 %."""
    p_lower = test["p_lower"]
    p_value = 1 if p_lower is None else min(p_lower, 1 - p_lower)
    stars = "*" * sum(p_value < level for level in SIGNIFICANCE_LEVELS)
    return f"{test['difference']:+{form}} {stars}".strip()


def report(outcomes: Mapping[str, Outcomes], lines: Sequence[str], time_unit: float) -> dict[str, Any]:
    """Returns, as JSON, each procedure's means under `procedures`, and its paired tests under `lanes_less`.

    A test is of the baseline's figure less the procedure's. The shifts of a replication depend on each other, so their
    mean counts as one observation. `lines` are the lines' names. Ages are given in units of `time_unit` seconds.
    """
    measured = {procedure: _measure(by_backlog, time_unit) for procedure, by_backlog in outcomes.items()}
    return {
        "procedures": {procedure: _means(measurements, lines) for procedure, measurements in measured.items()},
        "lanes_less": {
            procedure: _comparison(measured[BASELINE], measurements, lines)
            for procedure, measurements in measured.items()
            if procedure != BASELINE
        },
    }


def _measure(outcomes: Outcomes, time_unit: float) -> _Measurements:
    ages = [[[statistics(shift.ages / time_unit) for shift in run] for run in runs] for runs in outcomes]
    utilisation = [[shift.utilisation for shift in run] for runs in outcomes for run in runs]
    part_swaps = [[[shift.part_swaps for shift in run] for run in runs] for runs in outcomes]
    return _Measurements(np.array(ages), np.array(utilisation).mean(axis=1), np.array(part_swaps).mean(axis=(1, 2)))


def _means(measured: _Measurements, lines: Sequence[str]) -> dict[str, Any]:
    """Returns one procedure's mean figures: over all shifts, and for two of them shift by shift."""
    return {
        "part_swaps": measured.part_swaps.tolist(),
        "ages": dict(zip(STATISTICS, measured.ages.mean(axis=(0, 1, 2)).tolist(), strict=True)),
        "utilisation": dict(zip(lines, measured.utilisation.mean(axis=0).tolist(), strict=True)),
        "by_shift": {
            name: measured.ages[..., STATISTICS.index(name)].mean(axis=(0, 1)).tolist() for name in ("count", "oldest")
        },
    }


def _comparison(baseline: _Measurements, other: _Measurements, lines: Sequence[str]) -> dict[str, Any]:
    """Returns the paired tests of the ages, for the first backlog and for all, and of each line's utilisation."""
    age_differences = (baseline.ages - other.ages).mean(axis=2)
    return {
        "first_backlog": _paired_tests(STATISTICS, age_differences[0]),
        "ages": _paired_tests(STATISTICS, age_differences),
        "utilisation": _paired_tests(lines, baseline.utilisation - other.utilisation),
    }


def _paired_tests(names: Sequence[str], differences: Floats) -> dict[str, Any]:
    """Returns a test for each of the `names`. They label the last axis of `differences`, whose others are the pairs."""
    columns = differences.reshape(-1, len(names)).T
    return {name: paired(column) for name, column in zip(names, columns, strict=True)}
