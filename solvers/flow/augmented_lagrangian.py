"""Turns the dual's prices into whole units by the method of multipliers, with lots and deliveries as its variables.

A cell's marginal cost starts at the dual's price and rises with its load, at a rate called the *stiffness*. In a
*sweep*, every lot and delivery is offered a move, and then the prices are updated. While the stiffness is low, orders
follow the dual's prices much as in the linear program. It grows from sweep to sweep, until they fit together.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.budget import Meter
from solvers.flow.data import FlowData, resource_scales
from solvers.flow.lots import Lots, with_more_slots
from solvers.flow.moves import PathSearch, reroute_lots, shift_deliveries
from solvers.flow.parameters import Parameters
from solvers.flow.paths import new_arc_costs, new_path
from solvers.flow.penalty import CapacityPenalty, update_prices
from solvers.flow.routing import route_missing
from solvers.flow.tables import TIME_TOLERANCE

#: The cycles by which a sweep tries to shift a delivery, and the probability of each.
DELIVERY_SHIFTS = (-1, 1, -2, 2)
SHIFT_PROBABILITIES = (0.45, 0.45, 0.05, 0.05)
#: Each extra sweep is this many times as stiff as the one before.
EXTRA_SWEEP_GROWTH = 1.5
#: A phase with whole overtime machines has the first phase's sweeps divided by this...
OVERTIME_SWEEPS_DIVISOR = 3
#: ...and starts at the final stiffness divided by this.
OVERTIME_STIFFNESS_DIVISOR = 10
#: Up to this part of an overtime machine, drawn at random for each group, is rounded down instead of up.
MAX_ROUNDED_DOWN = 0.9
#: The slots for lots are doubled once any item fills this share of them.
CROWDED_SHARE = 0.8
#: A typical price is at least the cost of holding a unit for this many cycles.
TYPICAL_HOLDING_CYCLES = 6
#: The typical price in a shop where neither capacity nor holding costs anything.
FALLBACK_PRICE = 1e-3

#: Something that a sweep does after it has rerouted the lots. It is given the orders in the sweep's sequence.
SweepAction = Callable[[CapacityPenalty, Lots, Ints], None]


class AugmentedLagrangian:
    """A search for good lots near the dual's prices. Each round starts from those prices again."""

    def __init__(
        self, data: FlowData, prices: Floats, parameters: Parameters, rng: np.random.Generator, meter: Meter
    ) -> None:
        """`prices` are the dual's, as `[resource, cycle]`. Each sweep books one iteration on the `meter`."""
        self._data = data
        self._prices = prices
        self._parameters = parameters
        self._rng = rng
        self._meter = meter
        self._search = PathSearch(new_arc_costs(data), new_path(data), int(parameters.look_back))
        #: By resource: the stiffness at which filling a cell raises a unit's cost there by one typical price.
        self._unit_stiffness = _unit_stiffness(data, prices)
        #: `[resource, cycle]`: the price above which a further overtime machine is opened.
        self._opening_price = parameters.overtime_price_factor * np.maximum(data.overtime_rate, prices)

    def run_round(self, lots: Lots, sweeps: int, first_stiffness: float) -> Iterator[Lots]:
        """Improves the lots in phases, and yields them after each. What it yields may still overload a cell.

        The first phase chooses the deliveries, and pays for overtime by the time used. Each further phase starts from
        its result, rounds the overtime to whole machines in another way, and fits the lots into those.

        Args:
            lots: The solution to start from, which is changed. Units that it lacks are routed first.
            sweeps: The sweeps of the first phase.
            first_stiffness: The stiffness of the first sweep, in typical prices.

        Raises:
            HorizonTooShort: If no path reaches some order.
        """
        data = self._data
        penalty = CapacityPenalty(
            free=data.regular,
            rate=data.overtime_rate,
            limit=data.limit,
            price=self._prices.copy(),
            stiffness=first_stiffness * self._unit_stiffness,
        )
        lots = route_missing(data, penalty, lots)
        lots = self._run_phase(penalty, lots, first_stiffness, sweeps, [self._shift_deliveries])
        yield lots

        if not (data.limit > data.regular).any():
            return
        for attempt in range(self._parameters.overtime_attempts):
            capacity = self._capacity_in_whole_machines(lots.load)
            # `free` and `limit` are one array, so a machine that is opened later raises both.
            whole_machines = CapacityPenalty(
                free=capacity,
                rate=np.zeros_like(data.overtime_rate),
                limit=capacity,
                price=np.minimum(penalty.price, self._opening_price),
                stiffness=penalty.stiffness,
            )
            actions: list[SweepAction] = [self._open_machines]
            if attempt > 0:  # the first attempt keeps the deliveries
                actions.append(self._shift_deliveries)
            stiffness = self._parameters.final_stiffness / OVERTIME_STIFFNESS_DIVISOR
            yield self._run_phase(whole_machines, lots.copy(), stiffness, sweeps // OVERTIME_SWEEPS_DIVISOR, actions)

    def _run_phase(
        self, penalty: CapacityPenalty, lots: Lots, first_stiffness: float, sweeps: int, actions: Sequence[SweepAction]
    ) -> Lots:
        """Sweeps while the stiffness grows geometrically to the final one, and returns the lots.

        A promise can be worth more than any usual price, so ever stiffer sweeps follow while a limit is exceeded.
        """
        parameters = self._parameters
        final_stiffness = parameters.final_stiffness
        for sweeps_left in range(sweeps, -parameters.max_extra_sweeps, -1):
            is_extra = sweeps_left <= 0
            if is_extra and (lots.load <= penalty.limit + TIME_TOLERANCE).all():
                break
            if not self._meter.grant(1):
                break
            if is_extra:
                stiffness = final_stiffness * EXTRA_SWEEP_GROWTH**-sweeps_left
            else:
                stiffness = final_stiffness * (first_stiffness / final_stiffness) ** (sweeps_left / sweeps)
            penalty.stiffness[:] = stiffness * self._unit_stiffness

            most_lots = (lots.units > 0).sum(axis=1).max()
            if most_lots >= CROWDED_SHARE * lots.units.shape[1]:
                lots = with_more_slots(lots)
            orders = self._rng.permutation(len(lots.deliveries))
            reroute_lots(self._data, penalty, lots, orders, self._search)
            for action in actions:
                action(penalty, lots, orders)
            update_prices(penalty, lots.load, float(parameters.price_damping))
        return lots

    def _shift_deliveries(self, penalty: CapacityPenalty, lots: Lots, orders: Ints) -> None:
        """Tries each delivery a cycle or two earlier or later, at random."""
        shifts = self._rng.choice(DELIVERY_SHIFTS, len(orders), p=SHIFT_PROBABILITIES)
        shift_deliveries(self._data, penalty, lots, orders, shifts, self._search)

    def _open_machines(self, penalty: CapacityPenalty, lots: Lots, _orders: Ints) -> None:
        """Gives each group one more overtime machine, in its most overloaded cycle whose time has become too dear."""
        data = self._data
        may_open = (penalty.limit < data.limit - TIME_TOLERANCE) & (penalty.price > self._opening_price)
        overload = np.where(may_open, lots.load - penalty.limit, 0.0)
        for group in np.flatnonzero(overload.max(axis=1) > TIME_TOLERANCE):
            cycle = overload[group].argmax()
            with_machine = penalty.limit[group, cycle] + data.machine_time[group, cycle]
            penalty.limit[group, cycle] = min(data.limit[group, cycle], with_machine)
            # The group's prices have to rise again before it gets another, which gives lots time to use this one.
            np.minimum(penalty.price[group], self._opening_price[group] / 2, out=penalty.price[group])

    def _capacity_in_whole_machines(self, load: Floats) -> Floats:
        """Returns each cell's capacity once the overtime that the load uses is rounded to whole machines.

        It rounds each group's running total of machines, so that work has to move only a little, and mostly earlier.
        """
        data = self._data
        overtime = np.clip(load - data.regular - TIME_TOLERANCE, 0.0, data.limit - data.regular)
        machines = np.divide(overtime, data.machine_time, out=np.zeros_like(overtime), where=data.machine_time > 0)
        rounded_down = self._rng.uniform(0.0, MAX_ROUNDED_DOWN, (len(load), 1))
        running_total = np.maximum(0.0, np.ceil(machines.cumsum(axis=1) - rounded_down))
        whole_machines = np.diff(running_total, prepend=0.0)
        return np.asarray(np.minimum(data.limit, data.regular + whole_machines * data.machine_time))


def _unit_stiffness(data: FlowData, prices: Floats) -> Floats:
    """Returns, by resource, the stiffness at which filling a cell raises a unit's cost there by one typical price.

    The typical price is the median of what a unit pays in the cells that the dual has priced.
    """
    unit_size, units_per_cell = resource_scales(data)
    unit_prices = (prices * unit_size[:, None])[prices > 0]
    median_price = float(np.median(unit_prices)) if len(unit_prices) else 0.0
    second_cycle = min(1, prices.shape[1] - 1)
    holding_per_cycle = float(np.mean(data.holding_cost[:, 0] - data.holding_cost[:, second_cycle]))
    typical_price = max(median_price, TYPICAL_HOLDING_CYCLES * holding_per_cycle) or FALLBACK_PRICE
    return typical_price / (units_per_cell * unit_size**2)
