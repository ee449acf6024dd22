"""Independent tasks, through whatever executor the caller has."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

T = TypeVar("T")


def spread(executor: Executor | None, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """Results in the order of the tasks. A lone task is not worth the trip, and runs here."""
    if executor is None or len(tasks) < 2:
        return (function(*task) for task in tasks)
    return executor.map(function, *zip(*tasks, strict=True))
