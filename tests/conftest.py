import pytest
from hypothesis import HealthCheck, settings

from solvers.assembly.warm_up import warm_up as warm_up_assembly
from solvers.flow.solve import warm_up as warm_up_flow
from solvers.lines.solve import warm_up as warm_up_lines
from tests.support.brokers import start_broker
from tests.support.deployed import Deployed

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Once, so that the daemons that tests start find the kernels in the cache."""
    warm_up_assembly()
    warm_up_flow()
    warm_up_lines()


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
