"""The whole site: probes, metrics, the API and the page."""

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
from daemon.web.access import Refused, check_host, check_reader, guarded, may_read
from daemon.web.api import Api, as_json
from daemon.web.calls import Call
from daemon.web.health import Health
from daemon.web.metrics import Metrics
from daemon.web.plan_cache import PlanCache

PAGE = Path(__file__).parent / "page"
#: Not guessed, as a system's own table may have scripts as plain text, which a browser would not run.
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Site:
    def __init__(
        self, config: Config, health: Health, metrics: Metrics, plan_cache: PlanCache, tell: Callable[[Call], None]
    ) -> None:
        self._config, self._health, self._metrics, self._plan_cache = config, health, metrics, plan_cache
        files = (path for path in PAGE.rglob("*") if path.suffix in TYPES)
        #: Read once, so that an upgrade on disk does not give this daemon the next one's page.
        self._files = {f"/{path.relative_to(PAGE).as_posix()}": path.read_bytes() for path in files}
        own = {"/healthz": self._healthz, "/readyz": self._readyz, "/metrics": self._scrape}
        own |= dict.fromkeys(("/", *self._files), self._file)
        routes = [*(Route(*route) for route in own.items()), *Api(lambda: self.config, health, plan_cache, tell).routes]
        handlers = dict.fromkeys((Refused, HTTPException, ClientDisconnect, Exception), _refuse)
        (app := Starlette(routes=routes, exception_handlers=handlers)).router.redirect_slashes = False
        self.app = guarded(app)

    @property
    def config(self) -> Config:
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        """A reload may change a shop's machines without a plan that would tell of it."""
        self._config = config
        for name in config.shops:
            self._plan_cache.shops[name].touch()

    async def _healthz(self, request: Request) -> Response:
        alive = self._health.is_alive
        return as_json({"alive": alive}, 200 if alive else 503)

    async def _readyz(self, request: Request) -> Response:
        ready, obstacles = self._health.is_ready, self._health.obstacles.copy()
        reasons = obstacles if may_read(request, self.config.http) else dict.fromkeys(obstacles, "see the log")
        return as_json({"ready": ready, "obstacles": reasons}, 200 if ready else 503)

    async def _scrape(self, request: Request) -> Response:
        """A scraper with the token may call the daemon by any name."""
        if not may_read(request, self.config.http):
            check_host(request, self.config.http)
            check_reader(request, self.config.http)
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def _file(self, request: Request) -> Response:
        """These hold nothing of the plant, so they need no token."""
        check_host(request, self.config.http)
        name = "/index.html" if request.scope["path"] == "/" else request.scope["path"]
        headers = {"ETag": f'"{sha256(self._files[name]).hexdigest()[:16]}"', "Cache-Control": "no-cache"}
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(None, 304, headers)
        return Response(self._files[name], 200, headers, TYPES[Path(name).suffix])


async def _refuse(request: Request, error: Exception) -> Response:
    refused = _as_refusal(request, error)
    response = as_json(refused.failure, refused.status)
    if refused.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    elif refused.status == 405:
        routes = (route for route in request.app.routes if route.matches(request.scope)[0] != Match.NONE)
        response.headers["Allow"] = ", ".join(sorted({method for route in routes for method in route.methods}))
    return response


def _as_refusal(request: Request, error: Exception) -> Refused:
    match error:
        case Refused():
            return error
        case HTTPException():
            fault = f"nothing here takes that {request.method}; /api/openapi.json lists the routes"
            return Refused(error.status_code, "no_route", fault)
        case ClientDisconnect():
            return Refused(400, "invalid_request", "the body broke off; send it again")
    return Refused(500, "internal_error", "this is a fault in replan; report it with the log")
