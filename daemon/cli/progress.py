"""How far a long job has come, on standard error: a bar on a terminal, and a line now and then in a log."""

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
#: Items between two lines in a log.
STRIDE = 10_000


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    with counter(label, total, STRIDE) as tick:
        for item in items:
            tick()
            yield item


@contextmanager
def counter(label: str, total: int | None, stride: int | None = None) -> Iterator[Callable[[], None]]:
    """Gives what to call at each step. A log gets a line for each `stride` of them, or else for each tenth."""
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
    steps, every = count(1), stride or max(1, (total or 0) // 10)

    def tick() -> None:
        if (step := next(steps)) % every == 0:
            typer.echo(f"{label}: {step:,}" + (f" of {total:,}" if total else ""), err=True)

    yield tick
