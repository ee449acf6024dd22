"""The demo's works through a simulated year on a real store, beside the same after its first month. Needs Linux."""

import gc
import re
import tempfile
import time
from datetime import timedelta
from pathlib import Path
from statistics import median

from daemon.cli.examples import example_config
from daemon.contract.config import load_config
from daemon.contract.messages import Plan
from daemon.engine import Engine
from daemon.service.shops import Shops
from daemon.simulation.gearboxes import START, GearboxStory
from daemon.store import Store
from daemon.store.backups import back_up
from tests.support.brokers import start_broker
from tests.support.plant import Watcher, running

DAYS, STARTS = (30, 270, 365), 5


def megabytes(process: object = "self", which: str = "VmRSS") -> float:
    return int(re.search(rf"{which}:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[1]) * 1024 / 1e6


def write_config(folder: Path, url: object = "mqtt://127.0.0.1") -> Path:
    text = example_config("assembly").replace('# solve_budget = "2s"', 'clock = "events"\nsolve_iterations = 20')
    folder.mkdir(exist_ok=True)
    text = text.replace("[http]", '[http]\nlisten = "off"')
    (folder / "replan.toml").write_text(text.replace("embedded://127.0.0.1:1883", str(url)))
    return folder / "replan.toml"


def live(folder: Path) -> dict[int, dict[str, float]]:
    """Leaves a backup for each of DAYS."""
    config, found, count = load_config(write_config(folder)), {}, 0
    [(name, settings)] = config.shops.items()
    story = GearboxStory(name, settings)
    with Store(config.store) as store:
        shops, events = Shops(config, store, lambda messages: None), story.opening()
        for days in DAYS:
            while story.now < START + timedelta(days).total_seconds():
                with shops.transaction():
                    engine = shops.engines[name]
                    shops.post([message for item in events for message in engine.take(engine.parse(item))])
                    shops.post(messages := engine.settle())
                    with store.outbox.reading(0) as waiting:
                        sent = [message.id for message in waiting]
                    store.outbox.confirm(sent)
                for plan in (payload for _, payload in messages if isinstance(payload, Plan)):
                    story.follow(plan)
                count, events = count + len(events), story.next_beat()
            gc.collect()
            back_up(config.store, copy := folder / str(days) / "replan.db")
            found[days] = {"events": count, "store MB": copy.stat().st_size / 1e6, "running MB": megabytes()}
    return found


def start(folder: Path) -> tuple[float, float, float]:
    with start_broker(folder) as url, Watcher(url) as watcher:
        path, began = write_config(folder, url), time.perf_counter()
        with running(path) as daemon:
            watcher.online()
            seconds, memory = time.perf_counter() - began, megabytes(daemon.pid, "VmHWM")
    config, began = load_config(path), time.perf_counter()
    with Store(config.store) as store:
        Engine(config, store.journal)
    return seconds, 1000 * (time.perf_counter() - began), memory


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        found = live(folder := Path(name))
        rounds = [{days: start(folder / str(days)) for days in DAYS} for _ in range(STARTS)]
    for days in DAYS:
        for n, key in enumerate(("start s", "of it, the store ms", "started MB")):
            found[days][key] = median(starts[days][n] for starts in rounds)
    print(f"{'':20}", *(f"{days:5} days" for days in DAYS), "     ratio")
    for key in found[DAYS[0]]:
        row = [found[days][key] for days in DAYS]
        print(f"{key:20}", *(f"{value:10.2f}" for value in (*row, row[-1] / row[0])))


if __name__ == "__main__":
    main()
