"""The site on loopback, without a daemon behind it."""

from contextlib import contextmanager
from pathlib import Path

from daemon.contract.config import parse_config
from daemon.service.broker import free_port
from daemon.web.app import Site
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache
from daemon.web.server import serving
from tests.support.shop import shop_table


@contextmanager
def site_at(http=""):
    """Takes further lines for the config's `http` table, and gives the address."""
    config, health = parse_config(f'[http]\nlisten = "127.0.0.1:{free_port()}"\n{http}\n{shop_table()}'), Health()
    health.clear("starting")
    with serving(config.http, Site(config, health, Metrics(health, Path("none")), PlanCache(), print).app):
        yield str(config.http.listen)
