"""The embedded broker, as paho and Mosquitto's clients find it. Where it can, Mosquitto answers the same tests."""

import queue
import random
import shutil
import socket
import subprocess
import uuid
from contextlib import ExitStack, suppress

import pytest
from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from benchmarks.harness.brokers import start_broker
from benchmarks.harness.waiting import wait_until
from daemon.broker import routing
from daemon.broker.routing import Publication, Router, Subscription
from daemon.service.broker import BrokerError, embedded_broker
from tests.support.brokers import needs_mosquitto

VERSIONS = pytest.mark.parametrize("version", [MQTTv311, MQTTv5], ids=["3.1.1", "5"])


@pytest.fixture(scope="module", params=["embedded", pytest.param("mosquitto", marks=needs_mosquitto)])
def url(request, tmp_path_factory):
    with start_broker(tmp_path_factory.mktemp("broker"), request.param) as address:
        yield address


@pytest.fixture
def topic():
    return uuid.uuid4().hex


def properties(kind, **values):
    made = Properties(kind)
    for name, value in values.items():
        setattr(made, name, value)
    return made


class Peer(Client):
    def __init__(self, url, version, name="", persistent=False, will=None):
        more = {} if version == MQTTv5 else {"clean_session": not persistent}
        super().__init__(
            CallbackAPIVersion.VERSION2,
            name,
            protocol=version,
            manual_ack=persistent,
            reconnect_on_failure=False,
            **more,
        )
        self.heard, self._answers = queue.SimpleQueue(), queue.SimpleQueue()
        self.on_message = lambda _client, _data, message: self.heard.put(message)
        self.on_connect = lambda _client, _data, flags, *_: self._answers.put(flags.session_present)
        self.on_subscribe = self.on_unsubscribe = lambda *_: self._answers.put(None)
        if will:
            self.will_set(will, "gone", qos=1)
        expiry = properties(PacketTypes.CONNECT, SessionExpiryInterval=600 * persistent)
        self.connect(url.host, url.port, **({} if more else {"clean_start": not persistent, "properties": expiry}))
        self.loop_start()
        self.was_known = self._answers.get(timeout=10)

    def listen(self, *filters):
        self.subscribe([(name, 1) for name in filters])
        self._answers.get(timeout=10)
        return self

    def stop_listening(self, name):
        self.unsubscribe(name)
        self._answers.get(timeout=10)

    def say(self, *arguments, qos=1, **more):
        self.publish(*arguments, qos=qos, **more).wait_for_publish(10)

    def next(self, count=1):
        return [self.heard.get(timeout=10) for _ in range(count)]

    def payloads(self, count):
        return [message.payload for message in self.next(count)]


@pytest.fixture
def peer(url):
    def connect(version=MQTTv5, **more):
        stack.callback((made := Peer(url, version, **more)).disconnect)
        return made

    with ExitStack() as stack:
        yield connect


@VERSIONS
def test_a_late_subscriber_gets_every_retained_topic_but_those_that_were_cleared(peer, topic, version):
    sender = peer()
    for n in range(700):
        sender.publish(f"{topic}/promises/{n}", str(n), qos=1, retain=True)
    sender.say(f"{topic}/plan", b"x" * 3_000_000, retain=True)
    sender.say(f"{topic}/promises/7", b"", retain=True)
    late = peer(version).listen(f"{topic}/#")
    heard = {message.topic: message for message in late.next(700)}
    assert heard.keys() == {f"{topic}/plan", *(f"{topic}/promises/{n}" for n in range(700) if n != 7)}
    assert all(message.retain for message in heard.values())
    assert len(heard[f"{topic}/plan"].payload) == 3_000_000


@VERSIONS
def test_messages_come_in_order_across_filters_at_any_qos_until_the_client_unsubscribes(peer, topic, version):
    listener, sender = peer(version).listen(f"{topic}/a/#", f"{topic}/+/b"), peer(MQTTv311)
    for n, below in enumerate(["a", "x/b", "a/1/2", "other", "y/b"]):
        sender.say(f"{topic}/{below}", str(n), qos=n % 3)
    assert listener.payloads(4) == [b"0", b"1", b"2", b"4"]
    listener.stop_listening(f"{topic}/a/#")
    for below in ("a", "z/b"):
        sender.say(f"{topic}/{below}", below)
    assert listener.payloads(1) == [b"z/b"]


