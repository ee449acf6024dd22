"""Reads the passwords and certificates that a config names, and says what is wrong with them."""

import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.contract.config import Config
from daemon.contract.service import BrokerUrl, Mqtt
from daemon.service.broker import BrokerError

#: Each pattern in OpenSSL's error text has its explanation. The first that matches counts, and the last matches all.
_TLS_EXPLANATIONS = {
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
    """Returns a message that gives the likely cause of a TLS error from the broker at `url`, and its remedy."""
    reason = re.sub(r"^.*\] | \(_ssl\.c:\d+\)", "", error)  # without the error's code and source line
    explanation = next(text for pattern, text in _TLS_EXPLANATIONS.items() if re.search(pattern, reason))
    return f"{url} {explanation.format(reason)}"


def password_of(mqtt: Mqtt) -> str | None:
    """Returns the password for the broker, or None if there is none. Raises BrokerError if it cannot be read."""
    with _errors_at("mqtt.password"):
        _, secret = mqtt.account
        return secret.reveal() if secret else None


def tls_context(mqtt: Mqtt) -> ssl.SSLContext:
    """Returns a TLS context with the config's certificates. Raises BrokerError, which names the key at fault."""
    for key in ("ca_file", "cert_file", "key_file"):
        with _errors_at(f"mqtt.{key}"):
            _check_readable(getattr(mqtt, key))
    with _errors_at("mqtt.ca_file", f"{mqtt.ca_file} holds no certificate; give the authority's, as PEM"):
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    with _errors_at("mqtt.key_password"):
        passphrase = mqtt.key_password.reveal() if mqtt.key_password else ""  # with None, OpenSSL would prompt
    if mqtt.cert_file:
        mismatch = (
            f"{mqtt.cert_file} and {mqtt.key_file or 'the key in it'} are no pair; "
            "give both as PEM, and mqtt.key_password if the key has one"
        )
        with _errors_at("mqtt.cert_file", mismatch):
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, passphrase)
    return context


def access_faults(config: Config) -> list[str]:
    """Returns a message for the password, the token and the certificates of a config, where they cannot be read."""
    checks: list[Callable[[], object]] = [lambda: password_of(config.mqtt), lambda: _check_token(config)]
    if config.mqtt.url.scheme == "mqtts":
        checks.append(lambda: tls_context(config.mqtt))
    faults = []
    for check in checks:
        try:
            check()
        except BrokerError as error:
            faults.append(str(error))
    return faults


def _check_token(config: Config) -> None:
    with _errors_at("http.token"):
        if config.http.token:
            config.http.token.reveal()


def _check_readable(path: Path | None) -> None:
    try:
        if path:
            path.open("rb").close()
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}); check its name and owner") from None


@contextmanager
def _errors_at(key: str, message: str | None = None) -> Iterator[None]:
    """Turns a ValueError or OSError into a BrokerError that names the config's key, with `message` or its own text."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise BrokerError(f"{key}: {message or error}") from None
