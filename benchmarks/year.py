"""Runs the demo's works through a simulated year on a real store, beside the same after its first month.

It shows whether memory, the store and the time for a start grow with the shop's history. It needs Linux.
"""

import gc
import os
import tempfile
import time
from datetime import timedelta
from pathlib import Path
from statistics import median

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.daemons import running_daemon
from benchmarks.harness.engine import take_events
from benchmarks.harness.measures import MB, process_memory
from benchmarks.harness.watcher import TopicWatcher
from benchmarks.instances.events import Json
from daemon.contract.assembly import AssemblySettings
from daemon.contract.config import load_config
from daemon.contract.messages import Plan
from daemon.engine import Engine
from daemon.example_configs import example_config
from daemon.service.shops import ShopEngines
from daemon.simulation.gearboxes import START, GearboxStory
from daemon.store import Store
from daemon.store.backups import back_up

#: The days after which it measures.
DAYS = 30, 270, 365
#: A start is timed this many times on each store.
STARTS = 5

#: Figures by the label of their row in the table.
Figures = dict[str, float]


def write_config(folder: Path, broker_url: str = "mqtt://127.0.0.1") -> Path:
    """Writes the example config of an assembly shop into the folder, and returns its path.

    The shop takes its time from events and searches briefly, and the daemon serves no HTTP.
    """
    edits = {
        '# solve_budget = "2s"': 'clock = "events"\nsolve_iterations = 20',
        "[http]": '[http]\nlisten = "off"',
        "embedded://127.0.0.1:1883": broker_url,
    }
    text = example_config("assembly")
    for old, new in edits.items():
        assert old in text, f"the example config lacks {old}"
        text = text.replace(old, new)
    folder.mkdir(exist_ok=True)
    path = folder / "replan.toml"
    path.write_text(text)
    return path


def process_batch(shops: ShopEngines, store: Store, name: str, events: list[Json]) -> list[Plan]:
    """Has a shop take events and settle, and returns its new plans. The outbox is emptied, as a broker would do."""
    with shops.transaction():
        engine = shops.engines[name]
        shops.post(take_events(engine, events))
        messages = engine.settle()
        shops.post(messages)
        with store.outbox.reading(0) as waiting:
            sent = [message.id for message in waiting]
        store.outbox.confirm(sent)
    return [message.payload for message in messages if isinstance(message.payload, Plan)]


def simulate_year(folder: Path) -> dict[int, Figures]:
    """Runs the works in this process, and returns the figures after each of `DAYS`.

    It leaves a backup of the store for each of them, in a subfolder that is named after the number of days.
    """
    config = load_config(write_config(folder))
    [(name, settings)] = config.shops.items()
    assert isinstance(settings, AssemblySettings)
    story = GearboxStory(name, settings)
    figures = {}
    event_count = 0
    with Store(config.store) as store:
        shops = ShopEngines(config, store, lambda messages: None)
        events = story.opening()
        for days in DAYS:
            while story.now < START + timedelta(days).total_seconds():
                for plan in process_batch(shops, store, name, events):
                    story.follow(plan)
                event_count += len(events)
                events = story.next_beat()
            gc.collect()
            backup = folder / str(days) / "replan.db"
            back_up(config.store, backup)
            figures[days] = {
                "events": event_count,
                "store MB": backup.stat().st_size / MB,
                "running MB": process_memory(os.getpid(), "VmRSS") / MB,
            }
    return figures


def measure_start(folder: Path) -> Figures:
    """Starts a daemon on the folder's store until it is online, and then times the reading of that store alone."""
    with start_broker(folder) as url, TopicWatcher(url) as watcher:
        path = write_config(folder, str(url))
        began = time.perf_counter()
        with running_daemon(path) as daemon:
            watcher.online()
            start_seconds = time.perf_counter() - began
            peak_memory = process_memory(daemon.pid, "VmHWM")
    config = load_config(path)
    began = time.perf_counter()
    with Store(config.store) as store:
        Engine(config, store.journal)
    reading_seconds = time.perf_counter() - began
    return {"start s": start_seconds, "of it, the store ms": 1000 * reading_seconds, "started MB": peak_memory / MB}


def measure_starts(folder: Path) -> dict[int, Figures]:
    """Returns the median figures of a start on each backup. They take turns, so that a busy spell hits all alike."""
    starts: dict[int, list[Figures]] = {days: [] for days in DAYS}
    for _ in range(STARTS):
        for days in DAYS:
            starts[days].append(measure_start(folder / str(days)))
    return {days: {label: median(run[label] for run in runs) for label in runs[0]} for days, runs in starts.items()}


def main() -> None:
    """Prints a row for each figure, with the ratio of the year's to the month's."""
    with tempfile.TemporaryDirectory() as folder:
        running = simulate_year(Path(folder))
        starting = measure_starts(Path(folder))
    columns = [running[days] | starting[days] for days in DAYS]
    print(f"{'':20}", *(f"{days:5} days" for days in DAYS), "     ratio")
    for label in columns[0]:
        row = [column[label] for column in columns]
        ratio = row[-1] / row[0]
        print(f"{label:20}", *(f"{value:10.2f}" for value in (*row, ratio)))


if __name__ == "__main__":
    main()
