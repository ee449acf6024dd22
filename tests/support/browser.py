"""Chromium from the system, and a daemon for it to look at."""

import json
import os
import shutil
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection

from playwright.sync_api import expect, sync_playwright

from daemon.service.broker import free_port
from tests.support.brokers import wait_until
from tests.support.plant import get, log_of, running

_FOUND = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
#: One that is named must be there.
CHROMIUM = (shutil.which(_named) or _named) if (_named := os.environ.get("REPLAN_TEST_BROWSER")) else _FOUND
TOKEN = "sesame"
expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    """The only name that it can resolve leads to loopback, so whatever loads has come from the daemon."""
    with sync_playwright() as playwright:
        closed = "--host-resolver-rules=MAP plan.example.com 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        with closing(
            playwright.chromium.launch(executable_path=CHROMIUM, args=[closed, "--no-proxy-server"])
        ) as browser:
            yield browser


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


class Served:
    def __init__(self, listen, broker, process):
        self.listen, self.broker, self.process = listen, broker, process

    def url(self, place=""):
        return f"http://{self.listen}/#/{place}"

    def get(self, path, **headers):
        status, text = get(self.listen, path, **headers)
        return status, json.loads(text)

    def post(self, path, body, token=TOKEN, **headers):
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        with closing(HTTPConnection(self.listen, timeout=120)) as connection:
            connection.request("POST", path, body if isinstance(body, bytes) else json.dumps(body), headers)
            return (response := connection.getresponse()).status, json.loads(response.read())

    def settle(self, *events, shop="test"):
        """Returns the settled plan that covers them."""
        _, receipts = self.post(f"/api/shops/{shop}/events", events)
        assert {receipt["status"] for receipt in receipts} == {"accepted"}, receipts

        def covering():
            _, plan = self.get(f"/api/shops/{shop}/plan?brief=true")
            return plan.get("stage") == "settled" and plan["seq"] >= receipts[-1]["seq"] and plan

        return wait_until(lambda: covering() or time.sleep(0.05), "a settled plan", 120)


@contextmanager
def served(folder, shops, broker=None, http=f'token = "{TOKEN}"', listen=None, ready=True, prelude=None):
    """Without a broker, it runs its own."""
    listen, url = listen or f"127.0.0.1:{free_port()}", broker or f"embedded://127.0.0.1:{free_port()}"
    (config := folder / "replan.toml").write_text(
        f'[mqtt]\nurl = "{url}"\n[http]\nlisten = "{listen}"\n{http}\n{shops}'
    )
    with running(config, prelude) as process:

        def is_up():
            assert process.poll() is None, log_of(folder)
            with suppress(OSError):
                return get(listen, "/readyz")[0] == 200 or not ready

        wait_until(is_up, "the daemon", 120)
        yield Served(listen, str(url).replace("embedded", "mqtt"), process)
