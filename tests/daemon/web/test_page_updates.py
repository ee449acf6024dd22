"""What the user is doing on the page, while the shop changes or answers come late."""

import re

from playwright.sync_api import expect

from benchmarks.harness.http_api import TOKEN
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.events import at, down, event, op, order
from tests.support.browser import press


def test_the_focus_stays_with_its_item_as_a_list_changes(page, daemon, shop):
    daemon.settle(order("easy", 200, op("cut", "saw", 1)), down(0, "mill"), down(0, "saw"), shop=shop)
    page.goto(daemon.url(f"shops/{shop}"))
    page.get_by_role("link", name="easy").focus()
    daemon.settle(order("tight", 2, op("turn", "lathes", 9)), shop=shop)
    expect(page.locator(".promises tbody th")).to_have_text(["tight", "easy"])
    assert page.locator(":focus").inner_text() == "easy"
    page.goto(daemon.url(f"shops/{shop}/breakdown?token={TOKEN}"))
    page.locator(".actions button").first.press("Enter")
    expect(page.locator(".actions button")).to_have_count(1)
    assert page.locator(".actions :focus").count() == 0, "a second Enter would bring the other machine back"


def test_any_reordering_keeps_the_focus(page, daemon):
    page.goto(daemon.url())
    script = """async (orders) => {
      const { fill, h } = await import("/dom.js");
      const list = document.body.appendChild(h("div"));
      return orders.map((keys) => {
        fill(list, [...keys].map((key) => h("a", { href: "#", "data-key": key }, key)));
        if (keys === orders[0]) list.children[1].focus();
        return list.textContent + document.activeElement.textContent;
      });
    }"""
    orders = ["abcd", "bdca", "cadb", "xdby", "ybd", "b"]
    assert page.evaluate(script, orders) == [keys + "b" for keys in orders]


def test_a_choice_gets_its_options_though_it_has_the_focus_by_then(page, daemon, shop):
    daemon.settle(order("SO-1", 40, *ROUTE), shop=shop)
    held = []
    page.route("**/structure?*", lambda route: held.append(route), times=1)
    page.goto(daemon.url(f"shops/{shop}/pin"))
    page.get_by_label("Order").select_option("SO-1")
    page.get_by_label("Operation").focus()
    while not held:
        page.wait_for_timeout(20)
    held[0].continue_()
    expect(page.get_by_label("Operation").locator("option")).to_have_text(["Choose…", "cut", "turn", "mill"])


def test_a_form_follows_its_link(page, daemon, shop):
    for machine in ("saw", "mill"):
        page.goto(daemon.url(f"shops/{shop}/breakdown?machine={machine}"))
        expect(page.get_by_label("Machine")).to_have_value(machine)


def test_a_what_if_says_when_the_plan_or_the_form_is_no_longer_what_was_tried(page, daemon, shop):
    daemon.settle(order("SO-1", 14, *ROUTE), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/what-if?token={TOKEN}"))
    page.get_by_label("Machine", exact=True).select_option("mill")
    press(page, "Try it")
    expect(page.get_by_role("heading", name="Outcome")).to_be_visible()
    page.get_by_label("Machine", exact=True).select_option("saw")
    daemon.settle(order("SO-2", 99, *ROUTE), shop=shop)
    expect(page.get_by_text("The plan in force has changed")).to_be_visible()
    expect(page.get_by_label("Machine", exact=True)).to_have_value("saw")
    press(page, "Make this change for real")
    expect(page.get_by_role("status")).to_contain_text("The form has changed")
    assert daemon.get(f"/api/shops/{shop}/plan")[1]["outages"] == []


def test_the_zoom_survives_letting_go_and_a_click_beside_the_bars(page, daemon, shop):
    daemon.settle(order("SO-1", 14, *ROUTE), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/plan?order=SO-1&from=2027-02-01T00:00Z&to=2027-02-02T00:00Z"))
    page.get_by_role("link", name="SO-1").press("Escape")
    expect(page.locator("main")).to_contain_text("Pick an order")
    page.locator("canvas").click(position={"x": 400, "y": 60})
    assert re.search(r"plan\?from=2027-02-01", page.evaluate("location.hash"))


def test_maintenance_begins_by_the_clock_without_any_news(page, daemon, shop):
    daemon.settle(event("machine.down", 0, machine="saw", until=at(9), **{"from": at(5)}), shop=shop)
    status = daemon.get("/api/status")[1]
    page.route("**/api/status", lambda route: route.fulfill(json=status))
    page.goto(daemon.url(f"shops/{shop}/dispatch/saw"))
    expect(page.locator(".warning")).to_contain_text("Will be down")
    status["shops"] = [own | {"now": at(6)} for own in status["shops"]]
    expect(page.locator(".warning")).to_contain_text("Down since")


def test_a_late_refusal_does_not_drop_a_token_that_was_entered_since(page, daemon):
    page.goto(daemon.url())
    script = """async () => {
      const { callApi, token } = await import("/api.js");
      const refused = callApi("shops/shifts/events", { body: [] }).catch((error) => error.status);
      token.set("fresh");
      return [await refused, token.get()];
    }"""
    assert page.evaluate(script) == [401, "fresh"]
