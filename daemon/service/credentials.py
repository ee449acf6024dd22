"""Passwords and certificates: reading them, and saying what is wrong with them."""

import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.contract.config import Config
from daemon.contract.service import BrokerUrl, Mqtt
from daemon.service.broker import BrokerError

#: By OpenSSL's words. The first that fits counts.
_TLS_CAUSES = {
    "mismatch": "has a certificate for another name ({}); put that name into the URL, or issue another",
    "verify failed: certificate (has expired|is not yet)": "has a certificate that is out of date ({}); "
    "renew it, or correct this host's clock",
    "verify failed": "has a certificate that is not trusted ({}); set mqtt.ca_file to the authority that signed it",
    "certificate required": "wants a client certificate ({}); set mqtt.cert_file and mqtt.key_file",
    "unknown ca|alert.*certificate": "does not trust the certificate in mqtt.cert_file ({}); "
    "give a current one from the broker's authority",
    "": "broke off TLS ({}); check that this port speaks TLS, and whether it wants a certificate in mqtt.cert_file",
}


def explain_tls(url: BrokerUrl, error: str) -> str:
    words = re.sub(r"^.*\] | \(_ssl\.c:\d+\)", "", error)
    return f"{url} " + next(cause for sign, cause in _TLS_CAUSES.items() if re.search(sign, words)).format(words)


def password_of(mqtt: Mqtt) -> str | None:
    with _at("mqtt.password"):
        return secret.reveal() if (secret := mqtt.account[1]) else None


def tls_context(mqtt: Mqtt) -> ssl.SSLContext:
    for key in ("ca_file", "cert_file", "key_file"):
        with _at(f"mqtt.{key}"):
            _check_readable(getattr(mqtt, key))
    with _at("mqtt.ca_file", f"{mqtt.ca_file} holds no certificate; give the authority's, as PEM"):
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    with _at("mqtt.key_password"):
        passphrase = mqtt.key_password.reveal() if mqtt.key_password else ""  # with None, OpenSSL would prompt
    if mqtt.cert_file:
        mend = "give both as PEM, and mqtt.key_password if the key has one"
        with _at("mqtt.cert_file", f"{mqtt.cert_file} and {mqtt.key_file or 'the key in it'} are no pair; {mend}"):
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, passphrase)
    return context


def access_faults(config: Config) -> list[str]:
    """The secrets and certificates that a config names, but that cannot be had."""
    mqtt, token, faults = config.mqtt, config.http.token, []

    def reveal_token() -> None:
        with _at("http.token"):
            _ = token and token.reveal()

    checks: list[Callable[[], object]] = [lambda: password_of(mqtt), reveal_token]
    for check in checks + [lambda: tls_context(mqtt)] * (mqtt.url.scheme == "mqtts"):
        try:
            check()
        except BrokerError as error:
            faults.append(str(error))
    return faults


def _check_readable(path: Path | None) -> None:
    try:
        if path:
            path.open("rb").close()
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}); check its name and owner") from None


@contextmanager
def _at(place: str, fault: str | None = None) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise BrokerError(f"{place}: {fault or error}") from None
