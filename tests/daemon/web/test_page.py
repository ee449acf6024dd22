import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.http_api import TOKEN
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, down, event, op, order
from daemon.service.broker import free_port
from tests.support.browser import press, served
from tests.support.daemons import Watcher
from tests.support.site import site_at

HOSTILE = "<img src=x onerror=alert(1)>"
#: The share of the chart that has the red of an outage's hatching and flag.
RED = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let red = 0;
  for (let n = 0; n < data.length; n += 4) red += data[n] > data[n + 1] + 70 && data[n] > data[n + 2] + 70;
  return (4 * red) / data.length;
}"""


def test_a_breakdown_sent_over_mqtt_appears_without_a_reload(page, daemon, shop):
    daemon.settle(order("SO-1", 14, *ROUTE), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/plan"))
    expect(page.locator('[data-chart="gantt"]')).to_have_attribute("data-bars", "3")
    before = page.locator("canvas").evaluate(RED)
    page.evaluate("window.neverReloaded = true")
    with Watcher(daemon.broker, topics=()) as floor:
        floor.send(down(0, "mill", until=30), shop)
        expect(page.get_by_role("region", name="Orders")).to_contain_text("Tue 5 Jan")
    assert page.locator("canvas").evaluate(RED) > before + 0.01
    page.get_by_role("link", name="Attention").click()
    expect(page.locator("main")).to_contain_text("mill: down since Mon 4 Jan 01:00 until Tue 5 Jan 07:00")
    expect(page.locator("main")).to_contain_text("Why: mill went down")
    assert page.evaluate("window.neverReloaded")


def test_a_quote_is_made_through_the_form(page, daemon, shop):
    daemon.settle(order("SO-1", 14, *ROUTE), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/quote"))
    page.get_by_label("Machine").select_option("mill")
    page.get_by_label("Duration").fill("soon")
    page.get_by_label("Token").fill("wrong")
    press(page, "Get a quote")
    expect(page.get_by_role("status")).to_contain_text("needs the daemon's token")
    page.get_by_label("Token").fill(TOKEN)
    press(page, "Get a quote")
    expect(page.get_by_role("status")).to_contain_text('"soon" is not a duration')
    page.get_by_label("Duration").fill("90m")
    page.get_by_label("Earliest date").fill("2027-01-08")
    page.get_by_label("Latest date").fill("2027-01-08")
    page.get_by_label("Duration").press("Enter")
    expect(page.get_by_role("heading", name="Promise Fri 8 Jan 24:00")).to_be_visible()
    assert len(daemon.get(f"/api/shops/{shop}/promises")[1]) == 1


def test_a_shop_that_has_not_heard_the_time_can_be_asked(page, daemon, shop):
    page.goto(daemon.url(f"shops/{shop}/what-if?token={TOKEN}"))
    page.get_by_label("Machine", exact=True).select_option("mill")
    press(page, "Try it")
    expect(page.locator('[data-chart="what-if"] canvas')).to_be_visible()
    assert {own["name"]: own["now"] for own in daemon.get("/api/shops")[1]}[shop] is None


def test_names_that_look_like_markup_show_as_text(page, daemon, odd):
    name, shop = quote(HOSTILE, safe=""), quote(odd, safe="")
    daemon.settle(order(HOSTILE, 1, op(HOSTILE, odd, 2)), shop=shop)
    daemon.post(f"/api/shops/{shop}/events", {"type": HOSTILE})
    for view in ("", "plan", f"plan?order={name}", f"dispatch/{shop}", "events", f"pin?order={name}"):
        page.goto("about:blank")
        page.goto(daemon.url(f"shops/{shop}/{view}"))
        expect(page.locator("main")).to_contain_text(HOSTILE)
        expect(page.locator("#shops [aria-current]")).to_contain_text(odd)
        assert page.locator("main img, #shops b").count() == 0


def test_promises_are_listed_by_risk_in_words(page, daemon, shop):
    daemon.settle(order("easy", 200, op("cut", "saw", 1)), order("tight", 2, op("mill", "mill", 9)), shop=shop)
    page.goto(daemon.url(f"shops/{shop}"))
    expect(page.locator(".promises tbody th")).to_have_text(["tight", "easy"])
    expect(page.locator(".promises .badge")).to_have_text([re.compile("After due date"), re.compile("On track")])


def test_the_plan_works_by_keyboard_and_each_state_has_a_link(page, daemon, shop):
    daemon.settle(order("SO-1", 14, *ROUTE), order("SO-2", 400, op("cut", "saw", 2)), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/plan"))
    chart = page.locator('[data-chart="gantt"]')
    expect(chart).to_have_attribute("data-bars", "3")
    page.locator("canvas").press("0")
    expect(chart).to_have_attribute("data-bars", "4")
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    expect(chart).to_have_attribute("data-bars", "1")
    expect(page).to_have_url(re.compile(r"from=2027-01-1"))
    page.reload()
    expect(chart).to_have_attribute("data-bars", "1")
    page.get_by_label("Find an order").fill("so-1")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".structure g.critical")).to_have_count(3)
    expect(page).to_have_url(re.compile(r"plan\?order=SO-1$"))
    daemon.settle(down(0, "lathe-1", until=1), shop=shop)
    expect(page.locator("main")).to_contain_text("Plan 4")
    expect(page.locator(":focus")).to_contain_text("SO-1")


def test_a_bar_tells_of_itself_and_picks_its_order(page, daemon, shop):
    daemon.settle(order("SO-1", 1, op("cut", "saw", 20)), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/plan"))
    expect(page.locator('[data-chart="gantt"]')).to_have_attribute("data-bars", "1")
    page.locator("canvas").click(position={"x": 400, "y": 60})
    expect(page.locator(".tip")).to_contain_text("Mon 4 Jan 01:00 \N{EN DASH} 21:00")
    expect(page.get_by_role("heading", name="Order SO-1")).to_be_visible()


def test_a_cancelled_order_is_not_shown_as_done(page, daemon, shop):
    daemon.settle(order("SO-1", 14, *ROUTE), event("order.cancelled", 1, order="SO-1"), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/plan?order=SO-1"))
    expect(page.locator("main")).to_contain_text("It was cancelled on Mon 4 Jan 02:00")
    assert page.locator(".structure").count() == 0


def test_an_order_due_on_the_last_date_there_is_can_be_looked_at(page, daemon, shop):
    daemon.settle(order("SO-1", 0, op("cut", "saw", 2)) | {"due": "2199-12-30"}, shop=shop)
    page.goto(daemon.url(f"shops/{shop}/plan?order=SO-1"))
    expect(page.locator('[data-chart="gantt"]')).to_have_attribute("data-bars", "1")
    page.locator("canvas").press("-")
    expect(page).to_have_url(re.compile("from=2199"))


def test_long_names_fit_a_tablet_and_can_be_told_apart(page, daemon, shop):
    name = "Stadtwerke_Musterhausen_Turbinengehaeuse_Revision_B_Los_1"
    daemon.settle(order(name, 1, op(name, "saw", 2)), shop=shop)
    page.set_viewport_size({"width": 768, "height": 900})
    for view, table in (("", ".promises"), ("dispatch/saw", ".dispatch table")):
        page.goto(daemon.url(f"shops/{shop}/{view}"))
        assert page.locator(table).evaluate("({ parentNode: box }) => box.scrollWidth - box.clientWidth") == 0
    assert page.evaluate("async (name) => (await import('/format.js')).shorten(name, 11)", name) == "Stadt…Los_1"


def test_the_hour_that_comes_twice_is_told_apart_and_the_one_that_is_skipped_has_no_tick(page, daemon):
    page.goto(daemon.url())
    script = """async ([from, to]) => {
      const clock = (await import("/format.js")).shopClock("Europe/Berlin", () => from);
      const [, hours] = (await import("/charts/axis.js")).axisTicks(clock, Date.parse(from), Date.parse(to), 100);
      return [clock.between(from, to), hours.filter(([at]) => at >= Date.parse(from)).map(([, label]) => label)];
    }"""
    autumn = page.evaluate(script, ["2027-10-31T00:30Z", "2027-10-31T01:30Z"])
    assert autumn == ["Sun 31 Oct 02:30 (UTC+2) \N{EN DASH} 02:30 (UTC+1)", ["02:30", "02:00", "02:30"]]
    spring = page.evaluate(script, ["2027-03-28T00:30Z", "2027-03-28T01:30Z"])
    assert spring == ["Sun 28 Mar 01:30 \N{EN DASH} 03:30", ["01:30", "03:00", "03:30"]]


def test_a_what_if_stands_beside_the_plan_and_changes_nothing_until_it_is_made(page, daemon, shop):
    version = daemon.settle(order("SO-1", 14, *ROUTE), shop=shop)["version"]
    page.goto(daemon.url(f"shops/{shop}/what-if?token={TOKEN}"))
    page.get_by_label("Machine", exact=True).select_option("mill")
    page.get_by_label("Until").fill("2027-01-06T12:00")
    press(page, "Try it")
    expect(page.locator("main")).to_contain_text("1 promise would move later")
    expect(page.locator('[data-chart="in-force"] canvas, [data-chart="what-if"] canvas')).to_have_count(2)
    assert (daemon.get(f"/api/shops/{shop}/plan")[1]["version"], TOKEN in page.url) == (version, False)
    press(page, "Make this change for real")
    page.get_by_role("link", name="See what it changed").click()
    expect(page.locator(".feed")).to_contain_text("The promise for SO-1 moved")
    assert daemon.get(f"/api/shops/{shop}/plan")[1]["outages"][0]["until"] == at(59)


def test_a_breakdown_and_a_pin_are_made_and_undone(page, daemon, shop):
    daemon.settle(order("SO-1", 40, *ROUTE), shop=shop)
    page.goto(daemon.url(f"shops/{shop}/breakdown?machine=saw&token={TOKEN}"))
    expect(page.get_by_label("Machine")).to_have_value("saw")
    press(page, "Report it")
    press(page, "saw is back")
    expect(page.get_by_role("button", name="saw is back")).to_have_count(0)
    page.goto(daemon.url(f"shops/{shop}/plan?order=SO-1"))
    page.get_by_role("link", name="Pin turn").click()
    page.get_by_label("Machine").select_option("lathe-2")
    press(page, "Pin it")
    expect(page.locator(".actions")).to_contain_text("turn of SO-1 on lathe-2")
    page.goto(daemon.url(f"shops/{shop}/dispatch/lathe-2"))
    expect(page.locator(".dispatch tbody")).to_contain_text("turn")
    page.emulate_media(media="print")
    expect(page.locator("#views")).to_be_hidden()
    page.emulate_media(media="screen")
    page.goto(daemon.url(f"shops/{shop}/pin"))
    press(page, "Unpin turn of SO-1")
    expect(page.locator(".actions")).to_have_count(0)


def test_a_flow_shop_shows_its_load_by_group_and_cycle(page, daemon):
    daemon.settle(event("order.created", 0, order="P-1", due=at(72), items={"small": 96}), shop="pumps")
    page.goto(daemon.url("shops/pumps/plan"))
    [made] = [r for r in daemon.get("/api/shops/pumps/plan")[1]["production"] if r["group"] == "casting"][:1]
    casting = page.locator('[data-chart="gantt"] tr', has_text="casting")
    expect(casting.locator("b").first).to_have_text(f"{made['quantity'] * 0.25 / 32 + 1e-9:.0%}")
    expect(page.locator('[data-chart="gantt"] tr', has_text="machining")).to_contain_text("overtime")
    expect(page.get_by_role("region", name="Orders")).to_contain_text("P-1")
    daemon.settle(event("order.created", 0, order="P-2", due=at(24 * 450), items={"small": 1}), shop="pumps")
    expect(page.locator(".deliveries a")).to_have_text(["P-1", "P-2"])
    assert page.locator(".load thead th").count() < 30
    daemon.settle(event("machine.down", 0, machine="machining", count=2), shop="pumps")
    page.goto(daemon.url("shops/pumps/breakdown"))
    expect(page.locator(".actions button")).to_have_text("2 of machining are back")


def test_lines_show_their_lanes_and_the_age_of_the_backlog(page, daemon):
    daemon.settle(event("order.created", 1, order="C-1", ordered_at=at(-4), items={"office": 40}), shop="computers")
    page.goto(daemon.url("shops/computers/plan"))
    expect(page.locator('[data-chart="gantt"]')).to_have_attribute("data-bars", re.compile(r"^([7-9]|\d\d)$"))
    expect(page.get_by_role("row", name="office")).to_contain_text("405.0 h")
    page.goto(daemon.url("shops/computers/dispatch/L1"))
    expect(page.get_by_role("columnheader", name="On the line")).to_be_visible()


def test_the_capacity_front_is_drawn_once_there_is_history(page, daemon, shop):
    page.goto(daemon.url(f"shops/{shop}/capacity"))
    expect(page.locator("main")).to_contain_text("too little history")
    daemon.settle(*(order(f"SO-{n}", 500, *ROUTE, when=n * n % 7 + 6 * n) for n in range(30)), shop=shop)
    page.get_by_role("link", name="20% more").click()
    expect(page.locator("main")).to_contain_text("One more machine in mill")
    expect(page.locator('[data-chart="front"] circle')).not_to_have_count(0)


@pytest.mark.parametrize("width", [1400, 768])
def test_every_view_of_an_empty_shop_says_something_and_fits(page, daemon, shop, width):
    page.set_viewport_size({"width": width, "height": 900})
    words = {"": "no open orders", "plan": "no open orders", "dispatch/saw": "No work", "events": "Nothing so far"}
    words |= {
        "quote": "Duration",
        "what-if": "lathe-1",
        "breakdown": "Nothing.",
        "pin": "Nothing.",
        "x": "No such view",
    }
    for view, text in words.items():
        page.goto(daemon.url(f"shops/{shop}/{view}"))
        expect(page.locator("main")).to_contain_text(text)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    expect(page.get_by_role("alert")).to_be_empty()


def test_it_says_when_the_daemon_has_lost_its_broker_or_it_the_daemon_and_recovers(page, tmp_path):
    listen, trouble = f"127.0.0.1:{free_port()}", page.get_by_role("alert")
    with start_broker(tmp_path) as url, served(tmp_path, shop_table(), url, listen=listen) as daemon:
        daemon.settle(order("SO-1", 14, *ROUTE))
        page.goto(daemon.url())
        expect(page.locator("main")).to_contain_text("SO-1")
    expect(trouble).to_contain_text("This page has lost the daemon")
    expect(page.locator("main")).to_contain_text("SO-1")
    with served(tmp_path, shop_table(), f"mqtt://127.0.0.1:{free_port()}", "", listen, ready=False):
        expect(trouble).to_contain_text("The daemon has lost its broker")
        page.get_by_role("link", name="Quote").click()
        expect(page.locator("main")).to_contain_text("This daemon has no token")
        expect(page.get_by_role("button", name="Get a quote")).to_be_disabled()


def test_through_a_proxys_name_it_asks_for_the_token_first(page):
    with site_at(f'token = "{TOKEN}"\nhosts = ["plan.example.com"]') as listen:
        page.goto(f"http://{listen.replace('127.0.0.1', 'plan.example.com')}/")
        page.get_by_label("Token").fill("wrong")
        press(page, "Sign in")
        expect(page.get_by_role("status")).to_contain_text("not the daemon's token")
        page.get_by_label("Token").fill(TOKEN)
        press(page, "Sign in")
        expect(page.get_by_role("link", name="Quote")).to_be_visible()
        press(page, "Sign out")
        expect(page.get_by_label("Token")).to_be_visible()
