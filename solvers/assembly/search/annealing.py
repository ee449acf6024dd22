"""Runs simulated annealing on a search state, in slices of a millisecond or two between looks at the budget."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.search import moves
from solvers.assembly.search.evaluation import evaluate_all, keep_or_undo
from solvers.assembly.search.insertion import refresh_hints
from solvers.assembly.search.links import begin_move, raise_to_predecessors, undo
from solvers.assembly.search.passes import lateness_cost
from solvers.assembly.search.selection import (
    MoveContext,
    pick_on_critical_path,
    pick_where_parts_wait,
    settings_record,
    uniform,
)
from solvers.assembly.search.state import Records, SearchState
from solvers.assembly.search.surrogate import DeterministicSurrogate
from solvers.assembly.solution import Solution
from solvers.budget import Meter
from solvers.compiled import inner

#: One iteration of a budget is this many moves.
MOVES_PER_ITERATION = 100
#: A slice has about this many iterations times operations, and at most so many iterations.
SLICE_WORK = 5000
LONGEST_SLICE = 5
#: In a large shop, this many slices in a row draw from one stretch of so many operations, which then stay in the cache.
SLICES_PER_STRETCH = 3
STRETCH = 600
#: The sequence is sorted by time again after this many iterations.
ITERATIONS_BETWEEN_SORTS = 100
#: The quench multiplies the temperature by 1 less this power of the share that is done, and leaves that much of it.
QUENCH_POWER = 30
QUENCH_REST = 0.001


class Cooling(NamedTuple):
    """Describes a geometric fall from a first temperature to a last one, with a quench at the very end."""

    first: float
    last: float

    def at(self, share: float) -> float:
        """Returns the temperature once that share of the run is done."""
        quench = min(1.0, 1 + QUENCH_REST - share**QUENCH_POWER)
        return float(self.first * (self.last / self.first) ** share * quench)


class BestState(NamedTuple):
    """Holds the lowest cost that an annealer has reached, as an array of one, and the operations' nodes then."""

    cost: Floats
    #: This is empty in a large shop, where copying the nodes at every gain would take longer than the search.
    nodes: Records


@inner
def total_lateness_cost(state: SearchState, nodes: Ints) -> float:
    """Returns what those fixed nodes pay for ending late."""
    total = 0.0
    for i in nodes:
        total += lateness_cost(state, i, state.nodes[i].end)
    return total


@inner
def anneal(state: SearchState, context: MoveContext, temperature: float, count: int, best: BestState) -> None:
    """Tries `count` moves at one temperature."""
    status = state.status[0]
    settings = context.settings[0]
    if status.waiting_pays:
        most_critical_chance = settings.most_critical_chance
        rebuild_below = settings.rebuild_chance
        reinsertion_chance = settings.reinsertion_chance
    else:
        most_critical_chance = settings.most_critical_chance_if_only_lateness
        rebuild_below = 0.0
        reinsertion_chance = settings.reinsertion_chance_if_only_lateness
    exchange_below = rebuild_below + settings.exchange_chance
    reinsert_below = exchange_below + reinsertion_chance

    lateness = total_lateness_cost(state, context.can_be_late)
    critical_chance = 0.0
    if lateness != 0:
        share_of_cost = lateness / max(status.cost, lateness)
        critical_chance = min(most_critical_chance, max(settings.least_critical_chance, share_of_cost))

    for _ in range(count):
        i = pick_on_critical_path(state, context) if uniform(context) < critical_chance else -1
        aims_at_lateness = i >= 0
        if not aims_at_lateness:
            i = pick_where_parts_wait(state, context)
        # Drawing Metropolis's threshold before the move lets a move that is far beyond it be given up early.
        allowed_increase = -temperature * np.log(1 - uniform(context))
        kind = uniform(context)
        detail = state.details[i]

        begin_move(state)
        if kind > 1 - settings.postponement_chance:
            is_made = moves.postpone(state, context, i)
        elif kind < rebuild_below:
            is_made = moves.rebuild(state, context, i, settings.rebuild_noise * temperature)
        elif kind < exchange_below and detail.modes_end - detail.modes_at > 1:
            is_made = moves.exchange(state, context, i)
        elif kind < reinsert_below:
            tolerance = settings.reinsertion_tolerance * allowed_increase / state.orders[detail.order].rate
            is_made = moves.reinsert(state, context, i, settings.reinsertion_noise * temperature, tolerance)
        else:
            is_made = moves.swap(state, context, i)

        if not is_made:
            undo(state)
        elif keep_or_undo(state, allowed_increase, aims_at_lateness) and status.cost < best.cost[0] and len(best.nodes):
            best.cost[0] = status.cost
            for n in range(len(best.nodes)):
                best.nodes[n] = state.nodes[n]