@VERSIONS
def test_a_session_keeps_what_was_not_acknowledged_and_what_came_meanwhile(peer, topic, version):
    first, sender = peer(version, name=topic, persistent=True).listen(topic), peer()
    for text in ("one", "two", "three"):
        sender.say(topic, text)
    first.ack(first.next(3)[1].mid, 1)
    first.listen(f"{topic}/other").disconnect()
    sender.say(topic, "four")
    again = peer(MQTTv5, name=topic, persistent=True)
    assert (first.was_known, again.was_known, again.payloads(3)) == (False, True, [b"one", b"three", b"four"])
    assert not peer(version, name=topic).was_known
    wait_until(lambda: again.socket() is None, "the takeover")


@VERSIONS
def test_a_will_is_published_when_a_connection_breaks_and_not_when_it_is_closed(peer, topic, version):
    listener = peer().listen(f"{topic}/+")
    peer(version, will=f"{topic}/closed").disconnect()
    peer(version, will=f"{topic}/broken").socket().shutdown(socket.SHUT_RDWR)
    assert listener.next()[0].topic == f"{topic}/broken"


def test_a_messages_properties_reach_an_mqtt_5_subscriber_and_not_an_older_one(peer, topic):
    new, old = peer().listen(topic), peer(MQTTv311).listen(topic)
    given = {"ContentType": "text/plain", "UserProperty": [("id", "7"), ("source", "mes")], "CorrelationData": b"q"}
    peer().say(topic, "hello", properties=properties(PacketTypes.PUBLISH, MessageExpiryInterval=60, **given))
    [message] = new.next()
    assert {name: getattr(message.properties, name) for name in given} == given
    assert 0 < message.properties.MessageExpiryInterval <= 60
    assert old.payloads(1) == [message.payload] == [b"hello"]


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="Mosquitto's clients are not installed")
@pytest.mark.parametrize("version", ["mqttv31", "mqttv311", "mqttv5"])
def test_mosquittos_own_clients_get_on_with_it(url, topic, version):
    place = ["-h", url.host, "-p", str(url.port), "-V", version, "-t", topic, "-q", "2"]
    subprocess.run(["mosquitto_pub", *place, "-r", "-m", "hello"], check=True, timeout=20)
    assert subprocess.check_output(["mosquitto_sub", *place, "-C", "1"], timeout=20) == b"hello\n"


def test_garbled_packets_end_only_their_own_connection(tmp_path, topic, capfd):
    connect = b"\x10\x0e\x00\x04MQTT\x05\x02\x00\x3c\x00\x00\x01a"
    sound, rng = connect + b"\x82\x07\x00\x01\x00\x00\x01#\x01" + b"\x32\x07\x00\x01t\x00\x02\x00x", random.Random(3)
    with start_broker(tmp_path, "embedded") as url:
        for _ in range(300):
            garbled = bytearray(sound)
            for _ in range(rng.randint(1, 3)):
                garbled[rng.randrange(len(garbled))] = rng.randrange(256)
            with socket.create_connection((url.host, url.port)) as raw, suppress(ConnectionError):
                raw.sendall(garbled)
        survivor = Peer(url, MQTTv5).listen(topic)
        survivor.say(topic, "still here")
        assert survivor.payloads(1) == [b"still here"]
    assert "Traceback" not in capfd.readouterr().err


def test_a_port_that_is_taken_is_named_with_its_mend(url):
    with (
        pytest.raises(BrokerError, match=r"in use\); choose another port"),
        embedded_broker(url._replace(scheme="embedded")),
    ):
        pass


def test_queues_and_retained_messages_are_bounded_in_bytes(monkeypatch):
    for name in ("SESSION_BYTES", "ABSENT_BYTES", "RETAINED_BYTES"):
        monkeypatch.setattr(routing, name, 25_000)
    router = Router()
    absent, sender = router.open_session("absent", clean=False)[0], router.open_session("sender", clean=True)[0]
    router.subscribe(absent, "events", Subscription(qos=1))
    router.leave(absent, expiry=600)

    def publish(topic, retain):
        return router.publish(Publication(topic, bytes(10_000), 1, retain), sender)

    assert [publish("events", retain=False) for _ in range(4)] == [True, True, True, False]
    assert [publish(topic, retain=True) for topic in "abca"] == [True, True, False, True]
    router.end_old_sessions()
    assert router.open_session("absent", clean=False)[1] is False
