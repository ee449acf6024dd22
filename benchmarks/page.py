"""How soon Chromium has drawn a plan, beside only fetching it; and how quickly it then follows the planner."""

import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.shops import engineer_to_order
from tests.support.browser import chromium, served
from tests.support.shop import shop_table

SHAPES = (50, 40, 16, 3), (500, 40, 40, 5)
#: Does something, and gives the milliseconds until a frame that meets a condition has been painted.
TIMED = """async () => {
  const frame = () => new Promise(requestAnimationFrame);
  const began = %s;
  %s;
  do await frame(); while (!(%s));
  await frame();
  return performance.now() - began;
}"""
DRAWN = "document.querySelector('[data-chart=gantt]')?.dataset.bars > 0"
KEY = "document.querySelector('canvas').dispatchEvent(new KeyboardEvent('keydown', { key: '%s' }))"


def timed(page, action: str, until: str = "true") -> float:
    return page.evaluate(TIMED % ("performance.now()", action, until))


def visit(browser, daemon) -> list[float]:
    """With an empty cache."""
    page = browser.new_context(viewport={"width": 1400, "height": 900}).new_page()
    page.goto(daemon.url("shops/test/plan"), wait_until="commit")
    drawn = page.evaluate(TIMED % ("0", "", DRAWN))
    fetched = timed(page, "await (await fetch('api/shops/test/plan')).json()")
    near = median(timed(page, KEY % "ArrowRight") for _ in range(5))
    timed(page, KEY % "0")
    whole = median(timed(page, KEY % key) for key in ("ArrowRight", "ArrowLeft") * 3)
    picked = timed(page, "document.querySelector('.orders a').click()", "document.querySelector('.structure')")
    page.context.close()
    return [drawn, drawn / fetched, near, whole, picked]


if __name__ == "__main__":
    print("operations  drawn in  / fetched in  a step sideways  with all in view  picking an order")
    for shape in SHAPES:
        works = engineer_to_order(3, *shape)
        table = shop_table(machines=works.machines, solve_iterations=None)
        with tempfile.TemporaryDirectory() as folder, served(Path(folder), table) as daemon, chromium() as browser:
            daemon.settle(*works.orders)
            time.sleep(1)
            figures = map(median, zip(*(visit(browser, daemon) for _ in range(5)), strict=True))
            print("{:10} {:6.0f} ms {:13.1f} {:13.0f} ms {:14.0f} ms {:14.0f} ms".format(shape[0] * shape[1], *figures))
