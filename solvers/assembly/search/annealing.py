"""Simulated annealing on the graph, in slices of a millisecond or two."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.assembly.schedule import Schedule
from solvers.assembly.search import moves
from solvers.assembly.search.graph import Graph, Records, begin, in_order, undo
from solvers.assembly.search.model import Model
from solvers.assembly.search.moves import Scratch, uniform
from solvers.assembly.search.timing import lateness_cost, settle, time_all
from solvers.budget import Meter
from solvers.compiled import inner

#: One iteration of a budget is this many moves.
MOVES = 100
#: A shop is large above this many operations.
LARGE = 400
#: The least places over which a move is judged at a glance.
GLANCE = 100
#: The operations that a few slices draw from, in a large shop.
STRETCH = 600
#: Iterations between two sortings of the sequence.
REFRESH = 100


class Cooling(NamedTuple):
    """Geometric, with a quench at the very end."""

    first: float
    last: float

    def at(self, share: float) -> float:
        return float(self.first * (self.last / self.first) ** share * min(1.0, 1.001 - share**30))


class Best(NamedTuple):
    cost: Floats
    #: Empty where copying it at every gain would take longer than the search.
    node: Records


@inner
def late_cost(g: Graph, watched: Ints) -> float:
    total = 0.0
    for i in watched:
        total += lateness_cost(g, i, g.node[i].end)
    return total


@inner
def anneal(g: Graph, scratch: Scratch, temperature: float, count: int, best: Best) -> None:
    state, late = g.state[0], late_cost(g, scratch.watched)
    urgent = 0.0 if late == 0 else min(0.5 if state.looks_back else 0.9, max(0.1, late / max(state.cost, late)))
    rebuilds, exchanges, reinsertions = (0.3, 0.45, 0.75) if state.looks_back else (0.0, 0.15, 0.6)
    for _ in range(count):
        i = moves.on_critical_path(g, scratch) if uniform(scratch) < urgent else -1
        is_urgent, i = i >= 0, moves.where_it_costs(g, scratch) if i < 0 else i
        allowed, draw = -temperature * np.log(1 - uniform(scratch)), uniform(scratch)
        begin(g)
        if draw > 1 - state.postponements:
            made = moves.postpone(g, scratch, i)
        elif draw < rebuilds:
            made = moves.rebuild(g, scratch, i, 2 * temperature)
        elif draw < exchanges and g.task[i].modes_end - g.task[i].modes_at > 1:
            made = moves.exchange(g, scratch, i)
        elif draw < reinsertions:
            made = moves.reinsert(g, scratch, i, 4 * temperature, 3 * allowed / g.order[g.task[i].order].rate)
        else:
            made = moves.swap(g, scratch, i)
        if not made:
            undo(g)
        elif settle(g, allowed, is_urgent) and state.cost < best.cost[0] and len(best.node):
            best.cost[0] = state.cost
            for n in range(len(best.node)):
                best.node[n] = g.node[n]


class Annealer:
    """Searches a whole schedule or, given each operation's zone in time, one zone of it."""

    def __init__(
        self, model: Model, schedule: Schedule, rng: np.random.Generator, zones: Ints | None = None, zone: int = 0
    ) -> None:
        self._model, self.graph = model, model.graph(schedule)
        graph, size = self.graph, model.size
        task, self._floor = graph.task[:size], graph.node["floor"][:size].copy()
        task["zone"], graph.state["zone"] = 0 if zones is None else zones, zone
        # Zones are put together from their sequences alone. A small shop has the time for more of these moves.
        graph.state["postponements"] = 0.0 if zones is not None else graph.state["looks_back"] * min(0.2, 2 / size)
        graph.state["glance"] = (
            graph.state["looks_back"] * (size > GLANCE) * max(GLANCE, 2 * len(model.problem.machines))
        )
        self._refresh()
        movable = np.flatnonzero(task["movable"] & (task["zone"] == zone))
        watched = np.r_[size + np.unique(task["order"][movable]), np.flatnonzero(task["fixed"] & (task["urgency"] > 0))]
        luck, taken = rng.integers(1, 2**63, 1, np.uint64), np.zeros(moves.LARGEST, np.int64)
        self._scratch = Scratch(luck, movable, watched, model.problem.arrays.unlimited, taken)
        self._focus = self._foci(movable, rng)
        self._best = Best(graph.state["cost"].copy(), graph.node[: size if size <= LARGE else 0].copy())

    @property
    def lowest(self) -> float:
        """The stand-in's cost of the best that a small shop has reached."""
        return float(self._best.cost[0])

    def cooling(self, heat: float) -> Cooling:
        """On the scale of what a move may cost: an operation's time, for a part that waits or for the late orders."""
        graph, size, duration = self.graph, self._model.size, self._model.duration
        order, waiting = graph.order, float(graph.node["holding"][:size].mean()) * duration
        late = graph.node["end"][size : size + len(order)] > order["wanted"] - order["blur"]
        lateness = 0.3 * duration * float(np.sort(order["rate"][late])[-8:].sum())
        if graph.state["looks_back"][0]:
            cost_of_waiting = float(graph.node["cost"].sum())
            cost_of_lateness = late_cost(graph, np.arange(size, size + len(order)))
            lateness *= (cost_of_lateness / (cost_of_lateness + 3 * cost_of_waiting or 1)) ** 3
        small = waiting or 30 * graph.state["setup_price"][0] * duration
        last = min(waiting / 30 or np.inf, max(lateness, small) / 8)
        return Cooling(max(last, heat * max(lateness, small)), last)

    def run(self, meter: Meter, cooling: Cooling) -> Schedule:
        slice_size, since = int(np.clip(5000 // self._model.size, 1, 5)), 0
        while len(self._scratch.movable) and (granted := meter.grant(slice_size)):
            scratch = self._scratch._replace(movable=next(self._focus))
            anneal(self.graph, scratch, cooling.at(meter.share_spent), granted * MOVES, self._best)
            if (since := since + granted) >= REFRESH:
                since = 0
                self._refresh()
        return self._model.schedule(self._best.node if len(self._best.node) else self.graph.node)

    def _foci(self, movable: Ints, rng: np.random.Generator) -> Iterator[Ints]:
        """The operations for each slice to draw from.

        In a large shop, half are picked by their cost, and slices sweep through time so as to stay in the cache.
        """
        while True:
            cost = np.maximum(0.0, self.graph.node["cost"][movable])
            if self._model.size <= LARGE or not cost.any():
                yield movable
                continue
            picked = rng.choice(movable, len(movable), p=(cost / cost.sum() + 1 / len(cost)) / 2)
            stretches = np.array_split(picked[np.argsort(self.graph.node["place"][picked])], -(-len(picked) // STRETCH))
            first = rng.integers(len(stretches))
            yield from (stretch for stretch in stretches[first:] + stretches[:first] for _ in range(3))

    def _refresh(self) -> None:
        """Sorts the sequence by time again, so that a move's effects lie close together in it.

        In a large shop it also forgets that work could start long before it is wanted, so that they die out sooner.
        """
        graph, size = self.graph, self._model.size
        node, looks_back = graph.node[:size], graph.state["looks_back"][0]
        if looks_back and size > LARGE:
            lead = np.median(graph.node["latest"][size + graph.task["order"][:size]] - node["latest"])
            floor = np.maximum(self._floor, node["latest"] - 2 * lead - 2 * graph.order["blur"].max())
            node["floor"] = np.where(graph.task["fixed"][:size], self._floor, floor)
        moments = in_order(graph, graph.node["latest" if looks_back else "end"].copy())
        graph.sequence[:] = graph.sequence[np.argsort(moments[graph.sequence], kind="stable")]
        time_all(graph)
        moves.give_hints(graph.sequence, graph.node, graph.task, graph.mode, len(self._model.problem.machines))
