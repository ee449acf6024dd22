"""Compares `replan import` on 100,000 rows with 10,000, for a table of orders and operations as CSV and as XLSX."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from openpyxl import Workbook

from benchmarks.harness.daemons import REPLAN
from benchmarks.harness.measures import KIB, MIB

FEW_ROWS = 10_000
MANY_ROWS = 100_000
OPERATIONS_PER_ORDER = 10
MACHINES = 40


class Usage(NamedTuple):
    """What one run of the whole command took."""

    seconds: float
    #: In bytes.
    peak_memory: int


def rows(count: int) -> Iterator[list[object]]:
    """Yields the header, and then that many rows of one operation each."""
    rng = np.random.default_rng(0)
    yield ["Order", "Due date", "Quantity", "Operation", "Machine", "Duration (min)", "Per piece (s)"]
    for row in range(count):
        order, position = divmod(row, OPERATIONS_PER_ORDER)
        day = 1 + order % 28
        month = 1 + order // 28 % 12
        quantity = 1 + order % 50
        operation = 10 * (position + 1)
        machine = f"m{rng.integers(MACHINES)}"
        minutes = round(rng.uniform(5, 90), 1)
        seconds_per_piece = int(rng.integers(600))
        yield [f"SO-{order}", f"{day}.{month}.2027", quantity, operation, machine, minutes, seconds_per_piece]


def write_table(path: Path, count: int) -> None:
    """Writes a table of that many rows, as CSV or XLSX according to the path's suffix."""
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows(count))
        return
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet()
    for row in rows(count):
        sheet.append(row)
    workbook.save(path)


def run_import(path: Path) -> Usage:
    """Runs `replan import` on a table in a new process. If that fails, it exits with the command's message."""
    began = time.perf_counter()
    process = subprocess.Popen([*REPLAN, "import", path, "-o", "events.jsonl"], cwd=path.parent, stderr=subprocess.PIPE)
    _, status, resources = os.wait4(process.pid, 0)
    if status:
        _, message = process.communicate()
        sys.exit(message.decode())
    return Usage(time.perf_counter() - began, KIB * resources.ru_maxrss)


def measure(path: Path, count: int) -> Usage:
    """Writes a table of that many rows and imports it. It prints and returns what the import took."""
    write_table(path, count)
    usage = run_import(path)
    print(f"{path.suffix:5} {count:7,} rows  {usage.seconds:5.1f} s  {usage.peak_memory / MIB:4.0f} MB")
    return usage


def main() -> None:
    """Prints both sizes and their ratios for each format."""
    with tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, "orders.csv"), Path(folder, "orders.xlsx")):
            few = measure(path, FEW_ROWS)
            many = measure(path, MANY_ROWS)
            time_ratio = many.seconds / few.seconds
            memory_ratio = many.peak_memory / few.peak_memory
            print(f"      ratio         {time_ratio:5.1f}    {memory_ratio:4.1f}")


if __name__ == "__main__":
    main()
