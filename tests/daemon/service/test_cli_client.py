import gc
from pathlib import Path

import pytest

from daemon.contract.service import Mqtt
from daemon.service.broker import BrokerError, free_port
from daemon.service.cli_client import CliClient


def test_connections_that_fail_or_end_leave_no_file_open(broker):
    def files():
        return len(list(Path("/proc/self/fd").iterdir()))

    gc.collect()
    before, kept = files(), []
    for _ in range(20):
        with pytest.raises(BrokerError) as raised:
            CliClient(Mqtt(url=broker._replace(port=free_port())))
        with CliClient(Mqtt(url=broker)) as client:
            kept += raised, client
    assert files() < before + 10


def test_it_stops_listening_once_the_connection_is_gone(broker):
    with CliClient(Mqtt(url=broker), "own") as client:
        client.publish("own", "first")
        heard = client.listen(600)
        assert next(heard).payload == b"first"
        client.connection.disconnect()
        assert list(heard) == []
