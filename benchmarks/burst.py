"""Events through the shipped Mosquitto and a store on disk, each in a message of its own. Needs mosquitto-clients.

The baseline for a burst is a paho client that only answers and acknowledges each message.
"""

import json
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.repair_latency import HEADER
from benchmarks.shops import engineer_to_order
from daemon.contract.config import load_config
from tests.support.deployed import Deployed
from tests.support.plant import Watcher, running
from tests.support.shop import ROUTE, completed, down, order, shop_table, started

COUNT, RATE, SECONDS = 20_000, 50, 40


def echo(config: str) -> None:
    def answer(_client, _userdata, message) -> None:
        client.publish("replan/test/receipts", json.dumps({"id": json.loads(message.payload)["id"]}), qos=1)
        client.ack(message.mid, message.qos)

    mqtt = load_config(Path(config)).mqtt
    client = Client(CallbackAPIVersion.VERSION2, "replan", clean_session=False, manual_ack=True)
    client.username_pw_set(mqtt.user, mqtt.password.reveal())
    client.max_inflight_messages_set(0)
    client.on_message = answer
    client.connect(mqtt.url.host, mqtt.url.port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("replan/test/events", qos=1)
    client.publish("replan/_status/replan", '{"state": "online"}', retain=True)
    client.loop_start()
    time.sleep(300)


@contextmanager
def plant(shop: str, baseline: bool = False):
    with tempfile.TemporaryDirectory() as name:
        broker, config = Deployed(Path(name, "mosquitto")).start(), Path(name, "replan.toml")
        config.write_text(f'{broker.toml()}http.listen = "off"\n{shop}')
        prelude = f"import benchmarks.burst as burst; burst.echo({str(config)!r})" if baseline else None
        try:
            with running(config, prelude):
                with Watcher(broker.settings(), topics=("_status/+",)) as watcher:
                    watcher.online()
                yield broker
        finally:
            broker.stop()


def burst(events: list[dict], baseline: bool) -> float:
    """Events a second, from the first that is sent to the last receipt."""
    with plant(shop_table(solve_iterations=None), baseline) as broker:
        password = (broker.secrets / "replan.password").read_text().strip()
        account = ["-h", "127.0.0.1", "-p", str(broker.inner), "-u", "replan", "-P", password, "-q", "1"]
        listen = ["mosquitto_sub", *account, "-t", "replan/test/receipts", "-C", str(len(events)), "-W", "120"]
        lines = "".join(json.dumps(item) + "\n" for item in events).encode()
        with tempfile.TemporaryFile() as file, subprocess.Popen(listen, stdout=file) as listener:
            time.sleep(0.5)
            began = time.perf_counter()
            subprocess.run(["mosquitto_pub", *account, "-t", "replan/test/events", "-l"], input=lines, check=True)
            listener.wait()
            seconds = time.perf_counter() - began
            file.seek(0)
            answered = {r["id"] for r in map(json.loads, file) if baseline or r["status"] == "accepted"}
    assert len(answered) == len(events), f"{len(answered)} were accepted"
    return len(events) / seconds


def shop_floor() -> list[dict]:
    """Orders of three operations, each with its six reports 50 orders later."""
    events = []
    for n in range(COUNT):
        events.append(order(f"o{n}", n / 20 + 250, *ROUTE, when=n / 20))
        for k, step in enumerate(ROUTE if n >= 50 else ()):
            name, when = f"o{n - 50}", (n + k / 3) / 20
            events += started(when, name, step["id"]), completed(when + 0.01, name, step["id"])
    return events[:COUNT]


def stream() -> tuple[float, list[float]]:
    """The wait for a settled plan in a quiet shop, and each event's while breakdowns keep coming."""
    works, rng = engineer_to_order(1), np.random.default_rng(0)
    shop = shop_table(machines=works.machines, frozen_window=8, solve_iterations=None, solve_budget="2s")
    with plant(shop) as broker, Watcher(broker.settings(), topics=("test/plan",)) as watcher:
        sent, waits = [], []

        def send(count: int) -> None:
            began = time.perf_counter()
            for n in range(count):
                time.sleep(max(0, began + n / RATE - time.perf_counter()))
                sent.append(time.perf_counter())
                watcher.send(down(0, rng.choice(list(works.machines)), until=rng.uniform(1, 8)))

        watcher.send(works.orders)
        watcher.covering(len(works.orders))
        for count in (1, RATE * SECONDS):
            goal = len(sent) + count
            threading.Thread(target=send, args=(count,), daemon=True).start()
            for heard in watcher.listen(SECONDS + 120):
                if (header := re.search(HEADER, heard.payload[:200])) and header[2] == b"settled":
                    covered = sent[len(waits) : int(header[1]) - len(works.orders)]
                    waits += [time.perf_counter() - moment for moment in covered]
                if len(waits) == goal:
                    break
    assert len(waits) == len(sent)
    return waits[0], waits[1:]


def main(*parts: str) -> None:
    bursts = {"orders and reports": shop_floor(), "orders alone": [order(n, n, ROUTE[0]) for n in range(COUNT)]}
    for name, events in bursts.items() if parts != ("stream",) else ():
        own, bare = burst(events, baseline=False), burst(events, baseline=True)
        print(f"{name:20} {own:6.0f} events/s; the bare client {bare:6.0f}; ratio {own / bare:.2f}")
    quiet, waits = stream()
    print(f"{RATE} breakdowns a second: settled after {np.median(waits):.1f} s, {max(waits):.1f} s at most")
    print(f"which is {max(waits) / quiet:.1f} times the {quiet:.1f} s in a quiet shop")


if __name__ == "__main__":
    main(*sys.argv[1:])
