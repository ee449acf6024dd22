"""Holds the numbers that tune the assembly solver. None of them is needed to state a problem.

The defaults were chosen on generated engineer-to-order shops and public job shops. To change one, pass for instance
`Parameters(repair=RepairParameters(buffer=1.0))` to `solve` or `repair`.
"""

from dataclasses import dataclass, field

from solvers.tuning import Checked, Count, Fraction, Positive, Share, Weight


@dataclass(frozen=True, kw_only=True)
class PenaltyParameters(Checked):
    """Sets what the search charges on top of the expected cost. A result's cost includes none of these.

    An order's *rate* is the sum of its earliness and tardiness costs, or its dearest holding cost if that is more.
    """

    #: Each time unit by which a firm target is missed costs this many times its order's rate, so that a promise
    #: outweighs any usual saving.
    firm_target: Positive = 30.0
    #: The same factor for a target that is not firm.
    soft_target: Positive = 3.0
    #: A firm target that is missed more often than not also costs as if the dearest order were late by this many
    #: orders' work.
    broken_promise: Weight = 100.0
    #: Each time unit that a pinned operation is expected to start late costs this many times the dearest rate.
    late_pin: Positive = 3.0
    #: If the sequence makes it late even on mean durations, that is multiplied by this, which outweighs any promise.
    missed_pin: Positive = 1e4
    #: While annealing, delaying frozen work costs this many times the dearest rate, multiplied by `missed_pin`.
    delayed_frozen_work: Positive = 10.0
    #: Changeover time costs this share of the mean rate, so that of two equal plans the one with less of it wins.
    changeover_tie_break: Weight = 0.01
    #: Unless `change_cost` is given, moving every operation costs this share of what the start is expected to cost.
    reshuffling: Weight = 0.05


@dataclass(frozen=True, kw_only=True)
class RepairParameters(Checked):
    """Sets how new and displaced work is put into a schedule without a search."""

    #: New work books this many standard deviations over its mean, since a sequence that is tight on means is brittle.
    buffer: Weight = 0.5
    #: A larger change is preferred to a smaller one only if it saves this share of the cost.
    least_saving: Share = 0.005
    #: An operation has lost its planned slot once it ends later by this share of the slot.
    slot_tolerance: Weight = 0.25
    #: Planned work changes machines only if it can then start later by this share of its duration.
    machine_switch_threshold: Weight = 0.1


@dataclass(frozen=True, kw_only=True)
class PasaParameters(Checked):
    """Sets the stochastic approximation that finds release times for a given sequence."""

    #: Releases are averaged over this many steps, and only that average is judged.
    steps_per_round: Count = 25
    #: The first step size, as a share of the mean duration of the order's operations.
    first_step: Positive = 0.08
    #: The approximation has converged once the step size is below this.
    last_step: Positive = 0.002
    #: A round that gains less than this share of the cost has stalled.
    least_gain: Fraction = 2e-4
    #: After a round that has stalled, the step size is multiplied by this.
    step_decay: Fraction = 0.6
    #: The share of the running mean of the gradient that each step keeps, which is Adam's first beta.
    momentum: Fraction = 0.8
    #: The same for the running mean of the squared gradient, which is Adam's second beta.
    variance_memory: Fraction = 0.98
    #: How fast a target's multiplier follows the share of samples that miss the target.
    multiplier_step: Weight = 0.1
    #: The multiplier aims to use this share of the risk that a target's level allows.
    risk_share: Fraction = 0.9
    #: So many steps are enough to tell whether one sequence is better than another.
    screening_steps: Count = 50
    #: The search sets aside the budget for so many steps, to time the best sequence well.
    polishing_steps: Count = 300


