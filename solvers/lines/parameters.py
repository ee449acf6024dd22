"""Holds the numbers that tune the search of each procedure."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

#: The fields that count something, each with its least value.
_LEAST_COUNT = {
    "annealing_runs": 1,
    "annealing_iterations_per_family": 1,
    "moves_per_iteration": 1,
    "iterations_per_temperature": 1,
    "repair_iterations": 1,
    "repair_iterations_per_family": 0,
    "assignment_nodes": 1,
    "lane_divisions": 0,
    "grasp_rounds": 0,
    "grasp_candidates": 1,
    "timing_segments": 1,
}


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The tuning of the search. It changes how hard a schedule is looked for, never its rules or its cost.

    Attributes:
        annealing_runs: The most annealing runs that `balanced` makes. Each begins at the same start.
        annealing_iterations_per_family: The most iterations of one run, for each family of the problem.
        moves_per_iteration: How many annealing moves count as one iteration of the budget.
        iterations_per_temperature: How many iterations pass before the temperature is lowered, the best schedule so
            far is noted, and the budget is looked at again.
        initial_temperature: The temperature at the start of a run, as a share of the present cost of an average line.
        final_temperature: The temperature at the end of a run, in the same unit.
        min_improvement: The share of its cost that `balanced` must save to replace a start that is still feasible.
        repair_iterations: The iterations of a repair, whatever the size of the problem.
        repair_iterations_per_family: The further iterations of a repair for each family.
        assignment_budget_share: The share of the budget in which `lanes` and `subsets` assign families to lines.
        assignment_nodes: The most branch-and-bound nodes in each of the assignment's mixed-integer programs.
        lane_divisions: How many random divisions of a line's families among its lanes `lanes` draws besides the
            greedy one. It takes the most even division that does not overfill the bins.
        grasp_rounds: The most tours that `subsets` builds for a line after its first.
        grasp_candidates: How many of the cheapest next steps `subsets` chooses from at random as it builds a tour.
        timing_segments: How many straight segments stand in for a square in the linear program that times a tour.

    Raises:
        ValueError: If a value is out of its range. The message names the field and the range.
    """

    annealing_runs: int = 8
    annealing_iterations_per_family: int = 50
    moves_per_iteration: int = 100
    iterations_per_temperature: int = 4
    initial_temperature: float = 0.1
    final_temperature: float = 0.001
    min_improvement: float = 0.03
    repair_iterations: int = 8
    repair_iterations_per_family: int = 1
    assignment_budget_share: float = 0.85
    assignment_nodes: int = 200
    lane_divisions: int = 60
    grasp_rounds: int = 40
    grasp_candidates: int = 3
    timing_segments: int = 10

    def __post_init__(self) -> None:
        for name, least in _LEAST_COUNT.items():
            count = getattr(self, name)
            self._require(name, isinstance(count, Integral) and int(count) >= least, f"a whole number from {least} up")
        for name in ("initial_temperature", "final_temperature", "min_improvement", "assignment_budget_share"):
            number = getattr(self, name)
            self._require(name, isinstance(number, Real) and math.isfinite(number), "a finite number")
        self._require("initial_temperature", self.initial_temperature > 0, "a number above 0")
        self._require(
            "final_temperature",
            0 < self.final_temperature <= self.initial_temperature,
            f"a number above 0 and at most initial_temperature ({self.initial_temperature})",
        )
        self._require("min_improvement", 0 <= self.min_improvement <= 1, "a share from 0 to 1")
        self._require("assignment_budget_share", 0 < self.assignment_budget_share <= 1, "a share above 0 and at most 1")

    def _require(self, name: str, is_valid: bool, wanted: str) -> None:
        if not is_valid:
            raise ValueError(f"Parameters.{name} is {getattr(self, name)!r}; use {wanted}")
