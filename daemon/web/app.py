"""Puts together the whole site: the probes, the metrics, the API and the page."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Match, Route

from daemon.contract.config import Config
from daemon.web.access import HttpError, check_host, check_reader, may_read, with_security_headers
from daemon.web.api import Api, json_response
from daemon.web.calls import HttpCall
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache

PAGE_FOLDER = Path(__file__).parent / "page"
#: These are not guessed, as a system's own table may have scripts as plain text, which a browser would not run.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Site:
    """Holds the ASGI application `app`, which answers every route, and the config under which it does."""

    def __init__(
        self,
        config: Config,
        health: Health,
        metrics: Metrics,
        plan_cache: PlanCache,
        send_to_loop: Callable[[HttpCall], None],
    ) -> None:
        """Builds the routes. `send_to_loop` passes a call to the daemon's loop, and may block while that is behind."""
        self._config = config
        self._health = health
        self._metrics = metrics
        self._plan_cache = plan_cache
        #: The page's files by URL path. They are read once, so that an upgrade on disk does not give this daemon the
        #: next one's page.
        self._files = {
            f"/{path.relative_to(PAGE_FOLDER).as_posix()}": path.read_bytes()
            for path in PAGE_FOLDER.rglob("*")
            if path.suffix in MEDIA_TYPES
        }
        routes = [Route("/healthz", self._healthz), Route("/readyz", self._readyz), Route("/metrics", self._scrape)]
        routes += [Route(path, self._file) for path in ("/", *self._files)]
        routes += Api(lambda: self.config, health, plan_cache, send_to_loop).routes
        handlers = dict.fromkeys((HttpError, HTTPException, ClientDisconnect, Exception), _error_response)
        app = Starlette(routes=routes, exception_handlers=handlers)
        app.router.redirect_slashes = False
        self.app = with_security_headers(app)

    @property
    def config(self) -> Config:
        """Returns the config in force, which the loop sets at a reload."""
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        """Takes a reloaded config, and gives each shop a new revision, as its machines may change without a plan."""
        self._config = config
        for name in config.shops:
            self._plan_cache.shops[name].touch()

    async def _healthz(self, request: Request) -> Response:
        is_alive = self._health.is_alive
        return json_response({"alive": is_alive}, 200 if is_alive else 503)

    async def _readyz(self, request: Request) -> Response:
        is_ready = self._health.is_ready
        obstacles = self._health.obstacles.copy()
        if not may_read(request, self.config.http):
            obstacles = dict.fromkeys(obstacles, "see the log")
        return json_response({"ready": is_ready, "obstacles": obstacles}, 200 if is_ready else 503)

    async def _scrape(self, request: Request) -> Response:
        """Serves the metrics. A scraper that may read them may call the daemon by any name."""
        if not may_read(request, self.config.http):
            check_host(request, self.config.http)
            check_reader(request, self.config.http)
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def _file(self, request: Request) -> Response:
        """Serves one of the page's files. They hold nothing of the plant, so they need no token."""
        check_host(request, self.config.http)
        path = "/index.html" if request.scope["path"] == "/" else request.scope["path"]
        content = self._files[path]
        etag = f'"{sha256(content).hexdigest()[:16]}"'
        headers = {"ETag": etag, "Cache-Control": "no-cache"}
        if request.headers.get("if-none-match") == etag:
            return Response(None, 304, headers)
        return Response(content, 200, headers, MEDIA_TYPES[Path(path).suffix])


async def _error_response(request: Request, exception: Exception) -> Response:
    error = _as_http_error(request, exception)
    response = json_response(error.body, error.status)
    if error.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    elif error.status == 405:
        response.headers["Allow"] = ", ".join(sorted(_allowed_methods(request)))
    return response


def _allowed_methods(request: Request) -> set[str]:
    methods = set()
    for route in request.app.routes:
        match, _ = route.matches(request.scope)
        if match != Match.NONE:
            methods.update(route.methods)
    return methods


def _as_http_error(request: Request, exception: Exception) -> HttpError:
    match exception:
        case HttpError():
            return exception
        case HTTPException():
            message = f"nothing here takes that {request.method}; /api/openapi.json lists the routes"
            return HttpError(exception.status_code, "no_route", message)
        case ClientDisconnect():
            return HttpError(400, "invalid_request", "the body broke off; send it again")
    return HttpError(500, "internal_error", "this is a fault in replan; report it with the log")
