"""`replan import` on 100,000 rows beside 10,000: a table of orders with their operations, as CSV and as XLSX."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from openpyxl import Workbook

from tests.support.plant import REPLAN

SIZES = 10_000, 100_000


def rows(count: int) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    yield ["Order", "Due date", "Quantity", "Operation", "Machine", "Duration (min)", "Per piece (s)"]
    for n in range(count):
        terms = [f"SO-{n // 10}", f"{1 + n // 10 % 28}.{1 + n // 280 % 12}.2027", 1 + n // 10 % 50]
        yield [*terms, 10 * (n % 10 + 1), f"m{rng.integers(40)}", round(rng.uniform(5, 90), 1), int(rng.integers(600))]


def save(path: Path, count: int) -> None:
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows(count))
        return
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows(count):
        sheet.append(row)
    book.save(path)


def measure(path: Path) -> tuple[float, float]:
    """Seconds and peak megabytes of the whole command."""
    began = time.perf_counter()
    process = subprocess.Popen([*REPLAN, "import", path, "-o", "events.jsonl"], cwd=path.parent, stderr=subprocess.PIPE)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(process.communicate()[1].decode())
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".csv", ".xlsx"):
            figures = []
            for count in SIZES:
                save(path := Path(folder, f"orders{suffix}"), count)
                figures.append(measure(path))
                print(f"{suffix:5} {count:7,} rows  {figures[-1][0]:5.1f} s  {figures[-1][1]:4.0f} MB")
            print("      ratio         {:5.1f}    {:4.1f}".format(*np.divide(figures[1], figures[0])))


if __name__ == "__main__":
    main()
