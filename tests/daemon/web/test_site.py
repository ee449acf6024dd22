"""The site without a daemon behind it."""

import json
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest

from benchmarks.harness.http_api import get
from benchmarks.instances.config import shop_table
from daemon.contract.config import parse_config
from daemon.contract.service import Http
from daemon.service.broker import free_port
from daemon.web.app import Site
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache
from daemon.web.reading import ShopReader
from daemon.web.server import serving


@pytest.fixture
def listen():
    return f"127.0.0.1:{free_port()}"


@pytest.fixture
def site():
    config, health = parse_config('http.token = "sesame"\n' + shop_table()), Health()
    health.clear("starting")
    return Site(config, health, Metrics(health, Path("none")), PlanCache(), print)


def test_a_reload_changes_the_revision_even_of_a_shop_without_a_plan(site, listen):
    with serving(Http(listen=listen), site.app):
        [before] = json.loads(get(listen, "/api/shops")[1])
        site.config = parse_config(shop_table(machines={"laser": {}}))
        [after] = json.loads(get(listen, "/api/shops")[1])
    assert before["revision"] != after["revision"]


def test_a_post_that_is_still_coming_in_at_a_stop_is_told_to_try_again(site, listen, caplog):
    with closing(HTTPConnection(listen, timeout=30)) as connection:
        with serving(Http(listen=listen), site.app):
            headers = {"Authorization": "Bearer sesame", "Content-Length": "100"}
            connection.request("POST", "/api/shops/test/events", b"[", headers)
            get(listen, "/healthz")  # by its answer, the server has begun on the post
        response = connection.getresponse()
        assert (response.status, json.load(response)["error"]["code"]) == (503, "busy")
    assert "Traceback" not in caplog.text


def test_a_fault_in_a_route_is_a_failure_like_any_other(site, listen, monkeypatch, caplog):
    monkeypatch.setattr(ShopReader, "moves", lambda reader: 1 / 0)
    with serving(Http(listen=listen), site.app):
        status, text = get(listen, "/api/shops/test/moves")
    assert (status, json.loads(text)["error"]["code"]) == (500, "internal_error")
    assert "ZeroDivisionError" in caplog.text
