"""Floods a daemon whose memory is capped at 400 MB above its idle size, with events that are each within the limits.

For each kind of flood it shows how many events were taken before the first refusal, and the daemon's peak growth as a
share of the cap. That includes planning what it has taken, and a restart under the same cap.
Needs Linux. Name floods to run only those.
"""

import itertools
import re
import resource
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.browser import Served, served
from tests.support.flow import FLOW
from tests.support.lines import LINES
from tests.support.plant import log_of
from tests.support.shop import COSTS, ROUTE, at, changed, completed, event, op, order, progress, shop_table, tick

CAP = 400_000_000
WIDE = {"machines": {f"m{n}": {"group": "saw"} for n in range(48)}}
SETUPS = {"machines": {"saw": {"setups": [{"from": "*", "to": "*", "duration": 1}]}}}
QUESTIONS = [
    {"type": "quote", "window": [at(100), at(900)], "operations": [op("cut", "saw", 1)]},
    {"type": "what_if", "events": [tick(0)], "include_plan": True},
]


def steps(count: int, **fields: object) -> list[dict]:
    return [op(f"step {n}", "saw", 1, **fields) for n in range(count)]


def with_families(n: int) -> dict:
    return order(f"o{n}", n, *(op(k, "saw", 1, family=f"{n}/{k}") for k in range(10)))


def with_all_inputs(n: int) -> dict:
    return order(f"o{n}", n, *(op(k, "saw", 1, after=list(range(k))) for k in range(300)))


def of_items(n: int, item: str, units: int = 1) -> dict:
    return event("order.created", 0, order=f"o{n}", due=at(50 + n), items={item: units})


#: By name: the shop's settings, the events in each message, and the nth event.
FLOODS: dict[str, tuple[dict, int, Callable[[int], dict]]] = {
    "small orders": ({}, 2000, lambda n: order(f"o{n}", n, ROUTE[0])),
    "orders of ten": ({}, 200, lambda n: order(f"o{n}", 9 * n, *steps(10))),
    "with quotes": ({}, 40, lambda n: order(f"o{n}", 9 * n, *steps(10))),
    "huge orders": ({}, 1, lambda n: order(f"o{n}", n, *steps(4000))),
    "48 machines each": (WIDE, 200, lambda n: order(f"o{n}", n, *steps(10))),
    "new families": (SETUPS, 20, with_families),
    "dense inputs": ({}, 1, with_all_inputs),
    "long names": ({}, 20, lambda n: order(f"{n:😀<200}", n, *(op(f"{k:😀<200}", "saw", 1) for k in range(10)))),
    "parked changes": ({}, 1, lambda n: changed(0, f"o{n}", operations=steps(10_000))),
    "parked reports": ({}, 5000, lambda n: completed(0, f"o{n}", "cut")),
    "changes": ({}, 20, lambda n: changed(0, "A", operations=steps(200)) if n else order("A", 9, *steps(200))),
    "reports": ({}, 5000, lambda n: progress(0, "A", "cut", remaining=1 + n % 7) if n else order("A", 9, *ROUTE)),
    "flow orders": (FLOW, 100, lambda n: of_items(n, "p", 30)),
    "lines orders": (LINES, 2000, lambda n: of_items(n, next(iter(LINES["families"])))),
}


def size_of(pid: int) -> int:
    return 1024 * int(re.search(r"VmData:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


@contextmanager
def watching(pid: int, sizes: list[int]) -> Iterator[None]:
    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(size_of(pid))

    done, thread = threading.Event(), threading.Thread(target=watch)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def fill(daemon: Served, batch: int, make: Callable[[int], dict], questions: list[dict]) -> tuple[int, dict]:
    """Returns how many events were taken, and the first refusal. Each question is asked after every message."""
    events, taken = map(make, itertools.count()), 0
    while True:
        status, receipts = daemon.post("/api/shops/test/events", list(itertools.islice(events, batch)))
        assert status in (200, 422), receipts
        taken += sum(receipt["error"] is None for receipt in receipts)
        if refusal := next((receipt["error"] for receipt in receipts if receipt["error"]), None):
            return taken, refusal
        for question in questions:
            status, answer = daemon.post("/api/shops/test/requests", question)
            assert status == 200 or answer["error"]["code"] == "too_large", answer


def replanned(daemon: Served) -> dict:
    """Returns a settled plan that covers all events."""
    seq = max(item["seq"] or 0 for item in daemon.get("/api/shops/test/events")[1] if item["status"] != "parked")
    for _ in range(3000):
        _, plan = daemon.get("/api/shops/test/plan?brief=true")
        if plan.get("stage") == "settled" and plan["seq"] >= seq:
            return plan
        time.sleep(0.2)
    raise TimeoutError("no plan was settled")


def flood(name: str) -> None:
    settings, batch, make = FLOODS[name]
    shop = shop_table(**(settings if "kind" in settings else COSTS | settings) | {"solve_iterations": None})
    with tempfile.TemporaryDirectory() as place, ExitStack() as on_failure:
        on_failure.callback(lambda: print(log_of(Path(place))[-3000:]))
        with served(Path(place), shop) as daemon:
            daemon.settle(tick(0))
            idle, sizes, began = size_of(daemon.process.pid), [], time.monotonic()
            resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (idle + CAP,) * 2)
            with watching(daemon.process.pid, sizes):
                taken, refusal = fill(daemon, batch, make, QUESTIONS if name == "with quotes" else [])
                before = replanned(daemon)
        prelude = f"import resource; resource.setrlimit(resource.RLIMIT_DATA, ({idle + CAP},) * 2)"
        with served(Path(place), shop, prelude=prelude) as daemon, watching(daemon.process.pid, sizes):
            while (after := replanned(daemon))["version"] == before["version"]:
                time.sleep(0.2)
        assert len(after["promises"]) == len(before["promises"])
        assert "Error" not in log_of(Path(place))
        on_failure.pop_all()
    outcome = f"{taken:7,} taken, then {refusal['code']}; peak {(max(sizes) - idle) / CAP:.2f} of the cap"
    print(f"{name:17} {outcome}; {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or FLOODS:
        flood(chosen)
