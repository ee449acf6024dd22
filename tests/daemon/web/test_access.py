from pathlib import Path

import pytest

from benchmarks.harness.http_api import get
from benchmarks.instances.config import shop_table
from daemon.contract.config import parse_config
from daemon.contract.service import Http
from daemon.service.broker import free_port
from daemon.web import health as health_module
from daemon.web.app import Site
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache
from daemon.web.server import serving


@pytest.fixture
def exposed():
    """A site that takes itself to be open to the network, though it is served on loopback."""
    config = parse_config('http = { listen = "0.0.0.0:8080", token = "sesame" }\n' + shop_table())
    health, listen = Health(), f"127.0.0.1:{free_port()}"
    with serving(Http(listen=listen), Site(config, health, Metrics(health, Path("none")), PlanCache(), print).app):
        yield listen, health


def test_listeners_default_to_loopback():
    config = parse_config(shop_table())
    assert (config.http.listen.host, config.mqtt.url.host) == ("127.0.0.1", "127.0.0.1")


def test_beyond_loopback_metrics_and_reasons_need_the_token(exposed):
    listen, _ = exposed
    headers = [{}, *({"Authorization": given} for given in ("Bearer sesam", "Bearer é", "sesame", "Bearer sesame"))]
    assert [get(listen, "/metrics", **given)[0] for given in headers] == [401, 401, 401, 401, 200]
    assert ["Loading" in get(listen, "/readyz", **given)[1] for given in (headers[0], headers[-1])] == [False, True]


def test_beyond_loopback_the_api_needs_the_token_and_the_page_does_not(exposed):
    listen, _ = exposed
    paths = "/api/shops", "/api/status", "/api/shops/test/plan", "/api/shops/none/events", "/"
    assert [get(listen, path)[0] for path in paths] == [401, 401, 401, 401, 200]
    assert [get(listen, path, Authorization="Bearer sesame")[0] for path in paths] == [200, 200, 503, 404, 200]


def test_a_loop_that_has_gone_silent_is_not_healthy(exposed, monkeypatch):
    listen, health = exposed
    health.heartbeat()
    assert get(listen, "/healthz")[0] == 200
    monkeypatch.setattr(health_module, "LIVENESS_TIMEOUT", 0)
    assert get(listen, "/healthz")[0] == 503
