"""Decides who may ask what, and adds the headers that keep a browser from being turned against the daemon."""

import hmac
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from daemon.contract.api import Failure
from daemon.contract.faults import show
from daemon.contract.messages import Error
from daemon.contract.service import Http, is_loopback

SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}
#: Any of these shows that a request has come through a proxy.
FORWARDING_HEADERS = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip")


class HttpError(Exception):
    """A request cannot be served. The site turns this into a response with a JSON body."""

    def __init__(self, status: int, code: str, message: str) -> None:
        """Takes the response's HTTP status, and the code and message of the error in its body."""
        super().__init__(message)
        self.status = status
        self.code = code
        self.message = message

    @property
    def body(self) -> Failure:
        """Returns the body of the response."""
        return Failure(error=Error(code=self.code, message=self.message))


def with_security_headers(app: ASGIApp) -> ASGIApp:
    """Returns the app with the security headers on every response, which is not cached unless it says otherwise."""

    async def wrapped_app(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(SECURITY_HEADERS)
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        await app(scope, receive, send_with_headers)

    return wrapped_app


def check_host(request: Request, http: Http) -> None:
    """Raises HttpError unless the Host header is an IP address, `localhost`, or a name in the config.

    This guards against DNS rebinding: another site can point a name of its own at this daemon, and a browser then lets
    it read the answers. It cannot do that with an IP address.
    """
    host = _host(request)
    with suppress(ValueError):
        ip_address(host)
        return
    listen_host = http.listen.host.lower() if http.listen else None
    if host not in ("localhost", listen_host, *http.hosts):
        remedy = "use its address, or add that name to http.hosts"
        raise HttpError(400, "unknown_host", f"this daemon does not answer to the name {show(host)}; {remedy}")


def may_read(request: Request, http: Http) -> bool:
    """Returns whether the caller may read the plant's data. By default, only a local one may without the token."""
    needs_token = not _is_local(request, http) if http.read_needs_token is None else http.read_needs_token
    return not needs_token or _has_token(request, http)


def _is_local(request: Request, http: Http) -> bool:
    """Returns whether the caller is certain to be on this host.

    A proxy calls from loopback too, and passes on whatever Host its client chose. So nothing in a request can prove
    that its caller is local, and only the config can: it listens on loopback, and lists no name for a proxy to use.
    The signs of a proxy that the config does not mention count against a request, but never for one.
    """
    if http.hosts or not (http.listen and is_loopback(http.listen.host)):
        return False
    is_forwarded = any(name in request.headers for name in FORWARDING_HEADERS)
    is_like_nginx = request.scope["http_version"] == "1.0" and request.headers.get("connection") == "close"
    return is_loopback(_host(request)) and not is_forwarded and not is_like_nginx


def check_reader(request: Request, http: Http) -> None:
    """Raises HttpError with status 401 unless the caller may read the plant's data."""
    if may_read(request, http):
        return
    if not http.token:
        remedy = "set http.token in its config or, to let anybody read, http.read_needs_token = false"
        raise HttpError(401, "no_token", f"reading from there needs a token, and the daemon has none; {remedy}")
    check_token(request, http)


def check_token(request: Request, http: Http) -> None:
    """Raises HttpError with status 401 unless the config has a token and the request bears it."""
    if not http.token:
        raise HttpError(401, "no_token", "this needs a token, and the daemon has none; set http.token in its config")
    if not _has_token(request, http):
        raise HttpError(401, "unauthorized", "send http.token in a header: Authorization: Bearer TOKEN")


def _has_token(request: Request, http: Http) -> bool:
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    with suppress(ValueError):
        if http.token and scheme.lower() == "bearer":
            return hmac.compare_digest(given.strip().encode("latin-1"), http.token.reveal().encode())
    return False


def _host(request: Request) -> str:
    """Returns the name or address in the Host header, in lower case and without its port, or "" if it is malformed."""
    header = request.headers.get("host", "")
    with suppress(ValueError):
        parts = urlsplit(f"//{header}")
        if parts.netloc == header and "@" not in header:
            return (parts.hostname or "").removesuffix(".")
    return ""
