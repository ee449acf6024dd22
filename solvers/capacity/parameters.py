"""Defines the tuning parameters of the capacity solver."""

from dataclasses import dataclass
from numbers import Integral, Real


@dataclass(frozen=True, kw_only=True)
class Parameters:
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

    max_partial_plans: int = 3_000_000
    population: int = 100
    generations: int = 30

    optimality_gap: float = 1e-3
    extensive_form_size_limit: int = 10_000
    extensive_form_node_limit: int = 500
    merged_scenarios: int = 5
    neighbour_batch: int = 6
    cut_groups: int = 10
    master_node_limit: int = 50
    progress_window: int = 8
    min_progress: float = 0.1

    surrogate_scenarios: int = 100
    surrogate_extra_machines: int = 2

    def __post_init__(self) -> None:
        self._require_whole(0, "max_partial_plans", "extensive_form_size_limit", "surrogate_extra_machines")
        self._require_whole(1, "generations", "extensive_form_node_limit", "merged_scenarios", "neighbour_batch")
        self._require_whole(1, "cut_groups", "master_node_limit", "progress_window", "surrogate_scenarios")
        self._require_whole(2, "population")
        self._require_share("optimality_gap", "min_progress")

    def _require_whole(self, least: int, *names: str) -> None:
        """Raises ValueError unless each of these fields is a whole number from `least` up."""
        for name in names:
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                raise ValueError(f"{name} is {value!r}; give a whole number from {least} up")

    def _require_share(self, *names: str) -> None:
        """Raises ValueError unless each of these fields is a number between 0 and 1."""
        for name in names:
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 < float(value) < 1:
                raise ValueError(f"{name} is {value!r}; give a number above 0 and below 1")
