"""Defines the tuning parameters of the capacity solver."""

from dataclasses import dataclass
from typing import Annotated

from solvers.tuning import Checked, Count, Fraction, Whole, whole_from


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """The tuning of `solve` and `front`, which trades time against the quality of the answer.

    `front` reads only the first three fields. The others concern a supply chain.

    Attributes:
        max_partial_plans: The method "auto" turns to the genetic search if the exact one would compare more partial
            plans than this. The default takes a few seconds.
        population: The size of the genetic search's population. The default is the paper's.
        generations: The genetic search's generations for every four workstations. The default is the paper's.
        optimality_gap: A chain's plan is good enough once no other can earn more by this share of its profit.
        extensive_form_size_limit: A chain is solved as one program over all scenarios if that has no more matrix
            entries than this. A larger one is decomposed.
        extensive_form_node_limit: The most branch-and-bound nodes that such a program may take.
        merged_scenarios: The decomposition starts from the best plan for this many scenarios, each of which is the
            mean of a group of similar ones.
        neighbour_batch: How many neighbours of the best plan are evaluated at a time.
        cut_groups: The L-shaped method keeps separate cuts for this many groups of similar scenarios.
        master_node_limit: The most branch-and-bound nodes that its master program may take.
        progress_window: The L-shaped method gives up once this many rounds take less than `min_progress` off its gap.
        min_progress: That share of the gap.
        surrogate_scenarios: The most scenarios on which the plans for the surrogate's regression are evaluated.
        surrogate_extra_machines: The regression covers up to this many machines beyond the plan at each workstation.

    Raises:
        ValueError: If a field is of the wrong type or out of its range. The message names the field and the range.
    """

    max_partial_plans: Whole = 3_000_000
    population: Annotated[int, whole_from(2)] = 100
    generations: Count = 30

    optimality_gap: Fraction = 1e-3
    extensive_form_size_limit: Whole = 10_000
    extensive_form_node_limit: Count = 500
    merged_scenarios: Count = 5
    neighbour_batch: Count = 6
    cut_groups: Count = 10
    master_node_limit: Count = 50
    progress_window: Count = 8
    min_progress: Fraction = 0.1

    surrogate_scenarios: Count = 100
    surrogate_extra_machines: Whole = 2
