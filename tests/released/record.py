"""Records a release: its interface, and for each kind of shop a store that it has written, with the config for it.

It records whichever replan it imports, through modules whose names may change. So run the copy that is in a checkout of
the release, and name the folder after the commit:

    PYTHONPATH=CHECKOUT python CHECKOUT/tests/released/record.py tests/released/COMMIT
"""

import re
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from interface import interface

from daemon.contract.config import parse_config
from daemon.engine import Engine
from daemon.example_configs import example_config
from daemon.simulation.stories import STORIES
from daemon.store import Store

#: How much of each demo's story is played. It ends with orders open, under way and closed.
SHARE_OF_STORY = 0.6


def record_store(kind, folder):
    text = re.sub(f'(?m)^kind = "{kind}"', '\\g<0>\nclock = "events"\nsolve_iterations = 30', example_config(kind))
    (folder / f"{kind}.toml").write_text(text := text[text.index("[shops.") :], "utf-8")
    with tempfile.TemporaryDirectory() as place:
        with Store(path := Path(place, "replan.db")) as store, store.transaction():
            [engine] = Engine(parse_config(text), store.journal).shops.values()
            story = STORIES[kind](engine.name, engine.settings)
            for beat in range(round(SHARE_OF_STORY * story.beats)):
                store.outbox.confirm(range(10_000))
                for item in story.next_beat() if beat else story.opening():
                    store.outbox.post(engine.take(engine.parse(item)))
                store.outbox.post(engine.settle())
                story.follow(engine.planner.plan)
        with closing(sqlite3.connect(path)) as connection:
            (folder / f"{kind}.sql").write_text("\n".join(connection.iterdump()) + "\n", "utf-8")


if __name__ == "__main__":
    (target := Path(sys.argv[1])).mkdir(exist_ok=True)
    (target / "interface.txt").write_text("\n".join(interface()) + "\n", "utf-8")
    for name in STORIES:
        record_store(name, target)
