"""From `machine.down` to the published repair, through Mosquitto, with 2,000 open operations and a search running.

The baseline is what a subscriber would wait without a repair stage: the settled plan after the same kind of event.
Needs Linux, for the peak memory.
"""

import json
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.shops import engineer_to_order
from tests.support.brokers import start_broker
from tests.support.plant import Watcher, running
from tests.support.shop import down, event, shop_table

ROUNDS, PER_ROUND = 20, 5
HEADER = re.compile(rb'"seq":(\d+),"stage":"(\w+)"')


class Probe:
    def __init__(self, watcher: Watcher) -> None:
        self._watcher, self._seq = watcher, 0
        self.plan = b""

    def send(self, events: list[dict], stage: str) -> float | None:
        """Seconds until a plan of that stage covers them; None if a search had ended before the repair came."""
        self._seq += len(events)
        began, searching = time.perf_counter(), True
        self._watcher.send(events)
        for heard in self._watcher.listen(120):
            if header := HEADER.search(heard.payload[:200]):
                if int(header[1]) >= self._seq and header[2].decode() == stage:
                    self.plan = heard.payload
                    return time.perf_counter() - began if searching else None
                searching &= header[2] != b"settled"
        raise TimeoutError("no plan came")

    def next_to_work(self, count: int) -> list[str]:
        """The machines whose breakdown hits planned work soonest."""
        return list(dict.fromkeys(row["machine"] for row in json.loads(self.plan)["operations"]))[:count]


def main() -> None:
    works, rng = engineer_to_order(1), np.random.default_rng(0)
    repairs, settlements = [], []
    with tempfile.TemporaryDirectory() as name, start_broker(folder := Path(name), "mosquitto") as url:
        shop = shop_table(machines=works.machines, frozen_window=8, solve_iterations=None, solve_budget="2s")
        (folder / "replan.toml").write_text(f'mqtt.url = "{url}"\n{shop}')
        with running(folder / "replan.toml") as daemon, Watcher(url, topics=("test/plan", "_status/+")) as watcher:
            watcher.online()
            probe = Probe(watcher)
            probe.send(works.orders, "settled")
            for _ in range(ROUNDS):
                first, *broken = probe.next_to_work(PER_ROUND + 1)
                probe.send([down(0, first, until=8)], "repair")  # this sets a search going
                for machine in broken:
                    time.sleep(rng.uniform(0.05, 0.2))
                    repairs.append(probe.send([down(0, machine, until=rng.uniform(4, 24))], "repair"))
                probe.send([event("machine.up", 0, machine=machine) for machine in broken], "settled")
                time.sleep(0.1)
                settlements.append(probe.send([down(0, first, until=4)], "settled"))
                probe.send([event("machine.up", 0, machine=first)], "settled")
            memory = 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{daemon.pid}/status").read_text())[1])
    counted, waits = ([1000 * seconds for seconds in found if seconds] for found in (repairs, settlements))
    repair, settled = np.percentile(counted, (50, 95)), np.percentile(waits, (50, 95))
    print(f"{len(json.loads(probe.plan)['operations'])} operations, {len(counted)} breakdowns during a search")
    print(f"repair        median {repair[0]:6.0f} ms   95th percentile {repair[1]:6.0f} ms")
    print(f"settled plan  median {settled[0]:6.0f} ms   95th percentile {settled[1]:6.0f} ms")
    print(f"the repair is {settled[1] / repair[1]:.0f} times sooner; peak memory {memory / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
