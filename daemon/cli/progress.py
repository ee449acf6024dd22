"""How far a long job has come, on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

T = TypeVar("T")
#: Items between two lines in a log.
STRIDE = 10_000


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    if sys.stderr.isatty():
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
        )
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            yield from bar.track(items, total, description=label)
        return
    for count, item in enumerate(items, 1):
        if count % STRIDE == 0:
            typer.echo(f"{label}: {count:,}" + (f" of {total:,}" if total else ""), err=True)
        yield item