@dataclass(frozen=True, kw_only=True)
class MoveParameters(Checked):
    """Sets which moves the annealer tries, and where. Each `_chance` is a probability."""

    #: Where waiting costs something, these shares of the moves rebuild a branch, exchange machines and reinsert an
    #: operation. The rest swap neighbours.
    rebuild_chance: Share = 0.3
    exchange_chance: Share = 0.15
    reinsertion_chance: Share = 0.3
    #: Where only lateness costs anything, no branch is rebuilt, and this share of the moves reinsert.
    reinsertion_chance_if_only_lateness: Share = 0.45
    #: An order is postponed in this many of every n moves, where n is the number of operations, up to the chance given.
    postponements_per_sweep: Weight = 2.0
    most_postponement_chance: Share = 0.2
    #: A postponement puts its order back to as early as it can be with the chance that is left from this one.
    keep_postponed_chance: Share = 0.9
    #: A move picks its operation on a late order's critical path as often as lateness is a share of the cost, within
    #: these limits.
    least_critical_chance: Share = 0.1
    most_critical_chance: Share = 0.5
    most_critical_chance_if_only_lateness: Share = 0.9
    #: The late order is picked from this many that are drawn at random.
    late_order_draws: Count = 3
    #: From an operation that waits, the choice goes on to the next on its machine with this chance, again and again.
    follow_queue_chance: Share = 0.3
    #: A swap reaches one operation further back with this chance, again and again.
    longer_swap_chance: Share = 0.25
    #: An exchange takes up to this many operations from each machine.
    longest_exchange: Count = 6
    #: It begins with an operation that starts up to this share of a duration earlier, or up to the rest of one later.
    exchange_lead: Share = 0.7
    #: A rebuild takes out up to this many operations of each of two branches.
    largest_branch: Count = 24
    #: It begins one step nearer to the order's end with this chance, again and again.
    larger_branch_chance: Share = 0.3
    #: It also takes out the branch of a neighbour on the machine with this chance.
    second_branch_chance: Share = 0.7
    #: That neighbour is the next operation with this chance, and otherwise the previous one.
    next_neighbour_chance: Share = 0.6
    #: An insertion looks at this many positions on each machine.
    positions: Count = 6
    positions_if_only_lateness: Count = 18
    #: It counts the holding cost of work that it would push earlier this many times, as that pushes more in turn.
    pushed_work_weight: Weight = 1.5
    #: Where only lateness costs anything, it charges this share of the order's rate for each time unit of work, which
    #: favours fast machines.
    work_weight: Weight = 0.2
    #: Random noise of up to this many temperatures is added to the estimate for each position.
    rebuild_noise: Weight = 2.0
    reinsertion_noise: Weight = 4.0
    #: A reinsertion is given up untimed if its delay looks to cost this many times the increase that is allowed.
    reinsertion_tolerance: Positive = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        reinsertions = max(self.rebuild_chance + self.reinsertion_chance, self.reinsertion_chance_if_only_lateness)
        if self.exchange_chance + reinsertions > 1 + 1e-9:
            raise ValueError("the chances of a rebuild, an exchange and a reinsertion add up to more than 1")


@dataclass(frozen=True, kw_only=True)
class CoolingParameters(Checked):
    """Sets the annealer's temperatures, from two estimates of what one move may cost.

    The *waiting scale* is the cost of holding a mean part for a mean operation's time. The *lateness scale* is the cost
    of delaying the dearest late orders by a share of that time.
    """

    #: The lateness scale counts this many late orders, each delayed by this share of a mean operation.
    late_orders: Count = 8
    delay_share: Positive = 0.3
    #: It is faded out where waiting costs more than lateness: it is multiplied by the share of lateness in the cost, to
    #: the power `lateness_fade`, with waiting counted `waiting_weight` times.
    waiting_weight: Weight = 3.0
    lateness_fade: Weight = 3.0
    #: With no holding costs, the price of a changeover this many mean operations long takes the waiting scale's place.
    changeover_scale: Positive = 30.0
    #: The last temperature is the waiting scale over the first of these or, if that is less, the larger scale over the
    #: second.
    waiting_divisor: Positive = 30.0
    largest_divisor: Positive = 8.0


@dataclass(frozen=True, kw_only=True)
class SearchParameters(Checked):
    """Sets how the default method spends its budget.

    A *heat* is a first temperature, in units of what one move may cost. A pair of *buffers* gives the standard
    deviations over its mean for which an operation takes up its machine, and for which its successors wait. The
    *effort* is the number of moves that the budget allows for each operation, as a share of `ample_moves`.
    """

    #: With fewer moves than this for each operation, annealing starts cooler, or it would not set in time.
    ample_moves: Count = 600
    #: Rough speeds, which only share out a budget of seconds: the time of a move and of a PASA step, per operation.
    move_seconds: Positive = 1e-8
    step_seconds: Positive = 5e-7
    #: These shares of the budget go to timing the start, to looking for a better one, and to timing that.
    start_timing_share: Fraction = 0.1
    start_choice_share: Fraction = 0.1
    choice_timing_share: Fraction = 0.05
    #: In a large shop, or below this effort, up to this many late orders are tried in front of all other work.
    expediting_effort: Weight = 0.2
    expedited_orders: Count = 8
    #: A move is first judged on at least this many positions of the sequence, and dropped if it looks bad there.
    screening_window: Count = 100

    #: Below this effort, a warm start is annealed only once on each worker.
    single_run_effort: Weight = 1.0
    single_run_buffers: tuple[Weight, Weight] = (0.1, 0.3)
    single_run_heat: Positive = 0.15
    #: The share of the budget that this annealing takes.
    single_run_share: Fraction = 0.8

    #: Otherwise a small shop is annealed many times, with these buffers and heats in turn. How much slack is best
    #: differs from shop to shop.
    buffers: tuple[tuple[Weight, Weight], ...] = ((0.35, 0.45), (1.0, 1.0), (0.25, 0.75), (0.0, 0.25), (0.5, 1.0))
    heats: tuple[Positive, ...] = (0.3, 1.0, 2.0, 0.6, 1.3, 0.1, 1.0)
    #: A worker's budget is cut into at most this many runs.
    most_runs: Count = 10
    #: Where waiting costs something, annealing takes this share of each run, and PASA the rest.
    annealing_share: Fraction = 0.75
    #: A worker gives up after this many runs in a row that had all the moves they can use, and gained nothing.
    patience: Count = 5

    #: A shop with more operations than this is large. It is annealed once, with a zone of time for each worker.
    large_shop: Count = 400
    #: The heat for a large shop with no plan so far, and for one whose plan has been searched before.
    cold_start_heat: Positive = 2.0
    warm_start_heat: Positive = 0.3
    #: Those heats are reduced in proportion below this effort.
    full_heat_effort: Positive = 0.2
    #: Its buffer on machines grows from the first value to the second as the operations on each machine go from a
    #: short queue to a long one, in which a small buffer would let the search pack work too tightly.
    queue_buffers: tuple[Weight, Weight] = (0.35, 0.5)
    short_queue: Weight = 45.0
    long_queue: Weight = 90.0
    #: Its buffer for successors is at least this.
    least_successor_buffer: Weight = 0.45
    #: The zones' borders move this many times for each unit of effort, up to the most that is given.
    rounds_per_effort: Weight = 40.0
    most_rounds: Count = 20
    #: A border lies up to these shares of a zone before or after its even place.
    border_shift: tuple[Share, Share] = (0.4, 0.3)

    #: After a single run or a large shop's annealing, this share of the budget that is left goes to a first timing.
    first_timing_share: Fraction = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_at_least("long_queue", "short_queue")


