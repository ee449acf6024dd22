"""Measures time and memory. The measures of memory need Linux.

It imports no solver, because Linux counts the size of a process into the peak of each child that it starts.
"""

import re
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeVar

T = TypeVar("T")

#: In bytes.
KIB = 1024
MIB = 1024 * KIB
MB = 1_000_000


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """Calls a function, and returns its result and the seconds that it took."""
    began = time.perf_counter()
    result = work()
    return result, time.perf_counter() - began


def process_memory(pid: int, measure: Literal["VmRSS", "VmHWM", "VmData"]) -> int:
    """Returns the bytes that a process has resident now (VmRSS), had at most (VmHWM), or has as data (VmData)."""
    match = re.search(rf"{measure}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert match, f"process {pid} has ended"
    return KIB * int(match[1])


def own_peak_memory() -> int:
    """Returns the most bytes that this process has had resident so far."""
    return KIB * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
