"""Passwords, certificates and the ACL, on Mosquitto as it is shipped."""

import json
import subprocess

import pytest

from benchmarks.harness.daemons import log_of
from benchmarks.harness.http_api import get
from benchmarks.harness.waiting import wait_until
from benchmarks.instances.basic_shops import ROUTE
from benchmarks.instances.config import shop_table
from benchmarks.instances.events import order, started
from daemon.client.remote import locate
from daemon.service.broker import BrokerError, free_port
from daemon.service.client import Login, connect
from tests.support.daemons import Watcher, replan, running


def issue(folder, name, authority=None, passphrase=None):
    """A client certificate, signed by itself unless there is an authority's folder."""
    files = {"cert_file": str(folder / f"{name}.pem"), "key_file": str(folder / f"{name}.key")}
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-subj",
        f"/CN={name}",
    ]
    command += ["-out", files["cert_file"], "-keyout", files["key_file"]]
    command += ["-passout", f"pass:{passphrase}"] if passphrase else ["-nodes"]
    command += ["-CA", authority / "ca.pem", "-CAkey", authority / "ca.key"] if authority else []
    subprocess.run(command, check=True, capture_output=True)
    return files


def ask_for_certificates(deployed):
    deployed.edit("# cafile", "cafile")
    deployed.edit("# require_certificate", "require_certificate")
    return deployed.start()


def test_the_daemon_joins_over_tls_with_a_certificate_and_logs_no_secret(deployed, configure, tmp_path, monkeypatch):
    password = (deployed.secrets / "replan.password").read_text().strip()
    monkeypatch.setenv("BROKER_PASSWORD", password)
    files = issue(tmp_path, "daemon", deployed.secrets, "open sesame")
    mqtt = deployed.toml(tls=True, password={"env": "BROKER_PASSWORD"}, key_password="open sesame", **files)
    ask_for_certificates(deployed)
    with running(configure(mqtt, more='log.level = "debug"')), Watcher(deployed.settings()) as watcher:
        watcher.online()
        assert len(watcher.settle(order("A", 40, *ROUTE))["operations"]) == 3
    assert "Online at mqtts://" in log_of(tmp_path)
    assert password not in log_of(tmp_path)
    assert "sesame" not in log_of(tmp_path)


def test_each_refusal_names_its_cause(deployed, tmp_path):
    ask_for_certificates(deployed)
    own, foreign = issue(tmp_path, "own", deployed.secrets), issue(tmp_path, "foreign")
    cases = [
        ({"password": "guess"}, "the user and password are wrong"),
        ({"user": None, "password": None}, "it wants a user"),
        ({"tls": True, **own, "password": "guess"}, "the user and password are wrong"),
        ({"tls": True, **own, "ca_file": None}, "certificate that is not trusted .* set mqtt.ca_file"),
        ({"tls": True, **own, "ca_file": foreign["cert_file"]}, "certificate that is not trusted"),
        ({"tls": True, **own, "url": f"mqtts://localhost:{deployed.outer}"}, "certificate for another name"),
        ({"tls": True}, "certificate.* mqtt.cert_file"),
        ({"tls": True, **foreign}, "certificate in mqtt.cert_file"),
        ({"tls": True, **own, "key_file": foreign["key_file"]}, "mqtt.cert_file: .* are no pair"),
        ({"tls": True, "url": f"mqtts://127.0.0.1:{deployed.inner}"}, "check that this port speaks TLS"),
        ({"url": f"mqtt://127.0.0.1:{deployed.outer}"}, "if it expects TLS"),
    ]
    for settings, cause in cases:
        with pytest.raises(BrokerError, match=cause):
            Watcher(deployed.settings(**settings))


def test_a_wrong_password_is_logged_once_and_a_mended_file_is_picked_up(deployed, configure, tmp_path):
    (file := tmp_path / "password").write_text("a guess\n")
    listen = f"127.0.0.1:{free_port()}"
    config = configure(deployed.start().toml(password={"file": "password"}), more=f'http.listen = "{listen}"')
    with running(config), Watcher(deployed.settings()) as watcher:
        wait_until(lambda: "password are wrong" in log_of(tmp_path), "a complaint")
        watcher.note_for(1)
        status, body = get(listen, "/readyz")
        assert (status, "password are wrong" in json.loads(body)["obstacles"]["broker"]) == (503, True)
        file.write_bytes((deployed.secrets / "replan.password").read_bytes())
        watcher.online()
    assert log_of(tmp_path).count("password are wrong") == 1
    assert "a guess" not in log_of(tmp_path)


