import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.harness.brokers import start_broker
from solvers.assembly import warm_up
from tests.support.deployed import Deployed
from tests.support.effort import EFFORT

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50 * EFFORT,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compiles once, before any worker starts, so that the tests and their daemons find the kernels in the cache."""
    if not hasattr(session.config, "workerinput"):
        others = "from solvers.{} import warm_up; warm_up()"
        with subprocess.Popen([sys.executable, "-c", "; ".join(map(others.format, ("flow", "lines")))]):
            warm_up()


@pytest.fixture
def broker(tmp_path):
    with start_broker(tmp_path) as url:
        yield url


@pytest.fixture
def deployed(tmp_path):
    """Not started yet."""
    mosquitto = Deployed(tmp_path / "mosquitto")
    yield mosquitto
    mosquitto.stop()
