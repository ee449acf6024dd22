"""Provides a binary heap of activities for kernels. It allocates nothing, and compiles much faster than `heapq`."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.compiled import inline, private


class PriorityQueue(NamedTuple):
    """A priority queue gives the activity with the lowest key. A second key breaks ties, and then the lower number.

    An activity may be in it only once at a time.
    """

    #: Its one entry is the number of activities that are queued.
    length: Ints
    heap: Ints
    #: These two are indexed by activity.
    key: Floats
    second_key: Floats


def empty_queue(activities: int) -> PriorityQueue:
    """Returns a queue with room for that many activities."""
    heap = np.zeros(activities, np.int64)
    return PriorityQueue(np.zeros(1, np.int64), heap, np.zeros(activities), np.zeros(activities))


@inline
def _comes_before(queue: PriorityQueue, i: int, j: int) -> bool:
    if queue.key[i] != queue.key[j]:
        return bool(queue.key[i] < queue.key[j])
    if queue.second_key[i] != queue.second_key[j]:
        return bool(queue.second_key[i] < queue.second_key[j])
    return i < j


@private
def push(queue: PriorityQueue, i: int, key: float, second_key: float) -> None:
    """Adds activity i with those keys."""
    queue.key[i] = key
    queue.second_key[i] = second_key
    hole = queue.length[0]
    queue.length[0] += 1
    while hole > 0 and _comes_before(queue, i, queue.heap[(hole - 1) // 2]):
        queue.heap[hole] = queue.heap[(hole - 1) // 2]
        hole = (hole - 1) // 2
    queue.heap[hole] = i


@private
def pop(queue: PriorityQueue) -> int:
    """Takes out and returns the first activity of a queue that is not empty. Its keys can still be read."""
    first = queue.heap[0]
    queue.length[0] -= 1
    length = queue.length[0]
    last = queue.heap[length]
    hole = 0
    while 2 * hole + 1 < length:
        child = 2 * hole + 1
        if child + 1 < length and _comes_before(queue, queue.heap[child + 1], queue.heap[child]):
            child += 1
        if not _comes_before(queue, queue.heap[child], last):
            break
        queue.heap[hole] = queue.heap[child]
        hole = child
    queue.heap[hole] = last
    return int(first)