def test_each_account_may_do_only_what_the_acl_lists(deployed, configure, tmp_path):
    forged = json.dumps({"forged": True})
    with (
        running(configure(deployed.start().toml())),
        Watcher(deployed.settings("erp", tls=True)) as erp,
        Watcher(deployed.settings("saw", tls=True)) as saw,
        Watcher(deployed.settings("reader", tls=True)) as reader,
    ):
        erp.online()
        erp.settle(order("A", 40, *ROUTE))
        for client in (erp, saw, reader):
            for topic in ("test/plan", "test/dispatch/saw", "test/promises/A", "test/receipts", "_status/replan"):
                client.connection.publish(f"replan/{topic}", forged, qos=1, retain=True).wait_for_publish(5)
        for client, topic in ((reader, "events"), (reader, "events/reader"), (saw, "events"), (saw, "events/mill")):
            item = json.dumps(order("B", 40, *ROUTE))
            client.connection.publish(f"replan/test/{topic}", item, qos=1).wait_for_publish(5)
        saw.publish("replan/test/events/saw", json.dumps(report := started(1, "A", "cut")))
        saw.expect("test/receipts", id=report["id"], status="accepted", seq=2)
        plan = reader.settled_plan_covering(2)
    assert {row["order"] for row in plan["operations"]} == {"A"}
    assert {"forged": True} not in [payload for _, payload in reader.seen]
    assert {name for name, _ in saw.seen} == {"_status/replan", "test/receipts", "test/dispatch/saw"}

    (tmp_path / "desk.toml").write_text(deployed.toml("reader", tls=True))
    assert "cut" in replan("plan", "--config", tmp_path / "desk.toml").stdout


def test_an_account_cannot_end_the_daemons_session_by_taking_its_id(deployed, configure):
    with running(configure(deployed.start().toml())), Watcher(deployed.settings()) as watcher:
        watcher.online()
        impostor = connect(deployed.settings("saw", tls=True), Login("replan"), print, 5)
        watcher.settle(order("A", 40, *ROUTE))
        impostor.close()
    assert watcher.all_on("_status/replan") == [{"state": "online"}]


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ('url = "mqtt://me:hun/ter2@host"', 'mqtt.url: "mqtt://host" is not a broker'),
        ('url = "mqtt://me:1#hunter2@host"', 'mqtt.url: "mqtt://host" is not a broker'),
        ('url = "mqtt://host", user = "me", password = ["hunter2"]', "mqtt.password: is not a secret"),
        ('url = "mqtt://host", password = "hunter2"', "mqtt: has a password but no `user`"),
        ('user = "me", password = "hunter2"', "the embedded broker lets anybody in"),
        ('url = "mqtt://host", ca_file = "ca.pem"', "does not use TLS"),
        ('url = "mqtts://host", ca_file = "ca.pem"', "ca.pem cannot be read"),
        ('url = "mqtts://host", ca_file = "replan.toml"', "holds no certificate"),
        ('url = "mqtt://host", user = "me", password = { env = "NOT_SET" }', "the environment has no NOT_SET"),
        ('url = "mqtt://host", user = "me", password = { file = "replan.toml" }', "must hold one line"),
    ],
)
def test_check_finds_faulty_credentials_and_shows_no_secret(configure, table, fault):
    result = replan("check", "--config", configure(f"mqtt = {{ {table} }}"))
    assert (result.exit_code, fault in result.stderr, "ter2" in result.stderr) == (2, True, False), result.stderr


def test_replay_needs_no_secret(configure):
    config = configure('mqtt = { url = "mqtt://host", user = "me", password = { env = "NOT_SET" } }', shop_table())
    assert "accepted" in replan("replay", "--config", config, "-", stdin=json.dumps(order("A", 9, *ROUTE))).stdout


@pytest.mark.parametrize(
    "text",
    [
        'mqtt = "mqtt://me:hunter2@host"',
        '[[http]]\ntoken = "hunter2"',
        'http.token = "Geheïm-hunter2"',
        'http.token = "¤hunter2"',
    ],
)
def test_a_config_that_cannot_be_read_shows_no_secret(tmp_path, caplog, text):
    (config := tmp_path / "replan.toml").write_bytes(text.encode("cp1252"))
    result = replan("check", "--config", config)
    assert (result.exit_code, "hunter2" in result.output + caplog.text) == (2, False)


def test_a_configs_password_does_not_go_to_another_broker(configure):
    config = configure('mqtt = { url = "mqtts://broker.test", user = "me", password = "hunter2" }')
    assert locate(config, "mqtt://127.0.0.1:1", None).mqtt.account == (None, None)
    assert locate(config, "mqtts://broker.test:8883", None).mqtt.account[0] == "me"
