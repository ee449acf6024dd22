"""Shows how far a long job has come, on standard error: as a bar on a terminal, and a line now and then in a log."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import TypeVar

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

T = TypeVar("T")

#: `track` writes a line to a log after this many items.
_ITEMS_PER_LINE = 10_000


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yields the items, and shows how many of `total` have been taken."""
    with progress_counter(label, total, _ITEMS_PER_LINE) as advance:
        for item in items:
            advance()
            yield item


@contextmanager
def progress_counter(label: str, total: int | None, steps_per_line: int | None = None) -> Iterator[Callable[[], None]]:
    """Yields a function to call at each step. A log gets a line every `steps_per_line`, or else every tenth of all."""
    if sys.stderr.isatty():
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
        )
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            yield partial(bar.advance, bar.add_task(label, total=total))
        return
    steps = count(1)
    interval = steps_per_line or max(1, (total or 0) // 10)
    of_total = f" of {total:,}" if total else ""

    def advance() -> None:
        step = next(steps)
        if step % interval == 0:
            typer.echo(f"{label}: {step:,}{of_total}", err=True)

    yield advance
