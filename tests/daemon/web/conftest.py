import itertools
import json

import pytest

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.browser import CHROMIUM, chromium
from benchmarks.harness.http_api import TOKEN
from benchmarks.instances.basic_shops import COSTS
from benchmarks.instances.config import shop_table
from daemon.example_configs import example_config
from tests.support.browser import served
from tests.support.shop import shifts

#: Tests share one daemon, and each takes a shop of its own.
SHOPS = 40
ODD = 'Halle 1/<b>Süd & "Ost"'
#: A refusal that the page deals with, and a test that reads pixels.
HARMLESS = "Failed to load resource", "Canvas2D"
#: The page's timers run at five times their speed, or most of a test would be spent waiting for the next poll.
HASTE = "{ const wait = setTimeout; window.setTimeout = (then, ms, ...rest) => wait(then, ms / 5, ...rest); }"
_taken = itertools.count()


@pytest.fixture(scope="session")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    settings = {"timezone": "Europe/Berlin", "frozen_window": 1, **COSTS}
    tables = [shop_table(f"s{n}", **settings) for n in range(SHOPS)]
    tables.append(shop_table("shifts", **shifts(("mon-fri", "06:00", "14:00")), timezone="Europe/Berlin"))
    tables.append(shop_table(ODD, machines={ODD: {}}, limits={"payload_size": 100_000}))
    for kind in ("flow", "lines"):
        text = example_config(kind)
        settings = f'kind = "{kind}"\nclock = "events"\nsolve_iterations = 30'
        tables.append(text[text.index("[shops.") :].replace(f'kind = "{kind}"', settings))
    http = f'token = "{TOKEN}"'
    with start_broker(folder) as url, served(folder, "\n".join(tables), url, http) as running:
        yield running


@pytest.fixture
def shop():
    return f"s{next(_taken)}"


@pytest.fixture
def odd():
    return ODD


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    """In another zone than any shop. It fails the test on a script's error, or on what the policy had to block."""
    context, faults = browser.new_context(timezone_id="America/New_York"), []
    context.set_default_timeout(30_000)
    context.add_init_script(HASTE)
    page = context.new_page()
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: faults.append(line.text) if not line.text.startswith(HARMLESS) else None)
    page.on("dialog", lambda dialog: faults.append(json.dumps(dialog.message)))
    yield page
    context.close()
    assert faults == []
