import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.daemons import REPLAN
from benchmarks.instances.basic_shops import FLOW, LINES
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import at, down, op, order
from tests.support.daemons import Watcher, replan, running
from tests.support.flow import wanted

EXAMPLES = Path(__file__).parents[3] / "config"
ROUTE = op("cut", "saw", 2), op("mill", "mill", 4)


def jsonl(*events):
    return "".join(json.dumps(event) + "\n" for event in events)


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "replan.toml"
    path.write_text(shop_table())
    return path


def test_starting_the_command_line_loads_no_engine_solver_or_table_reader():
    script = "import sys, daemon.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    slow_to_load = {"daemon.engine", "daemon.tables.reading", "solvers", "numba", "openpyxl", "matplotlib"}
    assert slow_to_load.isdisjoint(loaded)


def test_init_prints_a_config_that_passes_check_and_plans_the_example_events(config):
    config.write_text(replan("init", "assembly").stdout)
    assert replan("check", "--config", config).exit_code == 0
    result = replan("replay", "--config", config, "--topic", "+/+/receipts", EXAMPLES / "assembly-events.jsonl")
    receipts = [json.loads(line)["payload"] for line in result.stdout.splitlines()]
    assert {(receipt["status"], tuple(receipt["warnings"])) for receipt in receipts} == {("accepted", ())}
    assert not list(config.parent.glob("*.db"))


@pytest.mark.parametrize("command", [["check"], ["run"], ["replay", "-"], ["status"]])
def test_a_bad_config_lists_its_faults_and_exits_with_2(config, command):
    config.write_text(shop_table(timezone="Mars", frozen_windows=1))
    result = replan(*command, "--config", config)
    assert result.exit_code == 2
    assert "has 2 faults" in result.stderr


def test_check_prints_json(config):
    assert json.loads(replan("check", "--config", config, "--json").stdout) == {
        "faults": [],
        "shops": {"test": "assembly"},
    }
    result = replan("check", "--config", config.with_name("none.toml"), "--json")
    assert result.exit_code == 2
    assert len(json.loads(result.stdout)["faults"]) == 1


def test_replay_ends_a_batch_where_at_advances_at_an_empty_line_and_at_the_end(config):
    first = jsonl(order("A", 9, *ROUTE), order("B", 9, *ROUTE), down(1, "saw", 2))
    result = replan(
        "replay", "--config", config, "--topic", "replan/+/plan", "-", stdin=f"\n{first}\n\n{jsonl(down(1, 'mill'))}"
    )
    lines = [json.loads(line)["payload"] if line else None for line in result.stdout.splitlines()]
    settled_or_empty = [line and line["seq"] for line in lines if not line or line["stage"] == "settled"]
    assert settled_or_empty == [None, 2, 3, None, None, 4]


@pytest.mark.parametrize("topic", ["alerts", "replan/#/plan"])
def test_replay_refuses_a_filter_that_can_match_nothing(config, topic):
    assert replan("replay", "--config", config, "--topic", topic, "-").exit_code == 2


