"""Simulated annealing on the graph, in slices of a millisecond or two."""

from typing import NamedTuple

import numpy as np

from solvers.assembly.schedule import Schedule
from solvers.assembly.search import moves
from solvers.assembly.search.graph import Graph, Records, begin, undo
from solvers.assembly.search.model import Model
from solvers.assembly.search.moves import Scratch, uniform
from solvers.assembly.search.timing import lateness_cost, settle, time_all
from solvers.budget import Meter
from solvers.compiled import Floats, Ints, inner

#: One iteration of a budget is this many moves.
MOVES = 100
#: Above this many operations, a move must stay near its own place in the sequence: within `FURTHEST` places.
LOCAL, FURTHEST = 400, 1500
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
        i = moves.where_it_costs(g, scratch) if i < 0 else i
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
        elif settle(g, allowed) and state.cost < best.cost[0] and len(best.node):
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
        self._refresh()
        movable = np.flatnonzero(task["movable"] & (task["zone"] == zone))
        watched = np.r_[size + np.unique(task["order"][movable]), np.flatnonzero(task["fixed"] & (task["urgency"] > 0))]
        luck, taken = rng.integers(1, 2**63, 1, np.uint64), np.zeros(moves.LARGEST, np.int64)
        self._scratch = Scratch(luck, movable, watched, model.problem.arrays.unlimited, taken)
        self._best = Best(graph.state["cost"].copy(), graph.node[: size if size <= LOCAL else 0].copy())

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
        last = min(waiting / 50 or np.inf, max(lateness, small) / 8)
        return Cooling(max(last, heat * max(lateness, small)), last)

    def run(self, meter: Meter, cooling: Cooling) -> Schedule:
        slice_size, since = int(np.clip(2000 // self._model.size, 1, 5)), 0
        while len(self._scratch.movable) and (granted := meter.grant(slice_size)):
            anneal(self.graph, self._scratch, cooling.at(meter.share_spent), granted * MOVES, self._best)
            if (since := since + granted) >= REFRESH:
                since = 0
                self._refresh()
        return self._model.schedule(self._best.node if len(self._best.node) else self.graph.node)

    def _refresh(self) -> None:
        """Sorts the sequence by time again, so that a move's effects lie close together in it.

        In a large shop it also forgets that work could start long before it is wanted, so that they die out sooner.
        """
        graph, size = self.graph, self._model.size
        node, looks_back = graph.node[:size], graph.state["looks_back"][0]
        if looks_back and size > LOCAL:
            lead = np.median(graph.node["latest"][size + graph.task["order"][:size]] - node["latest"])
            floor = np.maximum(self._floor, node["latest"] - 2 * lead - 2 * graph.order["blur"].max())
            node["floor"], graph.state["furthest"] = np.where(graph.task["fixed"][:size], self._floor, floor), FURTHEST
        graph.sequence[:] = graph.sequence[np.argsort(self.moments()[graph.sequence], kind="stable")]
        time_all(graph)

    def moments(self) -> Floats:
        """For each node, a time that is no earlier than that of any node that it waits for."""
        return np.asarray(self.graph.node["latest" if self.graph.state["looks_back"][0] else "end"])
