"""The cost of sampled paths, and its gradient with respect to every release from one backward pass."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.assembly.network import Network, Paths
from solvers.assembly.problem import Arrays
from solvers.compiled import kernel, reduction


class Cost(NamedTuple):
    holding: float
    earliness: float
    tardiness: float

    @property
    def expected(self) -> float:
        return self.holding + self.earliness + self.tardiness


@reduction
def mean(values: Floats) -> float:
    total = 0.0
    for s in range(len(values)):
        total += values[s]
    return total / len(values)


@kernel
def completions(shop: Arrays, end: Floats) -> Floats:
    """When each order is complete: `[order, sample]`."""
    complete = np.zeros((len(shop.due), end.shape[1]))
    for i in range(len(end)):
        if shop.users_at[i] == shop.users_at[i + 1]:
            row, ended = complete[shop.order[i]], end[i]
            for s in range(len(row)):
                row[s] = max(row[s], ended[s])
    return complete


@kernel
def _last_user(shop: Arrays, start: Floats, i: int, s: int) -> int:
    last = shop.users[shop.users_at[i]]
    for k in range(shop.users_at[i] + 1, shop.users_at[i + 1]):
        if start[shop.users[k], s] > start[last, s]:
            last = shop.users[k]
    return int(last)


@kernel
def _holding(shop: Arrays, paths: Paths, complete: Floats) -> float:
    total, samples = 0.0, complete.shape[1]
    for i in range(len(shop.order)):
        if shop.holding_cost[i] == 0:
            continue
        users = shop.users_at[i + 1] - shop.users_at[i]
        if users == 0:
            used = mean(complete[shop.order[i]])
        elif users == 1:
            used = mean(paths.start[shop.users[shop.users_at[i]]])
        else:
            used = 0.0
            for s in range(samples):
                used += paths.start[_last_user(shop, paths.start, i, s), s] / samples
        total += shop.holding_cost[i] * max(0.0, used - mean(paths.end[i]))
    return total


def price(shop: Arrays, paths: Paths, complete: Floats) -> Cost:
    """Song, Hicks and Earl's (3), for orders that are graphs: a part is held until its last user starts."""
    late = complete - shop.due[:, None]
    return Cost(
        _holding(shop, paths, complete),
        float((shop.earliness_cost * np.maximum(0.0, -late).mean(axis=1)).sum()),
        float((shop.tardiness_cost * np.maximum(0.0, late).mean(axis=1)).sum()),
    )


@kernel
def lateness_slopes(shop: Arrays, complete: Floats) -> Floats:
    """What it costs to complete each order a moment later, in each sample."""
    slopes = np.empty_like(complete)
    for o in range(len(complete)):
        due, late, early = shop.due[o], shop.tardiness_cost[o], -shop.earliness_cost[o]
        for s in range(complete.shape[1]):
            slopes[o, s] = late if complete[o, s] >= due else early
    return slopes


@kernel
def _own_slopes(shop: Arrays, paths: Paths, complete: Floats, slopes: Floats, pull: Floats) -> None:
    """Fills `pull` with what it costs to delay each operation if nothing else moves."""
    own, slopes = shop.urgency - shop.holding_cost, slopes.copy()
    for i in range(len(own)):
        users = shop.users_at[i + 1] - shop.users_at[i]
        if users == 1:
            own[shop.users[shop.users_at[i]]] += shop.holding_cost[i]
        elif users == 0:
            for s in range(pull.shape[1]):
                slopes[shop.order[i], s] += shop.holding_cost[i]
    for i in range(len(own)):
        pull[i, :] = own[i]
    for i in range(len(own)):
        users, o = shop.users_at[i + 1] - shop.users_at[i], shop.order[i]
        if users == 0:
            for s in range(pull.shape[1]):
                if paths.end[i, s] == complete[o, s]:
                    pull[i, s] += slopes[o, s]
                    slopes[o, s] = 0.0  # of operations that end together, only one completes the order
        elif users > 1 and shop.holding_cost[i] > 0:
            for s in range(pull.shape[1]):
                pull[_last_user(shop, paths.start, i, s), s] += shop.holding_cost[i]


@kernel
def gradient(shop: Arrays, net: Network, paths: Paths, complete: Floats, slopes: Floats, pull: Floats) -> Floats:
    """Song, Hicks and Earl's (5), with its earliness term negative, averaged over the samples.

    The paper follows each release's perturbation forward, in quadratic time. Here each operation hands
    the cost of delaying it back along the arc that it waited for, until a release takes it.
    A delay is handed through a closed shift unchanged: in one sample it is either swallowed or
    multiplied there, but on average it is neither. `pull` is scratch space shaped like the paths.
    """
    _own_slopes(shop, paths, complete, slopes, pull)
    result, taken = np.zeros(len(pull)), np.empty(pull.shape[1])
    for place in range(len(net.sequence) - 1, -1, -1):
        i = net.sequence[place]
        mine, waits_for = pull[i], paths.waits_for[i]
        for k in range(net.arcs_at[place], net.arcs_at[place + 1]):
            before, theirs = np.int32(net.arcs[k]), pull[net.arcs[k]]
            for s in range(len(mine)):
                theirs[s] += mine[s] if waits_for[s] == before else 0.0
        for s in range(len(mine)):
            taken[s] = mine[s] if waits_for[s] < 0 else 0.0
        result[i] = mean(taken)
    return result
