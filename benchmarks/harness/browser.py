"""Starts the system's Chromium, without a window."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager

from playwright.sync_api import Browser, sync_playwright


def _find_chromium() -> str | None:
    """Returns the browser that REPLAN_TEST_BROWSER names, even if it is missing, or else one that is installed."""
    named = os.environ.get("REPLAN_TEST_BROWSER")
    if named:
        return shutil.which(named) or named
    paths = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    return next((path for path in paths if path), None)


#: The path of the browser, or None if there is none.
CHROMIUM = _find_chromium()


@contextmanager
def chromium() -> Iterator[Browser]:
    """Runs a browser that can resolve only one name, which leads to loopback. So all that loads is from the daemon."""
    arguments = [
        "--host-resolver-rules=MAP plan.example.com 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
    ]
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=CHROMIUM, args=arguments)) as browser,
    ):
        yield browser
