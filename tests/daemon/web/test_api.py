import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import quote

import jsonschema
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from benchmarks.harness.http_api import TOKEN, get
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.events import at, completed, down, event, hour, op, order, started
from tests.support.daemons import Watcher


def test_a_posted_event_is_one_that_came_over_mqtt(daemon, shop):
    first = order("SO-1", 30, *ROUTE)
    with Watcher(daemon.broker, topics=[f"{shop}/#"]) as watcher:
        status, receipt = daemon.post(f"/api/shops/{shop}/events", first)
        assert (status, receipt["status"]) == (200, "accepted")
        assert watcher.expect(f"{shop}/receipts") == receipt
        plan = watcher.settled_plan_covering(receipt["seq"], shop)
        watcher.send(first, shop)
        assert watcher.expect(f"{shop}/receipts")["status"] == "duplicate"
    assert daemon.get(f"/api/shops/{shop}/plan") == (200, plan)
    assert daemon.get(f"/api/shops/{shop}/promises") == (200, plan["promises"])
    assert daemon.get(f"/api/shops/{shop}/plan?brief=true")[1] == plan | {"operations": []}
    assert {own["name"]: own["version"] for own in daemon.get("/api/shops")[1]}[shop] == plan["version"]


def test_each_event_gets_its_own_receipt_among_those_of_shift_ends_and_parked_events(daemon):
    early, new = started(1, "SO-1", "cut"), order("SO-1", 99, *ROUTE, when=48)
    events = [early, new, down(49, "sow")]
    status, receipts = daemon.post("/api/shops/shifts/events", events)
    fates = [(receipt["id"], receipt["status"]) for receipt in receipts]
    assert (status, fates) == (
        200,
        list(zip([e["id"] for e in events], ("parked", "accepted", "rejected"), strict=True)),
    )


