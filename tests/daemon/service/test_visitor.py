from daemon.contract.service import Mqtt
from daemon.service.visitor import Visitor


def test_it_stops_listening_once_the_connection_is_gone(broker):
    with Visitor(Mqtt(url=broker), "own") as visitor:
        visitor.publish("own", "first")
        heard = visitor.listen(600)
        assert next(heard).payload == b"first"
        visitor.connection.disconnect()
        assert list(heard) == []
