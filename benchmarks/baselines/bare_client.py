"""A paho client that takes a daemon's place, and only answers and acknowledges each event."""

import json
import socket
import time
from pathlib import Path

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from daemon.contract.config import load_config
from daemon.contract.topics import Address, Topics

#: The seconds for which it answers. Whoever started it kills it well before that.
LIFETIME = 300


def answer_events(config_path: str) -> None:
    """Joins the config's broker, says that it is online, and answers each event of its one shop with the id."""
    config = load_config(Path(config_path))
    mqtt = config.mqtt
    assert mqtt.password, "the broker's account needs a password"
    [shop] = config.shops
    topics = Topics(mqtt.prefix)
    receipts = topics.of(Address(shop, "receipts"))

    def answer(client: Client, _userdata: object, message: MQTTMessage) -> None:
        client.publish(receipts, json.dumps({"id": json.loads(message.payload)["id"]}), qos=1)
        client.ack(message.mid, message.qos)

    client = Client(CallbackAPIVersion.VERSION2, "replan", clean_session=False, manual_ack=True)
    client.username_pw_set(mqtt.user, mqtt.password.reveal())
    client.max_inflight_messages_set(0)  # no limit
    client.on_message = answer
    client.connect(mqtt.url.host, mqtt.url.port)
    connection = client.socket()
    assert isinstance(connection, socket.socket)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(topics.of(Address(shop, "events")), qos=1)
    client.publish(topics.status("replan"), '{"state": "online"}', retain=True)
    client.loop_start()
    time.sleep(LIFETIME)
