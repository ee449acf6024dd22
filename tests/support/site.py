"""Serves the site on loopback, without a daemon behind it."""

from contextlib import contextmanager
from pathlib import Path

from benchmarks.instances.config import shop_table
from daemon.contract.config import parse_config
from daemon.service.broker import free_port
from daemon.web.app import Site
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache
from daemon.web.server import serving


@contextmanager
def site_at(http=""):
    """Serves the site with those further lines in the config's `http` table, and gives its address as "host:port"."""
    config = parse_config(f'[http]\nlisten = "127.0.0.1:{free_port()}"\n{http}\n{shop_table()}')
    health = Health()
    health.clear("starting")
    site = Site(config, health, Metrics(health, Path("none")), PlanCache(), print)
    with serving(config.http, site.app):
        yield str(config.http.listen)
