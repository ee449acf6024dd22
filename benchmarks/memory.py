"""Floods a daemon whose memory is capped at 400 MB above its idle size, with events that are each within the limits.

For each kind of flood it shows how many events were taken before the first refusal, and the daemon's peak growth as a
share of the cap. That includes planning what it has taken, and a restart under the same cap.
It needs Linux. Name floods to run only those.
"""

import itertools
import resource
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.daemons import log_of
from benchmarks.harness.http_api import ApiClient, serving_daemon
from benchmarks.harness.measures import MB, process_memory
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import Json, tick
from benchmarks.instances.floods import FLOODS, Flood

CAP = 400 * MB
#: In seconds: between two samples of the daemon's size, between two looks at its plan, and the most for a plan.
SAMPLE_INTERVAL = 0.01
POLL_INTERVAL = 0.2
PLAN_TIMEOUT = 600


class FloodResult(NamedTuple):
    """What became of one flood."""

    events_taken: int
    #: The error code of the first event that was refused.
    refusal: str
    #: The most bytes of data that the daemon had above its idle size.
    peak_growth: int
    #: From the first event of the flood to the end of the restarted daemon.
    seconds: float


@contextmanager
def sampling_size(pid: int, sizes: list[int]) -> Iterator[None]:
    """Keeps appending the bytes of a process's data to `sizes`, from another thread."""
    done = threading.Event()

    def sample() -> None:
        while not done.wait(SAMPLE_INTERVAL):
            sizes.append(process_memory(pid, "VmData"))

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def send_until_refused(daemon: ApiClient, flood: Flood) -> tuple[int, str]:
    """Sends the flood, and returns how many events were taken and the error code of the first that was not."""
    events = map(flood.event, itertools.count())
    taken = 0
    while True:
        message = list(itertools.islice(events, flood.events_per_message))
        status, receipts = daemon.post("/api/shops/test/events", message)
        assert status in (HTTPStatus.OK, HTTPStatus.UNPROCESSABLE_ENTITY), receipts
        errors = [receipt["error"] for receipt in receipts if receipt["error"]]
        taken += len(receipts) - len(errors)
        if errors:
            return taken, errors[0]["code"]
        for request in flood.requests:
            status, answer = daemon.post("/api/shops/test/requests", request)
            assert status == HTTPStatus.OK or answer["error"]["code"] == "too_large", answer


def wait_for_plan(daemon: ApiClient, other_than: Json | None = None) -> Json:
    """Returns a settled plan that covers all events that are not parked, and is another version than `other_than`."""
    _, feed = daemon.get("/api/shops/test/events")
    last_seq = max(item["seq"] or 0 for item in feed if item["status"] != "parked")

    def new_plan() -> Json | None:
        plan = daemon.settled_plan(last_seq)
        is_old = plan and other_than and plan["version"] == other_than["version"]
        return None if is_old else plan

    return wait_until(new_plan, "a settled plan", PLAN_TIMEOUT, POLL_INTERVAL)


def flood_and_restart(folder: Path, flood: Flood) -> FloodResult:
    """Floods a new daemon under the cap, and checks that another can take over its store under the same cap."""
    settings: Json = flood.settings | {"solve_iterations": None}
    table = shop_table(**settings)
    sizes: list[int] = []
    with serving_daemon(folder, table) as daemon:
        daemon.settle(tick(0))
        idle_size = process_memory(daemon.process.pid, "VmData")
        limit = idle_size + CAP
        began = time.monotonic()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (limit, limit))
        with sampling_size(daemon.process.pid, sizes):
            taken, refusal = send_until_refused(daemon, flood)
            before = wait_for_plan(daemon)
    set_limit = f"import resource; resource.setrlimit(resource.RLIMIT_DATA, ({limit}, {limit}))"
    with serving_daemon(folder, table, prelude=set_limit) as daemon, sampling_size(daemon.process.pid, sizes):
        after = wait_for_plan(daemon, other_than=before)
    assert len(after["promises"]) == len(before["promises"])
    assert "Error" not in log_of(folder)
    return FloodResult(taken, refusal, max(sizes) - idle_size, time.monotonic() - began)


def measure(name: str) -> None:
    """Prints the result of the flood of that name or, if it fails, the end of the daemon's log."""
    flood = FLOODS[name]
    with tempfile.TemporaryDirectory() as folder:
        try:
            result = flood_and_restart(Path(folder), flood)
        except BaseException:
            print(log_of(Path(folder))[-3000:])
            raise
    print(
        f"{name:17} {result.events_taken:7,} taken, then {result.refusal};",
        f"peak {result.peak_growth / CAP:.2f} of the cap; {result.seconds:.0f} s",
        flush=True,
    )


def main(*names: str) -> None:
    """Runs the floods of those names, or all of them."""
    for name in names or FLOODS:
        measure(name)


if __name__ == "__main__":
    main(*sys.argv[1:])
