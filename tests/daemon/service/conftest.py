import pytest

from benchmarks.instances.basic_shops import COSTS
from benchmarks.instances.config import shop_table


@pytest.fixture
def configure(tmp_path):
    def write(broker, shops=None, prefix="replan", more='http.listen = "off"', folder=tmp_path):
        """`broker` is a URL, or a line of TOML."""
        folder.mkdir(exist_ok=True)
        mqtt = broker if "=" in str(broker) else f'mqtt = {{ url = "{broker}", prefix = "{prefix}" }}'
        (folder / "replan.toml").write_text(f"{mqtt}\n{more}\n{shops or shop_table(**COSTS)}")
        return folder / "replan.toml"

    return write