class Annealer:
    """Anneals one solution: all of it or, if each operation's zone in time is given, one zone."""

    def __init__(
        self,
        surrogate: DeterministicSurrogate,
        solution: Solution,
        rng: np.random.Generator,
        zones: Ints | None = None,
        zone: int = 0,
    ) -> None:
        data, parameters = surrogate.data, surrogate.parameters
        self._surrogate = surrogate
        self._size = size = data.operation_count
        self._is_large = size > parameters.search.large_shop
        self._waiting_pays = bool(data.waiting_pays.any())
        state = self.state = surrogate.state(solution)
        self._not_before = state.nodes["not_before"][:size].copy()

        details = state.details[:size]
        details["zone"] = 0 if zones is None else zones
        state.status["zone"] = zone
        window = parameters.search.screening_window
        if self._waiting_pays and size > window:
            # The window must reach back past the previous operation on each machine.
            state.status["screening_window"] = max(window, 2 * data.resource_count)
        self._sort_by_time()

        postponement_chance = 0.0
        if self._waiting_pays and zones is None:  # Zones are put together from their sequences, which would lose it.
            postponement_chance = min(
                parameters.moves.most_postponement_chance, parameters.moves.postponements_per_sweep / size
            )
        movable = np.flatnonzero(details["is_movable"] & (details["zone"] == zone))
        order_ends = size + np.unique(details["order"][movable])
        fixed_operations = np.flatnonzero(details["is_fixed"] & (details["delay_rate"] > 0))
        self._context = MoveContext(
            rng_state=rng.integers(1, 2**63, 1, np.uint64),
            settings=settings_record(parameters.moves, postponement_chance),
            candidates=movable,
            can_be_late=np.concatenate((order_ends, fixed_operations)),
            unlimited=data.unlimited,
            taken=np.zeros(2 * max(moves.SMALLEST_BRANCH, parameters.moves.largest_branch), np.int64),
        )
        self._candidates = self._candidates_by_slice(movable, rng)
        self._best = BestState(state.status["cost"].copy(), state.nodes[: 0 if self._is_large else size].copy())

    @property
    def lowest_cost(self) -> float:
        """Returns the surrogate's cost of the best solution so far. It is kept only for a small shop."""
        return float(self._best.cost[0])

    def cooling(self, heat: float) -> Cooling:
        """Returns temperatures that begin at `heat` times what a move may cost, as `CoolingParameters` describes."""
        state, size = self.state, self._size
        parameters = self._surrogate.parameters.cooling
        time_scale = self._surrogate.time_scale
        orders = state.orders
        order_ends = np.arange(size, size + len(orders))

        waiting_scale = float(state.nodes["holding_rate"][:size].mean()) * time_scale
        may_be_late = state.nodes["end"][order_ends] > orders["wanted_by"] - orders["spread"]
        dearest_rates = np.sort(orders["rate"][may_be_late])[-parameters.late_orders :]
        lateness_scale = parameters.delay_share * time_scale * float(dearest_rates.sum())
        if self._waiting_pays:
            waiting = float(state.nodes["holding_cost"].sum())
            lateness = total_lateness_cost(state, order_ends)
            share_of_lateness = lateness / (lateness + parameters.waiting_weight * waiting or 1)
            lateness_scale *= share_of_lateness**parameters.lateness_fade
        changeover_scale = parameters.changeover_scale * state.status["changeover_rate"][0] * time_scale
        largest_scale = max(lateness_scale, waiting_scale or changeover_scale)

        last = min(waiting_scale / parameters.waiting_divisor or np.inf, largest_scale / parameters.largest_divisor)
        last = max(last, np.finfo(float).tiny)
        return Cooling(max(last, heat * largest_scale), last)

    def run(self, meter: Meter, cooling: Cooling) -> Solution:
        """Anneals until the budget is spent. Returns the best solution in a small shop, and the last in a large one."""
        slice_length = int(np.clip(SLICE_WORK // self._size, 1, LONGEST_SLICE))
        since_sorted = 0
        while len(self._context.candidates) and (granted := meter.grant(slice_length)):
            context = self._context._replace(candidates=next(self._candidates))
            anneal(self.state, context, cooling.at(meter.share_spent), granted * MOVES_PER_ITERATION, self._best)
            since_sorted += granted
            if since_sorted >= ITERATIONS_BETWEEN_SORTS:
                since_sorted = 0
                self._sort_by_time()
        return self._surrogate.solution(self.state.nodes if self._is_large else self._best.nodes)

    def _candidates_by_slice(self, movable: Ints, rng: np.random.Generator) -> Iterator[Ints]:
        """Yields the operations that each slice draws from, without end.

        In a small shop those are all that may move. In a large one, half are picked in proportion to their holding
        cost, and the slices sweep through them in the order of time.
        """
        while True:
            cost = np.maximum(0.0, self.state.nodes["holding_cost"][movable])
            if not self._is_large or not cost.any():
                yield movable
                continue
            picked = rng.choice(movable, len(movable), p=(cost / cost.sum() + 1 / len(cost)) / 2)
            picked = picked[np.argsort(self.state.nodes["position"][picked])]
            stretches = np.array_split(picked, -(-len(picked) // STRETCH))
            first = rng.integers(len(stretches))
            for stretch in stretches[first:] + stretches[:first]:
                yield from [stretch] * SLICES_PER_STRETCH

    def _sort_by_time(self) -> None:
        """Sorts the sequence by time again, so that the nodes which a move affects lie close together in it."""
        state = self.state
        if self._waiting_pays and self._is_large:
            self._forget_early_starts()
        moments = state.nodes["latest_start" if self._waiting_pays else "end"].copy()
        raise_to_predecessors(state.nodes, state.sequence, state.details, state.neighbours, moments)
        state.sequence[:] = state.sequence[np.argsort(moments[state.sequence], kind="stable")]
        evaluate_all(state)
        heads = len(state.sequence) + np.arange(self._surrogate.data.resource_count)
        refresh_hints(state.sequence, state.nodes, state.details, state.modes, heads)

    def _forget_early_starts(self) -> None:
        """Keeps each operation from starting long before its latest start, so that a forward pass dies out sooner.

        It may still start earlier by twice the usual time from an operation to its order's end, and twice the spread.
        """
        state, size = self.state, self._size
        operations = state.nodes[:size]
        order_ends = state.nodes["latest_start"][size + state.details["order"][:size]]
        usual_lead = np.median(order_ends - operations["latest_start"])
        earliest = operations["latest_start"] - 2 * usual_lead - 2 * state.orders["spread"].max()
        is_fixed = state.details["is_fixed"][:size]
        operations["not_before"] = np.where(is_fixed, self._not_before, np.maximum(self._not_before, earliest))
