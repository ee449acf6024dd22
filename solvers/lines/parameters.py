"""Holds the numbers that tune the search of each procedure."""

from dataclasses import dataclass

from solvers.tuning import Checked, Count, Positive, PositiveShare, Share, Whole


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """The tuning of the search. It changes how hard a schedule is looked for, never its rules or its cost.

    Attributes:
        annealing_runs: The most annealing runs that `balanced` makes. Each begins at the same start.
        annealing_iterations_per_family: The most iterations of one run, for each family of the problem.
        moves_per_iteration: How many annealing moves count as one iteration of the budget.
        iterations_per_temperature: How many iterations pass before the temperature is lowered, the best schedule so
            far is noted, and the budget is looked at again.
        initial_temperature: The temperature at the start of a run, as a share of the present cost of an average line.
        final_temperature: The temperature at the end of a run, in the same unit.
        min_improvement: `balanced` replaces a start that is still feasible only if it lowers the objective by this
            share of the start's cost.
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

    annealing_runs: Count = 8
    annealing_iterations_per_family: Count = 50
    moves_per_iteration: Count = 100
    iterations_per_temperature: Count = 4
    initial_temperature: Positive = 0.1
    final_temperature: Positive = 0.001
    min_improvement: Share = 0.03
    repair_iterations: Count = 8
    repair_iterations_per_family: Whole = 1
    assignment_budget_share: PositiveShare = 0.85
    assignment_nodes: Count = 200
    lane_divisions: Whole = 60
    grasp_rounds: Whole = 40
    grasp_candidates: Count = 3
    timing_segments: Count = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_at_least("initial_temperature", "final_temperature")
