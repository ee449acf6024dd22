"""Who may ask what, and the headers that keep a browser from being turned against the daemon."""

import hmac
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from daemon.contract.faults import show
from daemon.contract.service import Http, is_loopback

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Refused(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code, self.message = status, code, message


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
    """What comes to loopback under another name has come through a proxy, and from anywhere."""
    return bool(http.listen and is_loopback(http.listen.host) and is_loopback(_host(request))) or _has_token(
        request, http
    )


def check_reader(request: Request, http: Http) -> None:
    if not may_read(request, http):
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