@pytest.mark.parametrize(
    ("route", "body", "status", "code"),
    [
        ("events", b"{", 422, "invalid_json"),
        ("events", b"", 422, "invalid_json"),
        ("events", down(0, "sow"), 422, "unknown_machine"),
        ("events", b" " * 100_001, 413, "too_large"),
        ("requests", {"type": "qoute"}, 422, "unknown_type"),
        ("requests", {"type": "capacity"}, 422, "too_little_history"),
        ("requests", {"type": "capacity", "id": None}, 422, "too_little_history"),
        ("requests", b"{", 422, "invalid_json"),
        ("requests", [], 400, "invalid_request"),
        ("plan", {}, 405, "no_route"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_faulty_post_says_why(daemon, odd, route, body, status, code):
    got, answer = daemon.post(f"/api/shops/{quote(odd, safe='')}/{route}", body)
    assert (got, answer["error"]["code"]) == (status, code)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/shops/pump/plan", 404, 'did you mean "pumps"'),
        ("/api/shops/shifts/dispatch?machine=sow", 404, "no machine"),
        ("/api/shops/shifts/dispatch", 400, "machine: missing"),
        ("/api/shops/shifts/floor?from=soon", 400, "is not a date"),
        ("/api/shops/shifts/plan?brief=no", 400, "true or false"),
        ("/api/shops/shifts/capacity?demand=much", 400, "demand: "),
        ("/api/shops/shifts/structure?order=none", 404, "no assembly order"),
        ("/../app.py", 404, "openapi.json"),
    ],
)
def test_a_faulty_read_says_why(daemon, path, status, words):
    got, answer = daemon.get(path)
    assert (got, words in answer["error"]["message"]) == (status, True)


@pytest.mark.parametrize("route", ["events", "requests"])
def test_posting_needs_the_token_even_on_loopback(daemon, shop, route):
    assert [daemon.post(f"/api/shops/{shop}/{route}", down(0, "saw"), token)[0] for token in (None, "x")] == [401, 401]
    assert daemon.get(f"/api/shops/{shop}/events") == (200, [])


def test_only_known_names_are_answered(daemon, shop):
    def status(path, host, **headers):
        return get(daemon.listen, path, Host=host, **headers)[0]

    bearer = {"Authorization": f"Bearer {TOKEN}"}
    for host in ("evil.example", "127.0.0.1.evil.example", "evil.example@127.0.0.1", "[", ""):
        assert [status(path, host) for path in ("/", "/api/shops", "/metrics")] == [400] * 3
    assert daemon.post(f"/api/shops/{shop}/events", down(0, "saw"), Host="evil.example")[0] == 400
    assert [status("/api/shops", host) for host in ("localhost:1", "[::1]:1", "Plan.example.com")] == [200, 200, 400]
    assert status("/metrics", "replan:80", **bearer) == 200
    assert status("/healthz", "replan") == 200


@pytest.mark.parametrize("path", ["/", "/main.js", "/api/shops", "/nothing"])
def test_every_response_has_the_strict_policy(daemon, path):
    with closing(HTTPConnection(daemon.listen)) as connection:
        connection.request("GET", path)
        policy = connection.getresponse().getheader("Content-Security-Policy")
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy


def test_a_wrong_method_is_told_the_right_ones(daemon):
    with closing(HTTPConnection(daemon.listen)) as connection:
        connection.request("PUT", "/api/shops/shifts/events")
        assert connection.getresponse().getheader("Allow") == "GET, HEAD, POST"


def test_the_feed_says_what_each_event_changed(daemon, shop):
    daemon.settle(order("SO-1", 14, *ROUTE), shop=shop)
    daemon.settle(down(0.5, "mill", until=30), order("SO-2", 99, op("cut", "saw", 1), when=0.5), shop=shop)
    daemon.post(f"/api/shops/{shop}/events", [started(0.5, "SO-9", "cut"), down(0.5, "sow")])
    rejected, parked, second, broken, first = daemon.get(f"/api/shops/{shop}/events")[1]
    assert (rejected["status"], '"sow"' in rejected["sent"], parked["status"]) == ("rejected", True, "parked")
    assert (broken["text"], broken["changes"][-2][:27]) == ("mill went down", "The promise for SO-1 moved ")
    assert [item["changes"][0][:20] for item in (first, second)] == ["SO-1 is promised for", "SO-2 is promised for"]
    assert second["changes"][-1].endswith("(with 1 other event)")
    moves = {move["operation"]: move for move in daemon.get(f"/api/shops/{shop}/moves")[1]["moves"]}
    assert hour(moves["mill"]["end"]) < 14


def test_a_binary_mode_cloudevent_that_is_delivered_twice_counts_once(daemon, shop):
    def post(name, body):
        headers = {"ce-specversion": "1.0", "ce-id": name, "ce-source": "/erp/M%C3%BCnchen", "ce-time": at(1)}
        return daemon.post(f"/api/shops/{shop}/events", body, **headers, **{"Ce-Type": "com.acme.machine.down.v1"})[1]

    first, again = (post("one", {"machine": "saw"}) for _ in range(2))
    assert (first["id"], first["source"], first["status"], again["status"]) == (
        "one",
        "/erp/München",
        "accepted",
        "duplicate",
    )
    several = [
        {"machine": "mill"},
        {"machine": "lathe-1"},
        {"id": "own", "type": "machine.up", "machine": "saw", "at": at(2)},
    ]
    assert [(r["id"], r["status"]) for r in post("many", several)] == [
        (n, "accepted") for n in ("many/1", "many/2", "own")
    ]
    assert {receipt["status"] for receipt in post("many", several)} == {"duplicate"}


def test_a_binary_mode_cloudevent_over_mqtt_5_counts_once_too(daemon, shop):
    attributes = Properties(PacketTypes.PUBLISH)
    attributes.UserProperty = [
        ("specversion", "1.0"),
        ("id", "one"),
        ("source", "mes"),
        ("type", "machine.down"),
        ("time", at(1)),
    ]
    with Watcher(daemon.broker, topics=[f"{shop}/receipts"]) as watcher:
        for _ in range(2):
            watcher.connection.publish(f"replan/{shop}/events", '{"machine": "saw"}', qos=1, properties=attributes)
        assert [watcher.expect(f"{shop}/receipts", id="one")["status"] for _ in range(2)] == ["accepted", "duplicate"]


def test_an_orders_structure_has_its_critical_path_and_whom_it_queues_behind(daemon, shop):
    steps = op("long", "saw", 5), op("short", "lathes", 1, after=[]), op("fit", "mill", 1, after=["long", "short"])
    other = order("SO-0", 1, op("cut", "saw", 3)), started(0, "SO-0", "cut")
    daemon.settle(*other, order("SO-1", 1, *steps), started(0, "SO-1", "short"), shop=shop)
    long, short, fit = daemon.get(f"/api/shops/{shop}/structure?order=SO-1")[1]["steps"]
    assert [step["critical"] for step in (long, short, fit)] == [True, False, True]
    assert (long["behind"], fit["behind"]) == ({"order": "SO-0", "operation": "cut"}, None)
    assert (short["machines"], fit["after"]) == (["lathe-1", "lathe-2"], ["long", "short"])


def test_the_floor_gives_working_time_in_the_span(daemon):
    floor = daemon.get("/api/shops/shifts/floor?from=2027-01-08T10:00&until=2027-01-11T07:00")[1]
    assert floor["calendars"] == {"week": [[at(105), at(109)], [at(173), at(174)]]}
    one_day = daemon.get("/api/shops/shifts/floor?from=2027-01-08&until=2027-01-08")[1]
    assert one_day["calendars"] == {"week": [[at(101), at(109)]]}


def test_every_route_answers_as_the_openapi_document_says(daemon, shop):
    daemon.settle(order("SO-1", 30, *ROUTE), order("SO-2", 9, op("cut", "saw", 1)), shop=shop)
    daemon.settle(completed(1, "SO-2", "cut"), down(1, "mill", 40), shop=shop)
    document = daemon.get("/api/openapi.json")[1]
    what_if = {"type": "what_if", "events": [down(None, "saw")], "include_plan": True}
    bodies = {"events": [event("machine.up", 2, machine="mill")], "requests": what_if}
    for template, methods in document["paths"].items():
        path = template.replace("{shop}", shop) + "?order=SO-1&machine=saw"
        for method, operation in methods.items():
            body = bodies.get(template.rpartition("/")[2]) if method == "post" else None
            status, answer = daemon.post(path, body) if method == "post" else daemon.get(path)
            assert (status, bool(answer)) == (200, True), (path, json.dumps(answer))
            for value, part in ((answer, operation["responses"]["200"]), (body, operation.get("requestBody"))):
                if part:
                    schema = part["content"]["application/json"]["schema"] | {"components": document["components"]}
                    jsonschema.Draft202012Validator(schema).validate(value)
