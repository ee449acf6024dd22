"""The daemon states its rules in its status, and the page follows whatever that says."""

import json

import pytest
from playwright.sync_api import expect
from starlette.datastructures import QueryParams

from benchmarks.harness.http_api import TOKEN
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, down, op, order
from daemon.contract.config import parse_config
from daemon.web.plan_cache import PlanCache
from daemon.web.reading import ShopReader
from tests.support.browser import press


def serve_status(page, daemon, summary=(), **changes):
    """Has the page see the present status with those changes, and with `summary` merged into each shop's."""
    status = daemon.get("/api/status")[1] | changes
    status["shops"] = [own | dict(summary) for own in status["shops"]]
    page.route("**/api/status", lambda route: route.fulfill(json=status))
    page.goto("about:blank")


@pytest.mark.parametrize(("level", "threshold"), [(0.9, 0.8), (0.6, 0.5), (0.3, 0.3)])
def test_a_summary_gives_the_threshold_of_risk_and_the_length_of_the_unit(level, threshold):
    config = parse_config(shop_table(promise_level=level, time_unit="m"))
    summary = ShopReader(config, PlanCache(), "test", QueryParams()).summary
    assert (summary.at_risk_below, summary.time_unit_seconds) == (pytest.approx(threshold), 60)


def test_the_status_lists_each_kinds_events_with_their_fields(daemon):
    fields = daemon.get("/api/status")[1]["event_fields"]
    assert [kind for kind in fields if "operation.pinned" in fields[kind]] == ["assembly"]
    assert [kind for kind in fields if "count" in fields[kind]["machine.down"]] == ["flow"]
    assert [kind for kind in fields if "count" in fields[kind]["machine.up"]] == ["flow"]
    assert [kind for kind in fields if "items" in fields[kind]["order.created"]] == ["flow", "lines"]
    assert "from" in fields["assembly"]["machine.down"]


def test_the_limits_in_the_status_are_those_at_which_input_is_refused(daemon, shop):
    status = daemon.get("/api/status")[1]
    first, last, longest = status["first_year"], status["last_year"], status["longest_id"]
    dates = f"{first - 1}-12-31", f"{first}-01-01", f"{last}-12-31", f"{last + 1}-01-01"
    assert [daemon.get(f"/api/shops/{shop}/floor?from={date}T00:00Z")[0] for date in dates] == [400, 200, 200, 400]
    orders = [order("x" * length, 9, op("cut", "saw", 1)) for length in (longest, longest + 1)]
    _, receipts = daemon.post(f"/api/shops/{shop}/events", orders)
    assert [receipt["status"] for receipt in receipts] == ["accepted", "rejected"]


def test_the_page_takes_the_threshold_of_risk_from_the_daemon(page, daemon):
    page.goto(daemon.url())
    script = """async ([threshold, chances]) => {
      const { riskLevel } = await import("/risk.js");
      const shop = { promise_level: 0.9, at_risk_below: threshold };
      return chances.map((chance) => riskLevel({ promise_probability: chance }, shop).word);
    }"""
    assert page.evaluate(script, [0.95, [0.49, 0.5, 0.94, 0.95]]) == ["Likely missed", "At risk", "At risk", "On track"]
    assert page.evaluate(script, [0.3, [0.29, 0.3]]) == ["Likely missed", "On track"]


def test_the_forms_offer_the_events_and_fields_that_the_daemon_lists(page, daemon, shop):
    serve_status(page, daemon, event_fields={"assembly": {"machine.down": ["count"], "order.created": ["items"]}})
    page.goto(daemon.url(f"shops/{shop}/what-if"))
    expect(page.get_by_label("How many machines")).to_be_visible()
    expect(page.locator("#views")).not_to_contain_text("Pin")
    expect(page.get_by_label("Suppose that")).not_to_contain_text("pinned")
    page.get_by_label("Suppose that").select_option("A new order comes")
    expect(page.get_by_role("button", name="Add an item")).to_be_visible()


def test_the_forms_and_queries_keep_to_the_daemons_limits(page, daemon, shop):
    serve_status(page, daemon, {"now": at(0)}, first_year=2027, last_year=2030, longest_id=12)
    with page.expect_request("**/floor?*") as floor:
        page.goto(daemon.url(f"shops/{shop}/what-if"))
    assert "from=2027-01-01T00" in floor.value.url, "a week before now would be in 2026"
    expect(page.get_by_label("Until")).to_have_attribute("max", "2030-12-31T00:00")
    page.get_by_label("Suppose that").select_option("A new order comes")
    expect(page.get_by_label("Order", exact=True)).to_have_attribute("maxlength", "12")


def test_a_what_if_counts_moves_and_delays_by_the_daemons_threshold_and_unit(page, daemon, shop):
    daemon.settle(order("SO-1", 2, op("cut", "saw", 2)), shop=shop)
    outage = json.dumps(down(0, "saw", until=3))

    def with_a_delay_of_two_units(route):
        answer = route.fetch().json() | {"promises": promises, "delays": [{"order": "SO-1", "by": 2}]}
        route.fulfill(json=answer)

    promises = daemon.get(f"/api/shops/{shop}/promises")[1]
    page.route("**/requests", with_a_delay_of_two_units)
    for threshold, unit, moved, delay in ((300, 3600, "1 operation", "2.0 h"), (86_400, 60, "nothing", "2 min")):
        serve_status(page, daemon, {"time_unit_seconds": unit}, move_threshold=threshold)
        page.goto(daemon.url(f"shops/{shop}/what-if?token={TOKEN}"))
        page.get_by_label("Suppose that").select_option("Any other event")
        page.get_by_label("Event", exact=True).fill(outage)
        press(page, "Try it")
        expect(page.locator("main")).to_contain_text(f"The what-if moved {moved}.")
        expect(page.locator("main")).to_contain_text(f"holds, but done {delay} later")
