"""Who may ask what, and the headers that keep a browser from being turned against the daemon."""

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

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}
FORWARDING_HEADERS = "forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip"


class Refused(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code, self.message = status, code, message

    @property
    def failure(self) -> Failure:
        """The body of the response."""
        return Failure(error=Error(code=self.code, message=self.message))


def guarded(app: ASGIApp) -> ASGIApp:
    async def with_headers(scope: Scope, receive: Receive, send: Send) -> None:
        async def adding(message: Message) -> None:
            if message["type"] == "http.response.start":
                (headers := MutableHeaders(scope=message)).update(HEADERS)
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        await app(scope, receive, adding)

    return with_headers


def check_host(request: Request, http: Http) -> None:
    """Another site can point a name of its own at this address, and then read it as its own. An address it cannot."""
    host = _host(request)
    with suppress(ValueError):
        ip_address(host)
        return
    if host not in ("localhost", http.listen and http.listen.host.lower(), *http.hosts):
        mend = "use its address, or add that name to http.hosts"
        raise Refused(400, "unknown_host", f"this daemon does not answer to the name {show(host)}; {mend}")


def may_read(request: Request, http: Http) -> bool:
    """Says whether the caller may read the plant's data."""
    needs_token = not _is_local(request, http) if http.read_needs_token is None else http.read_needs_token
    return not needs_token or _has_token(request, http)


def _is_local(request: Request, http: Http) -> bool:
    """Says whether the caller must be on this host.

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
    if may_read(request, http):
        return
    if not http.token:
        mend = "set http.token in its config or, to let anybody read, http.read_needs_token = false"
        raise Refused(401, "no_token", f"reading from there needs a token, and the daemon has none; {mend}")
    check_token(request, http)


def check_token(request: Request, http: Http) -> None:
    if not http.token:
        raise Refused(401, "no_token", "this needs a token, and the daemon has none; set http.token in its config")
    if not _has_token(request, http):
        raise Refused(401, "unauthorized", "send http.token in a header: Authorization: Bearer TOKEN")


def _has_token(request: Request, http: Http) -> bool:
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    with suppress(ValueError):
        if http.token and scheme.lower() == "bearer":
            return hmac.compare_digest(given.strip().encode("latin-1"), http.token.reveal().encode())
    return False


def _host(request: Request) -> str:
    header = request.headers.get("host", "")
    with suppress(ValueError):
        if (parts := urlsplit(f"//{header}")).netloc == header and "@" not in header:
            return (parts.hostname or "").removesuffix(".")
    return ""
