"""Starts a forked daemon that serves HTTP, and helps to drive its page."""

from playwright.sync_api import expect

from benchmarks.harness.http_api import serving_daemon
from tests.support.forked import ForkedProcess

expect.set_options(timeout=30_000)


def press(page, name):
    """Clicks the button that has exactly that name."""
    page.get_by_role("button", name=name, exact=True).click()


def served(*arguments, **options):
    """Returns the context manager `serving_daemon` with those arguments, for a daemon that is forked."""
    return serving_daemon(*arguments, **options, launch=ForkedProcess)
