"""Times `machine.down` to the published repair, through Mosquitto, with 2,000 open operations and a search running.

The baseline is what a subscriber would wait without a repair stage: the settled plan after the same kind of event.
It needs Linux, for the peak memory.
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.daemons import running_daemon
from benchmarks.harness.measures import MB, process_memory
from benchmarks.harness.watcher import TopicWatcher, plan_header
from benchmarks.instances.assembly import engineer_to_order
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import Json, down, up

ROUNDS = 20
BREAKDOWNS_PER_ROUND = 5
#: The seconds in which a plan must come.
TIMEOUT = 120


class PlanTimer:
    """Sends all of a shop's events, and times the plans that cover them."""

    def __init__(self, watcher: TopicWatcher) -> None:
        """Takes a watcher that is subscribed to the plan of a shop which has had no events."""
        self._watcher = watcher
        self._seq = 0
        self._last_plan = b""

    def send(self, events: list[Json], stage: str) -> float | None:
        """Sends events, and returns the seconds until a plan of that stage covers them.

        It returns None if an earlier settled plan came first. The search had then ended, so the time does not count.
        """
        self._seq += len(events)
        search_had_ended = False
        began = time.perf_counter()
        self._watcher.send(events)
        for message in self._watcher.listen(TIMEOUT):
            header = plan_header(message.payload)
            if header is None:
                continue
            if header.seq >= self._seq and header.stage == stage:
                self._last_plan = message.payload
                return None if search_had_ended else time.perf_counter() - began
            if header.stage == "settled":
                search_had_ended = True
        raise TimeoutError("no plan came")

    def planned_operations(self) -> list[Json]:
        """Returns the operations of the plan that `send` last waited for."""
        return list(json.loads(self._last_plan)["operations"])

    def machines_next_to_work(self, count: int) -> list[str]:
        """Returns the machines whose breakdown would hit planned work soonest."""
        machines = dict.fromkeys(operation["machine"] for operation in self.planned_operations())
        return list(machines)[:count]


def run_round(timer: PlanTimer, rng: np.random.Generator) -> tuple[list[float | None], float | None]:
    """Returns the waits for the repairs after several breakdowns, and for the settled plan after one more.

    All machines are up again at the end.
    """
    first, *others = timer.machines_next_to_work(BREAKDOWNS_PER_ROUND + 1)
    timer.send([down(0, first, until=8)], "repair")  # this sets a search going
    repair_waits = []
    for machine in others:
        time.sleep(rng.uniform(0.05, 0.2))
        repair_waits.append(timer.send([down(0, machine, until=rng.uniform(4, 24))], "repair"))
    timer.send([up(0, machine) for machine in others], "settled")
    time.sleep(0.1)
    settled_wait = timer.send([down(0, first, until=4)], "settled")
    timer.send([up(0, first)], "settled")
    return repair_waits, settled_wait


def main() -> None:
    """Prints the median and the 95th percentile of both waits, and the daemon's peak memory."""
    shop = engineer_to_order(1)
    table = shop_table(machines=shop.machines, frozen_window=8, solve_iterations=None, solve_budget="2s")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, start_broker(Path(folder), "mosquitto") as url:
        config = Path(folder, "replan.toml")
        config.write_text(f'mqtt.url = "{url}"\n{table}')
        with running_daemon(config) as daemon, TopicWatcher(url, topics=("test/plan", "_status/+")) as watcher:
            watcher.online()
            timer = PlanTimer(watcher)
            timer.send(shop.orders, "settled")
            rounds = [run_round(timer, rng) for _ in range(ROUNDS)]
            peak_memory = process_memory(daemon.pid, "VmHWM")

    repair_ms = [1000 * wait for waits, _ in rounds for wait in waits if wait is not None]
    settled_ms = [1000 * wait for _, wait in rounds if wait is not None]
    repair_median, repair_95th = np.percentile(repair_ms, (50, 95))
    settled_median, settled_95th = np.percentile(settled_ms, (50, 95))
    print(f"{len(timer.planned_operations())} operations, {len(repair_ms)} breakdowns during a search")
    print(f"repair        median {repair_median:6.0f} ms   95th percentile {repair_95th:6.0f} ms")
    print(f"settled plan  median {settled_median:6.0f} ms   95th percentile {settled_95th:6.0f} ms")
    print(f"the repair is {settled_95th / repair_95th:.0f} times sooner; peak memory {peak_memory / MB:.0f} MB")


if __name__ == "__main__":
    main()
