"""The routes, and who may use them."""

import hmac
from contextlib import suppress

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from daemon.contract.config import Config
from daemon.contract.service import is_loopback
from daemon.web.health import Health
from daemon.web.metrics import Metrics


class Site:
    def __init__(self, config: Config, health: Health, metrics: Metrics) -> None:
        self.config, self._health, self._metrics = config, health, metrics
        routes = {"/healthz": self._healthz, "/readyz": self._readyz, "/metrics": self._scrape}
        self.app = Starlette(routes=[Route(path, endpoint) for path, endpoint in routes.items()])

    async def _healthz(self, request: Request) -> Response:
        alive = self._health.is_alive
        return JSONResponse({"alive": alive}, 200 if alive else 503)

    async def _readyz(self, request: Request) -> Response:
        ready, obstacles = self._health.is_ready, self._health.obstacles.copy()
        reasons = obstacles if self._may_read(request) else dict.fromkeys(obstacles, "see the log")
        return JSONResponse({"ready": ready, "obstacles": reasons}, 200 if ready else 503)

    async def _scrape(self, request: Request) -> Response:
        if not self._may_read(request):
            error = {"code": "unauthorized", "message": "send http.token in a header: Authorization: Bearer TOKEN"}
            return JSONResponse({"error": error}, 401, {"WWW-Authenticate": "Bearer"})
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    def _may_read(self, request: Request) -> bool:
        http = self.config.http
        if http.listen and is_loopback(http.listen.host):
            return True
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        with suppress(ValueError):
            if http.token and scheme.lower() == "bearer":
                return hmac.compare_digest(given.strip().encode("latin-1"), http.token.reveal().encode())
        return False
