"""Two daemons that have been given one name, and sessions that hold what a config no longer has."""

import json
import signal

import pytest

from benchmarks.harness.daemons import log_of
from benchmarks.harness.http_api import get
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import order
from daemon.contract.service import Mqtt
from daemon.service.broker import free_port
from daemon.service.client import Login, connect
from tests.support.daemons import Watcher, replan, running
from tests.support.faulty_proxy import FaultyProxy

ORDERS = [order(f"o{n}", 40 + n, ROUTE[0]) for n in range(100)]


def quick(name):
    return shop_table(name, solve_iterations=5)


@pytest.mark.parametrize(("shop", "prefix"), [("south", "replan"), ("north", "acme")], ids=["shop", "prefix"])
def test_a_second_daemon_of_one_name_refuses_to_start_and_the_first_loses_nothing(
    broker, configure, tmp_path, shop, prefix
):
    first = configure(broker, quick("north"), folder=tmp_path / "first")
    second = configure(broker, quick(shop), prefix, folder=tmp_path / "second")
    with Watcher(broker) as watcher, running(first):
        watcher.online()
        with running(second) as intruder:
            for item in ORDERS:
                watcher.send(item, "north")
                watcher.note_for(0.03)
            assert intruder.wait(60) == 1
        assert len(watcher.settled_plan_covering(len(ORDERS), "north")["promises"]) == len(ORDERS)
        assert watcher.all_on("_status/replan")[-1] == {"state": "online"}
    assert 'Another daemon called "replan" is running' in log_of(second.parent)
    assert replan("journal", "--config", second).stdout == ""


def test_events_that_wait_for_another_daemon_are_left_for_it(broker, configure, tmp_path):
    listen = f"127.0.0.1:{free_port()}"
    north = configure(broker, quick("north"), folder=tmp_path / "north")
    south = configure(broker, quick("south"), more=f'http.listen = "{listen}"', folder=tmp_path / "south")
    with Watcher(broker) as watcher:
        with running(north):
            watcher.online()
        with running(south):
            watcher.online()
            watcher.send(ORDERS[:50], "north")
            assert "replan/north/events" in watcher.expect("south/alerts", code="session_shared")["message"]
            assert get(listen, "/readyz")[0] == 503
            watcher.settle(ORDERS[0], "south")
        with running(south) as daemon:
            assert daemon.wait(60) == 1
        assert "holds events for another daemon" in log_of(south.parent).splitlines()[-1]
        with running(north):
            assert len(watcher.settled_plan_covering(50, "north")["promises"]) == 50

        watcher.expect("_status/replan", state="offline")
        watcher.send(ORDERS[50], "north")
        watcher.send(ORDERS[1], "south")
        with running(south, flags=["--take-over"]):
            assert len(watcher.settled_plan_covering(2, "south")["promises"]) == 2
        watcher.expect("_status/replan", state="offline")
        watcher.send(ORDERS[51], "north")
        with running(south):
            watcher.online()


def test_a_daemon_that_comes_while_the_first_is_cut_off_gives_way_when_that_is_back(broker, configure, tmp_path):
    quickly = "from daemon.service import session; session.ESTABLISHED_AFTER = 0"
    with FaultyProxy(broker.port) as cable, Watcher(broker) as watcher:
        first = configure(broker._replace(port=cable.port), quick("test"), folder=tmp_path / "first")
        with running(first, quickly) as senior:
            watcher.online()
            watcher.note_for(0.5)
            senior.send_signal(signal.SIGSTOP)
            cable.cut()
            with running(configure(broker, quick("test"), folder=tmp_path / "second")) as junior:
                watcher.online()
                watcher.note_for(0.5)
                senior.send_signal(signal.SIGCONT)
                assert junior.wait(30) == 1
            watcher.settle(ORDERS[0])
    assert "o0" in replan("journal", "--config", first).stdout


def test_a_daemon_that_is_thrown_out_again_and_again_is_unready_and_says_so(broker, configure):
    quickly = "from daemon.service import session; session.ESTABLISHED_AFTER = 0.5; session.CONTESTED_AFTER = 2"
    with running(config := configure(broker), quickly), Watcher(broker) as watcher:
        watcher.online()
        watcher.note_for(1)
        for _ in range(3):
            watcher.note_for(0.1)
            impostor = connect(Mqtt(url=broker), Login("replan", persistent=True), print, 5)
            assert impostor.ended.wait(30)
        wait_until(lambda: "another client were called" in log_of(config.parent), "the alert", 10)


def test_events_that_waited_under_a_former_prefix_count_and_those_for_a_removed_shop_are_kept(
    broker, configure, tmp_path
):
    with Watcher(broker) as before, Watcher(broker, "acme") as after:
        with running(configure(broker, quick("test") + quick("gone"))):
            before.online()
        before.expect("_status/replan", state="offline")
        before.send(ORDERS[0])
        before.send(ORDERS[1], "gone")
        with running(config := configure(broker, quick("test"), prefix="acme")):
            assert after.settled_plan_covering(1)["promises"][0]["order"] == "o0"
            wait_until(lambda: "no longer in this daemon's config" in log_of(tmp_path), "a warning")
            after.wait_until_caught_up()
    rejected = json.loads(replan("rejected", "--config", config, "--shop", "gone", "--json").stdout)
    assert [json.loads(item["text"]) for item in rejected] == [ORDERS[1]]
