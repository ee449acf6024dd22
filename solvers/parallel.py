"""Runs independent tasks through whatever executor the caller has."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

T = TypeVar("T")


def spread(executor: Executor | None, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """Calls a function once for each task, and yields the results in the order of the tasks.

    Args:
        executor: Where to run them. With None, or with only one task, they run in the calling thread.
        function: What to call. For processes or a cluster, it and its arguments must be picklable.
        tasks: The positional arguments of each call.
    """
    if executor is None or len(tasks) < 2:
        return (function(*task) for task in tasks)
    return executor.map(function, *zip(*tasks, strict=True))
