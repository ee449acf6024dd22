"""Times how soon Chromium has drawn a plan, beside only fetching it, and how quickly the page then answers its user."""

import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from playwright.sync_api import Browser, Page

from benchmarks.harness.browser import chromium
from benchmarks.harness.http_api import ApiClient, serving_daemon
from benchmarks.instances.assembly import Shape, engineer_to_order
from benchmarks.instances.config import shop_table

SHAPES = Shape(50, 40, groups=16, machines_per_group=3), Shape(500, 40, groups=40, machines_per_group=5)
VISITS = 5
#: A script that does something, and returns the milliseconds until a frame that meets a condition has been painted.
TIMING_SCRIPT = """async () => {{
  const frame = () => new Promise(requestAnimationFrame);
  const began = {began};
  {action};
  do await frame(); while (!({until}));
  await frame();
  return performance.now() - began;
}}"""
PLAN_IS_DRAWN = "document.querySelector('[data-chart=gantt]')?.dataset.bars > 0"


class Timings(NamedTuple):
    """The figures of one visit. Times are in milliseconds."""

    #: From the start of navigation to the drawn plan.
    drawn: float
    #: That time over the time for only fetching and parsing the plan.
    drawn_over_fetched: float
    #: For a step sideways in the chart, as it opens and with all of time in view.
    step: float
    step_zoomed_out: float
    #: From a click on an order to its structure.
    picking_order: float


def time_action(page: Page, action: str, until: str = "true", began: str = "performance.now()") -> float:
    """Runs JavaScript, and returns the milliseconds from `began` to a frame in which the condition `until` holds."""
    return float(page.evaluate(TIMING_SCRIPT.format(began=began, action=action, until=until)))


def time_key(page: Page, key: str) -> float:
    """Presses a key on the chart, and returns the milliseconds until the next frame has been painted."""
    press = f"document.querySelector('canvas').dispatchEvent(new KeyboardEvent('keydown', {{ key: '{key}' }}))"
    return time_action(page, press)


def visit(browser: Browser, daemon: ApiClient) -> Timings:
    """Opens the plan with an empty cache, moves about in it, and picks an order."""
    page = browser.new_context(viewport={"width": 1400, "height": 900}).new_page()
    page.goto(daemon.url("shops/test/plan"), wait_until="commit")
    drawn = time_action(page, action="", until=PLAN_IS_DRAWN, began="0")  # the page's clock starts with navigation
    fetched = time_action(page, "await (await fetch('api/shops/test/plan')).json()")
    step = median(time_key(page, "ArrowRight") for _ in range(5))
    time_key(page, "0")  # brings all of time into view
    step_zoomed_out = median(time_key(page, key) for key in ("ArrowRight", "ArrowLeft") * 3)
    picking_order = time_action(
        page, "document.querySelector('.orders a').click()", until="document.querySelector('.structure')"
    )
    page.context.close()
    return Timings(drawn, drawn / fetched, step, step_zoomed_out, picking_order)


def measure(shape: Shape) -> Timings:
    """Has a new daemon plan a shop of that shape, and returns the median of each figure over the visits."""
    shop = engineer_to_order(3, *shape)
    table = shop_table(machines=shop.machines, solve_iterations=None)
    with tempfile.TemporaryDirectory() as folder, serving_daemon(Path(folder), table) as daemon, chromium() as browser:
        daemon.settle(*shop.orders)
        time.sleep(1)  # for the daemon to finish publishing
        visits = [visit(browser, daemon) for _ in range(VISITS)]
    return Timings(*(median(figures) for figures in zip(*visits, strict=True)))


def main() -> None:
    """Prints a row for each shop."""
    print("operations  drawn in  / fetched in  a step sideways  with all in view  picking an order")
    for shape in SHAPES:
        timings = measure(shape)
        print(
            f"{shape.operations:10} {timings.drawn:6.0f} ms {timings.drawn_over_fetched:13.1f}",
            f"{timings.step:13.0f} ms {timings.step_zoomed_out:14.0f} ms {timings.picking_order:14.0f} ms",
        )


if __name__ == "__main__":
    main()
