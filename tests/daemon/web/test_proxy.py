"""Who may read through nginx."""

import os
import shutil
import ssl
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPSConnection

import pytest

from benchmarks.harness.brokers import DEPLOY
from benchmarks.harness.http_api import get
from benchmarks.harness.waiting import listens, wait_until
from daemon.service.broker import free_port
from tests.support.site import site_at

NGINX = shutil.which("nginx", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
HOSTS = "localhost", "127.0.0.1", "127.0.0.1:8080", "[::1]"
PATHS = "/api/shops", "/api/shops/test/promises", "/api/shops/test/events", "/metrics"


@contextmanager
def nginx(folder, upstream, edits):
    """Runs the shipped config with those replacements, and gives a function that asks it for a path."""
    port, server = free_port(), (DEPLOY / "nginx.conf").read_text()
    places = {"127.0.0.1:443": f"127.0.0.1:{port}", "127.0.0.1:8080": upstream, "/etc/replan": str(folder)}
    for old, new in (places | edits).items():
        assert old in server
        server = server.replace(old, new)
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", folder / "page.key"]
    name = ["-subj", "/CN=page", "-addext", "subjectAltName=IP:127.0.0.1", "-out", folder / "page.pem"]
    subprocess.run(["openssl", "req", "-x509", *key, *name], check=True, capture_output=True)
    paths = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    alone = f"daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}"
    (folder / "nginx.conf").write_text(f"{alone} http {{ access_log off; {paths}\n{server} }}")
    trust = ssl.create_default_context(cafile=folder / "page.pem")

    def status(path, **headers):
        with closing(HTTPSConnection("127.0.0.1", port, timeout=10, context=trust)) as connection:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

    with subprocess.Popen([NGINX, "-c", folder / "nginx.conf"]) as process:
        try:
            wait_until(lambda: listens(port), "nginx", 10)
            yield status
        finally:
            process.terminate()


UNANNOUNCED = {"proxy_set_header X-Forwarded-For $remote_addr;": ""}
LISTED = 'hosts = ["plan.example.com"]'


@pytest.mark.skipif(not NGINX, reason="nginx is not installed")
@pytest.mark.parametrize(
    ("hosts", "edits"),
    [
        (LISTED, {}),
        (LISTED, UNANNOUNCED | {"Host $host;": "Host $http_host; proxy_http_version 1.1;"}),
        ("", {"Host $host;": "Host $host; proxy_http_version 1.1;"}),
        ("", UNANNOUNCED | {"proxy_set_header Host $host;": ""}),
    ],
    ids=["as shipped", "leaving no trace", "with its name forgotten", "with nothing but proxy_pass"],
)
def test_nobody_reads_through_the_proxy_without_the_token_whatever_host_they_name(tmp_path, hosts, edits):
    with site_at(f'token = "sesame"\n{hosts}') as listen, nginx(tmp_path, listen, edits) as status:
        assert {status(path, Host=host) for path in PATHS for host in HOSTS} == {401}
        assert (
            status("/api/shops", Host="plan.example.com" if hosts else "localhost", Authorization="Bearer sesame")
            == 200
        )
        assert status("/", Host="localhost") == 200


@pytest.mark.parametrize(
    ("settings", "headers", "status"),
    [
        ("", {}, 200),
        ("", {"Forwarded": "for=192.0.2.1"}, 401),
        (LISTED, {}, 401),
        ("read_needs_token = true", {}, 401),
        (f"{LISTED}\nread_needs_token = false", {"Host": "plan.example.com", "Via": "1.1 proxy"}, 200),
    ],
)
def test_the_config_says_whether_a_caller_on_loopback_needs_the_token(settings, headers, status):
    with site_at(settings) as listen:
        got, text = get(listen, "/api/shops", **headers)
    assert (got, "http.read_needs_token" in text) == (status, status == 401)