@dataclass(frozen=True, kw_only=True)
class HedgeParameters(Checked):
    """Sets how a schedule allows for orders that have not come yet. It matters only where `unknowns` are given."""

    #: This share of the coming orders' load is kept free. The rest of it can go around the known work.
    reserve: Share = 0.5
    #: That load sets in, and is whole, this many lead times from now.
    ramp_start: Weight = 0.1
    ramp_end: Weight = 1.0
    #: A queue at full load never ends, so no load counts as more than this.
    highest_load: Fraction = 0.95
    #: At load u, a time unit that working ahead frees is worth this many (u / (1 - u))² of the mean tardiness cost.
    #: A queue's busy spells, as an arriving order finds them, grow about so.
    idle_time_value: Weight = 0.02
    #: An idle machine waits for an operation's inputs for at most this share of the operation.
    longest_wait: Weight = 0.1
    #: At most this share of an operation that is done ahead may run into the time of the next one.
    longest_overlap: Share = 0.6
    #: Where there are targets, orders to come will have them too, and lateness counts this many times.
    caution: Weight = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_at_least("ramp_end", "ramp_start")


@dataclass(frozen=True, kw_only=True)
class PaperParameters(Checked):
    """Sets the methods of Earl, Song and Hicks. The papers give the allowances and the samples, but no other value."""

    #: The method `twkcp` tries these multiples of the work on the critical path (Song, Hicks and Earl, Table 3).
    allowances: tuple[Weight, ...] = (1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6)
    #: A one-phase method judges on this many samples, which is the paper's K.
    samples: Count = 100
    #: A random search costs this many schedules if the budget sets no limit.
    most_evaluations: Count = 5000
    #: A random search that PASA follows takes this share of the budget.
    first_phase_share: Fraction = 0.75
    #: Annealing's first step, in mean operations.
    first_step: Positive = 3.0
    #: Its first temperature, as a share of the lowest cost.
    first_temperature: Weight = 0.0005
    #: One of its steps changes up to this share of the start times.
    changed_share: Share = 0.1
    #: The first standard deviation of evolution's mutations, in mean operations.
    first_mutation: Positive = 0.5
    #: Each of its generations has this many offspring, of which the best become the next parents.
    offspring: Count = 24
    parents: Count = 4


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """Holds all that tunes the assembly solver, in a group for each of its parts.

    Attributes:
        penalties: What the search charges for missed targets and pins, for changeovers and for change.
        repair: How work is inserted without a search.
        pasa: How release times are found.
        search: How the default method spends its budget.
        cooling: The annealer's temperatures.
        moves: The annealer's moves.
        hedge: How much room is left for orders to come.
        papers: The settings of the methods other than `auto`.

    Raises:
        ValueError: A value is out of its range. The message names it.
    """

    penalties: PenaltyParameters = field(default_factory=PenaltyParameters)
    repair: RepairParameters = field(default_factory=RepairParameters)
    pasa: PasaParameters = field(default_factory=PasaParameters)
    search: SearchParameters = field(default_factory=SearchParameters)
    cooling: CoolingParameters = field(default_factory=CoolingParameters)
    moves: MoveParameters = field(default_factory=MoveParameters)
    hedge: HedgeParameters = field(default_factory=HedgeParameters)
    papers: PaperParameters = field(default_factory=PaperParameters)


DEFAULTS = Parameters()
