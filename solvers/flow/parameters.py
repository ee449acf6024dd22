"""Defines the tuning parameters of the flow solver's search."""

from dataclasses import dataclass
from typing import Annotated

from solvers.tuning import Checked, Count, Positive, PositiveShare, Whole, whole_from


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """The tuning of `solve`. It affects how good a schedule is found and how soon, but never whether it is feasible.

    The fields follow the search's three phases: the dual, the exact program for small shops, and the rounds of the
    augmented Lagrangian. A *sweep* of the last offers every lot and every delivery one move. Its *stiffness* is how
    much the price of a group's cycle rises from no load to full load, as a multiple of a typical price.

    Attributes:
        convergence_window: The dual has converged when this many steps gain less than `convergence_tolerance`. It is
            checked four times in each window.
        convergence_tolerance: That gain, as a share of the bound.
        averaging_weight: The weight of the newest solution in the running mean that sets the dual's direction.
        cold_target_gap: The dual's first step aims this share of the bound above the bound, if no prices are given.
        cold_patience: The steps in a row that may gain nothing before that share shrinks.
        cold_acceptance: The dual goes on from prices that are worse than the best by fewer than this many target gaps.
        warm_target_gap: Replaces `cold_target_gap` if prices are given. Those are near the best already.
        warm_patience: Replaces `cold_patience` if prices are given.
        warm_acceptance: Replaces `cold_acceptance` if prices are given.
        exact_size_limit: A shop goes to the exact program if its steps and orders, times its cycles, come to no more
            than this. With 0, none does.
        exact_node_limit: The most branch-and-bound nodes that the exact program may take.
        exact_time_share: The share of the remaining seconds that the exact program may take.
        first_sweeps: The sweeps in the first round. Each round has half as many again as the one before.
        max_sweeps: The number of sweeps at which rounds stop growing.
        max_extra_sweeps: The most sweeps that a phase of a round adds while a capacity is still exceeded.
        max_rounds_without_gain: The search has converged after this many rounds in a row without a better schedule.
        min_improvement: The share of the cost that a schedule must save to replace the best one. The search also ends
            once it is this near to the bound.
        initial_stiffness: The stiffness at the start of a round. One that starts from the best schedule starts 2 to 64
            times as stiff, so that more of that schedule survives.
        final_stiffness: The stiffness at the end of each phase of a round.
        price_damping: The share of the way that a price moves toward its marginal cost after a sweep.
        look_back: How many cycles before its present start a lot looks for a cheaper path.
        overtime_attempts: How many times a round tries to round its overtime to whole machines.
        overtime_price_factor: After rounding, a further machine opens where time has become this many times as dear
            as overtime, or as the dual's price if that is higher.

    Raises:
        ValueError: If a field is of the wrong type or out of its range. The message names the field and the range.
    """

    convergence_window: Annotated[int, whole_from(4)] = 100
    convergence_tolerance: PositiveShare = 5e-4
    averaging_weight: PositiveShare = 0.1
    cold_target_gap: PositiveShare = 0.05
    cold_patience: Whole = 15
    cold_acceptance: Positive = 3.0
    warm_target_gap: PositiveShare = 0.03
    warm_patience: Whole = 8
    warm_acceptance: Positive = 30.0

    exact_size_limit: Whole = 500
    exact_node_limit: Count = 300
    exact_time_share: PositiveShare = 0.5

    first_sweeps: Count = 40
    max_sweeps: Count = 320
    max_extra_sweeps: Whole = 30
    max_rounds_without_gain: Whole = 12
    min_improvement: PositiveShare = 2e-4
    initial_stiffness: Positive = 0.2
    final_stiffness: Positive = 20.0
    price_damping: PositiveShare = 0.3
    look_back: Whole = 10
    overtime_attempts: Whole = 2
    overtime_price_factor: Positive = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_at_least("max_sweeps", "first_sweeps")
        self._require_at_least("final_stiffness", "initial_stiffness")