def test_replay_answers_through_a_pipe_before_its_input_ends(config):
    command = [*REPLAN, "replay", "--config", config, "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        print(jsonl(order("A", 9, *ROUTE)), file=process.stdin, flush=True)
        topics = [json.loads(line)["topic"] for line in iter(process.stdout.readline, "\n")]
    assert topics[0] == "replan/test/receipts"
    assert topics[-1] == "replan/test/plan"
    assert process.returncode == 0


def test_replay_routes_by_shop_and_goes_on_after_a_bad_line(config):
    config.write_text(shop_table("north") + shop_table("south"))
    text = "{oops\n" + jsonl(down(0, "saw"), {**down(0, "saw"), "shop": "sout"}, {**down(0, "saw"), "shop": "south"})
    result = replan("replay", "--config", config, "--topic", "+/+/plan", "-", stdin=text)
    assert {json.loads(line)["topic"] for line in result.stdout.splitlines()} == {"replan/south/plan"}
    for words in ("line 1: not valid JSON", "shop: missing; use one of north, south", 'did you mean "south"?'):
        assert words in result.stderr


def test_send_status_and_plan_talk_to_a_running_daemon(broker, config, tmp_path):
    config.write_text(f'mqtt.url = "{broker}"\n' + shop_table())
    events = tmp_path / "events.json"
    events.write_text(json.dumps([order("[red]A", 3, *ROUTE)], indent=2), "utf-16")
    with running(config), Watcher(broker) as watcher:
        watcher.online()
        sent = replan("send", "--config", config, events)
        assert sent.exit_code == 0
        assert sent.stdout.split()[-2:] == ["order.created", "accepted"]
        plan = watcher.expect("test/plan", stage="settled")

        assert json.loads(replan("plan", "--url", broker, "--json").stdout) == plan
        rows = replan("plan", "--config", config, "--machine", "mill").stdout.splitlines()
        assert rows[-1].split()[:4] == ["mill", "[red]A", "mill", "planned"]
        status = replan("status", "--config", config)
        assert "replan is online" in status.stdout
        assert "[red]A  Mon 2027-01-04 03:00  Mon 2027-01-04 06:00  100%" in status.stdout
        assert "No first promise has fallen due yet" in status.stdout

        refused = replan("send", "--url", broker, "--json", '{"type": "machine.down", "machine": "sow"}')
        assert refused.exit_code == 1
        assert json.loads(refused.stdout)[0]["error"]["code"] == "unknown_machine"
    with Watcher(broker) as watcher:
        watcher.expect("_status/replan", state="offline")
    status = replan("status", "--config", config, "--json")
    assert status.exit_code == 1
    assert json.loads(status.stdout)["daemons"] == {"replan": "offline"}
    assert "got no receipt" in replan("send", "--config", config, "--timeout", 0.2, events).stderr


def test_send_sends_nothing_from_a_file_with_a_bad_line(config):
    result = replan("send", "--config", config, "-", stdin=jsonl(down(0, "saw")) + "{oops\n")
    assert result.exit_code == 2
    assert "line 2: not valid JSON" in result.stderr


def test_without_a_broker_the_commands_say_so(tmp_path):
    with start_broker(tmp_path) as url:
        assert "no daemon has been online" in replan("status", "--url", url).stderr
    assert "cannot be reached" in replan("plan", "--url", url).stderr


def test_a_flow_shop_is_planned_and_quoted_over_mqtt(broker, config):
    config.write_text(f'mqtt.url = "{broker}"\n' + shop_table(**FLOW))
    with running(config), Watcher(broker) as watcher:
        watcher.online()
        plan = watcher.settle(wanted("A", 4, 20))
        assert "Deliver A" in replan("plan", "--config", config).stdout
        quoted = replan("quote", "--config", config, '{"items": {"p": 10}}', "--window", at(10), at(30))
        assert "Best: Mon 2027-01-04 20:00" in quoted.stdout
        what_if = replan("quote", "--config", config, "--what-if", json.dumps({**down(None, "saw", 30), "count": 2}))
        assert "It delays A by 20 h" in what_if.stdout
        refused = replan("quote", "--config", config, '{"items": {"x": 1}, "due": "2027-02-01"}')
        assert refused.exit_code == 1
        assert 'no product "x"' in refused.stderr
        assert json.loads(replan("plan", "--config", config, "--json").stdout) == plan


def test_replay_answers_a_request_after_settling_its_batch(config):
    config.write_text(replan("init", "flow").stdout.replace("# horizon = 30", "solve_iterations = 300"))
    created = {"type": "order.created", "at": "2027-01-04", "order": "A", "due": "2027-01-12", "items": {"small": 9}}
    request = {"type": "quote", "id": 7, "items": {"large": 5}, "window": ["2027-01-11", "2027-01-12"]}
    *_, plan, response = map(
        json.loads, replan("replay", "--config", config, "-", stdin=jsonl(created, request)).stdout.splitlines()
    )
    assert plan["payload"]["stage"] == "settled"
    assert response["topic"] == "replan/pumps/responses/7"
    assert [option["date"] for option in response["payload"]["options"]] == [
        "2027-01-12T00:00:00Z",
        "2027-01-13T00:00:00Z",
    ]


def test_lines_are_filled_from_a_table_and_shown_and_exported_over_mqtt(broker, config):
    config.write_text(f'mqtt.url = "{broker}"\n{shop_table(**LINES)}')
    orders = config.with_name("orders.csv")
    orders.write_text("Order,Ordered,Due,Family,Qty\nA,2027-01-04,2027-01-05,E,9\n")
    with running(config), Watcher(broker) as watcher:
        watcher.online()
        assert "1 accepted" in replan("import", "-c", config, orders, "--send").stdout
        watcher.settled_plan_covering(1)
        shown = replan("plan", "-c", config, "--machine", "L2").stdout
        assert "9 jobs wait" in shown
        assert "Take off" in shown
        assert "L1" not in shown
        assert "e,9,2027-01-04 00:00:00" in replan("export", "-c", config, "backlog").stdout
        assert "chassis_on" in replan("export", "-c", config, "dispatch").stdout
