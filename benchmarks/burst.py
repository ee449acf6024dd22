"""Sends events through the shipped Mosquitto to a daemon with a store on disk, each in a message of its own.

It measures how fast a burst is taken, beside a paho client that only answers and acknowledges each message. Then it
measures the wait for a settled plan under a steady stream of breakdowns. With the argument `stream` it does only that.
It needs Mosquitto and mosquitto-clients.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.harness.brokers import ShippedMosquitto
from benchmarks.harness.daemons import running_daemon
from benchmarks.harness.watcher import TopicWatcher, plan_header
from benchmarks.instances.assembly import engineer_to_order
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import Json, completed, down, order, started

EVENTS_PER_BURST = 20_000
#: In the burst with reports, orders come at this rate, and each is worked on when this many more have come.
ORDERS_PER_HOUR = 20
OPEN_ORDERS = 50
BREAKDOWNS_PER_SECOND = 50
STREAM_SECONDS = 40
#: The seconds in which all receipts of a burst must come, and the last plan after the end of a stream.
TIMEOUT = 120


@contextmanager
def broker_with_daemon(shop: str, bare_client: bool = False) -> Iterator[ShippedMosquitto]:
    """Gives the shipped Mosquitto once a daemon for that shop's table, or the bare client in its place, is online."""
    with tempfile.TemporaryDirectory() as folder:
        broker = ShippedMosquitto(Path(folder, "mosquitto")).start()
        config = Path(folder, "replan.toml")
        config.write_text(f'{broker.toml()}http.listen = "off"\n{shop}')
        # The bare client runs as the process's prelude, and is killed before the daemon would start.
        prelude = f"from benchmarks.baselines.bare_client import answer_events; answer_events({str(config)!r})"
        try:
            with running_daemon(config, prelude if bare_client else None):
                with TopicWatcher(broker.settings(), topics=("_status/+",)) as watcher:
                    watcher.online()
                yield broker
        finally:
            broker.stop()


def events_per_second(events: list[Json], bare_client: bool) -> float:
    """Sends a burst with Mosquitto's own clients, and returns its rate from the first event to the last receipt."""
    with broker_with_daemon(shop_table(solve_iterations=None), bare_client) as broker:
        password = (broker.secrets / "replan.password").read_text().strip()
        login = ["-h", "127.0.0.1", "-p", str(broker.inner), "-u", "replan", "-P", password, "-q", "1"]
        subscribe = ["mosquitto_sub", *login, "-t", "replan/test/receipts", "-C", str(len(events)), "-W", str(TIMEOUT)]
        publish = ["mosquitto_pub", *login, "-t", "replan/test/events", "-l"]
        lines = "".join(json.dumps(event) + "\n" for event in events).encode()
        with tempfile.TemporaryFile() as output, subprocess.Popen(subscribe, stdout=output) as subscriber:
            time.sleep(0.5)  # for it to subscribe
            began = time.perf_counter()
            subprocess.run(publish, input=lines, check=True)
            subscriber.wait()
            seconds = time.perf_counter() - began
            output.seek(0)
            receipts = [json.loads(line) for line in output]
    accepted = {receipt["id"] for receipt in receipts if bare_client or receipt["status"] == "accepted"}
    assert len(accepted) == len(events), f"{len(accepted)} were accepted"
    return len(events) / seconds


def orders_and_reports() -> list[Json]:
    """Returns a burst of orders of three operations. Each is followed by the six reports on an earlier order."""
    events = []
    for number in range(EVENTS_PER_BURST):
        now = number / ORDERS_PER_HOUR
        events.append(order(f"o{number}", now + 250, *ROUTE, when=now))
        if number < OPEN_ORDERS:
            continue
        earlier_order = f"o{number - OPEN_ORDERS}"
        for position, operation in enumerate(ROUTE):
            start = (number + position / len(ROUTE)) / ORDERS_PER_HOUR
            events.append(started(start, earlier_order, operation["id"]))
            events.append(completed(start + 0.01, earlier_order, operation["id"]))
    return events[:EVENTS_PER_BURST]


def orders_alone() -> list[Json]:
    """Returns a burst of orders of one operation."""
    return [order(number, number, ROUTE[0]) for number in range(EVENTS_PER_BURST)]


class BreakdownStream:
    """Sends breakdowns of random machines at a steady rate, and times the settled plans that cover them."""

    def __init__(self, watcher: TopicWatcher, machines: list[str], seq: int) -> None:
        """Takes a watcher that is subscribed to the plan, and the number of the last event that the shop has taken."""
        self._watcher = watcher
        self._machines = machines
        self._seq = seq
        self._rng = np.random.default_rng(0)

    def waits(self, count: int) -> list[float]:
        """Sends that many breakdowns, and returns for each the seconds until a settled plan covered it."""
        sent_at: list[float] = []
        waits: list[float] = []
        threading.Thread(target=self._send, args=(count, sent_at), daemon=True).start()
        for message in self._watcher.listen(STREAM_SECONDS + TIMEOUT):
            header = plan_header(message.payload)
            if header and header.stage == "settled":
                newly_covered = sent_at[len(waits) : header.seq - self._seq]
                waits += [time.perf_counter() - moment for moment in newly_covered]
            if len(waits) == count:
                self._seq += count
                return waits
        raise TimeoutError(f"settled plans covered only {len(waits)} of {count} breakdowns")

    def _send(self, count: int, sent_at: list[float]) -> None:
        began = time.perf_counter()
        for number in range(count):
            time.sleep(max(0, began + number / BREAKDOWNS_PER_SECOND - time.perf_counter()))
            sent_at.append(time.perf_counter())
            machine = str(self._rng.choice(self._machines))
            self._watcher.send(down(0, machine, until=self._rng.uniform(1, 8)))


def measure_bursts() -> None:
    """Prints replan's rate and the bare client's for both bursts."""
    for name, events in {"orders and reports": orders_and_reports(), "orders alone": orders_alone()}.items():
        replan = events_per_second(events, bare_client=False)
        bare = events_per_second(events, bare_client=True)
        print(f"{name:20} {replan:6.0f} events/s; the bare client {bare:6.0f}; ratio {replan / bare:.2f}")


def measure_stream() -> None:
    """Prints the wait for a settled plan while breakdowns keep coming, beside the wait after a single one."""
    shop = engineer_to_order(1)
    table = shop_table(machines=shop.machines, frozen_window=8, solve_iterations=None, solve_budget="2s")
    with broker_with_daemon(table) as broker, TopicWatcher(broker.settings(), topics=("test/plan",)) as watcher:
        watcher.send(shop.orders)
        watcher.settled_plan_covering(len(shop.orders))
        stream = BreakdownStream(watcher, list(shop.machines), seq=len(shop.orders))
        [quiet_wait] = stream.waits(1)
        waits = stream.waits(BREAKDOWNS_PER_SECOND * STREAM_SECONDS)
    median = np.median(waits)
    print(f"{BREAKDOWNS_PER_SECOND} breakdowns a second: settled after {median:.1f} s, {max(waits):.1f} s at most")
    print(f"which is {max(waits) / quiet_wait:.1f} times the {quiet_wait:.1f} s in a quiet shop")


def main(*arguments: str) -> None:
    """Measures the bursts, unless the only argument is `stream`, and then the stream."""
    if arguments != ("stream",):
        measure_bursts()
    measure_stream()


if __name__ == "__main__":
    main(*sys.argv[1:])
