"""Answers the routes under /api."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import cache, partial
from importlib.metadata import version
from typing import Any
from urllib.parse import unquote

from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from daemon.contract.api import Overview, ShopSummary, Structure
from daemon.contract.assembly import AssemblyPlan
from daemon.contract.cloudevents import binary_attributes
from daemon.contract.config import Config
from daemon.contract.faults import show
from daemon.contract.kinds import KINDS
from daemon.contract.openapi import openapi
from daemon.contract.requests import Refusal
from daemon.contract.service import Http
from daemon.contract.values import FIRST_YEAR, LAST_YEAR, LONGEST_ID, parse_id
from daemon.engine import ShopEngine
from daemon.engine.changes import NEGLIGIBLE_SHIFT
from daemon.engine.limits import limit_exceeded
from daemon.shops.assembly import AssemblyShop
from daemon.shops.assembly.structure import structure
from daemon.web.access import HttpError, check_host, check_reader, check_token
from daemon.web.calls import EngineQuery, HttpCall, HttpPost, ReloadRequest, Reply
from daemon.web.health import LIVENESS_TIMEOUT, Health
from daemon.web.plan_cache import PlanCache
from daemon.web.reading import ShopReader

Endpoint = Callable[[Request], Awaitable[Response]]
#: A function that raises HttpError unless the caller may make the request.
AccessCheck = Callable[[Request, Http], None]

#: Each of these routes of a shop is answered by the method of ShopReader that has its name.
READS = ("plan", "promises", "dispatch", "record", "floor", "moves", "events", "capacity")
#: A refusal with one of these codes is not the request's fault, so it has this status instead of 422.
REFUSAL_STATUSES = {"busy": 503, "solver_hung": 503, "solver_failed": 500, "internal_error": 500}
#: These bytes may stand before a JSON value in the encodings that are read: byte-order marks, zeros and white space.
JSON_PREAMBLE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
#: At most this many reads are worked out at a time, since each may hold a whole plan.
MAX_READERS = 3
#: All posts that are under way may have this many bytes together, or as many as one post may have if that is more.
MAX_POSTED_BYTES = 24_000_000
#: A call that waits for the loop looks once in this many seconds whether the daemon is stopping.
STOP_POLL_INTERVAL = 0.25
_NO_ANSWER = (
    "the daemon is stopping or too busy, and may or may not have taken this; "
    "send it again with the same id, and it counts once"
)
_CLOUDEVENT_PREFIX = "ce-"


def json_response(value: object, status: int = 200) -> Response:
    """Returns a response with the value as JSON. A string is taken to be JSON already."""
    return Response(value if isinstance(value, str) else to_json(value), status, media_type="application/json")


class Api:
    """Answers reads from the store and the plan cache, and passes posts to the daemon's loop."""

    def __init__(
        self,
        get_config: Callable[[], Config],
        health: Health,
        plan_cache: PlanCache,
        send_to_loop: Callable[[HttpCall], None],
    ) -> None:
        """Takes a function that returns the config in force, and one that passes a call to the loop and may block."""
        self._get_config = get_config
        self._health = health
        self._plan_cache = plan_cache
        self._send_to_loop = send_to_loop
        self._readers = asyncio.Semaphore(MAX_READERS)
        #: The bytes of the posts that are being read or answered.
        self._posted_bytes = 0

    @property
    def routes(self) -> list[Route]:
        """Returns the routes. A GET needs the right to read, and a POST always needs the token."""
        # A shop's name may have a slash, which is decoded before a route is matched, so the name is matched as a path.
        shop = "/api/shops/{shop:path}/"
        return [
            self._get_route("/api/openapi.json", self._openapi),
            self._get_route("/api/status", self._status),
            self._get_route("/api/shops", self._shops),
            self._get_route(shop + "structure", self._structure),
            *(self._get_route(shop + name, partial(self._read, name)) for name in READS),
            self._post_route(shop + "events", self._post_events),
            self._post_route(shop + "requests", self._post_request),
            self._post_route("/api/reload", self._reload),
        ]

    def _get_route(self, path: str, endpoint: Endpoint) -> Route:
        return Route(path, partial(self._checked, check_reader, endpoint), methods=["GET"])

    def _post_route(self, path: str, endpoint: Endpoint) -> Route:
        return Route(path, partial(self._checked, check_token, endpoint), methods=["POST"])

    async def _checked(self, check_access: AccessCheck, endpoint: Endpoint, request: Request) -> Response:
        http = self._get_config().http
        check_host(request, http)
        check_access(request, http)
        try:
            return await endpoint(request)
        except asyncio.CancelledError:  # the server is stopping, and has waited long enough
            raise HttpError(503, "busy", _NO_ANSWER) from None

    async def _openapi(self, request: Request) -> Response:
        return json_response(await run_in_threadpool(_openapi_json))

    async def _status(self, request: Request) -> Response:
        config = self._get_config()
        obstacles = self._health.obstacles.copy()
        if not self._health.is_alive:
            obstacles["loop"] = f"Nothing has been done for over {LIVENESS_TIMEOUT} s"
        overview = Overview(
            name=config.name,
            version=_replan_version(),
            obstacles=obstacles,
            takes_posts=config.http.token is not None,
            shops=self._summaries(config, request),
            event_fields={settings.kind: _event_fields(settings.kind) for settings in config.shops.values()},
            first_year=FIRST_YEAR,
            last_year=LAST_YEAR,
            longest_id=LONGEST_ID,
            move_threshold=NEGLIGIBLE_SHIFT,
        )
        return json_response(overview)

    async def _shops(self, request: Request) -> Response:
        return json_response(self._summaries(self._get_config(), request))

    def _summaries(self, config: Config, request: Request) -> list[ShopSummary]:
        return [ShopReader(config, self._plan_cache, name, request.query_params).summary for name in config.shops]

    def _shop(self, request: Request) -> ShopReader:
        """Returns a reader of the shop in the path. Raises HttpError if it is unknown or the daemon is starting."""
        shop = ShopReader(self._get_config(), self._plan_cache, request.path_params["shop"], request.query_params)
        if "starting" in self._health.obstacles:
            raise HttpError(503, "starting", "the daemon is starting; try again shortly")
        return shop

    async def _read(self, name: str, request: Request) -> Response:
        read = getattr(self._shop(request), name)
        async with self._readers:
            return await run_in_threadpool(lambda: json_response(read()))

    async def _structure(self, request: Request) -> Response:
        shop = self._shop(request)
        order = shop.parameter("order", parse_id)
        make_query = partial(EngineQuery, shop.name, partial(_structure_of, order))
        found = await self._call_loop(make_query, LIVENESS_TIMEOUT)
        if found is None:
            raise HttpError(404, "order_unknown", f"{shop.name} has no assembly order {show(order)}")
        return json_response(found)

    async def _post_events(self, request: Request) -> Response:
        attributes = binary_attributes(
            (name.removeprefix(_CLOUDEVENT_PREFIX), unquote(value))
            for name, value in request.headers.items()
            if name.startswith(_CLOUDEVENT_PREFIX)
        )
        shop = self._shop(request)
        async with self._body(request, shop) as payload:
            make_post = partial(HttpPost, shop.name, "events", payload, attributes=attributes)
            receipts = await self._call_loop(make_post, LIVENESS_TIMEOUT)
        is_array = payload.lstrip(JSON_PREAMBLE).startswith(b"[")
        all_rejected = receipts and all(receipt.status == "rejected" for receipt in receipts)
        return json_response(receipts if is_array else receipts[0], 422 if all_rejected else 200)

    async def _post_request(self, request: Request) -> Response:
        shop = self._shop(request)
        async with self._body(request, shop) as payload:
            make_post = partial(HttpPost, shop.name, "requests", payload)
            answer = await self._call_loop(make_post, LIVENESS_TIMEOUT + shop.settings.hang_timeout)
        status = REFUSAL_STATUSES.get(answer.error.code, 422) if isinstance(answer, Refusal) else 200
        return json_response(answer, status)

    async def _reload(self, request: Request) -> Response:
        return json_response(await self._call_loop(ReloadRequest, LIVENESS_TIMEOUT))

    @asynccontextmanager
    async def _body(self, request: Request, shop: ShopReader) -> AsyncIterator[bytes]:
        """Yields a post's body, which counts against the bytes of all posts until the block is left."""
        limits = shop.settings.limits
        chunks: list[bytes] = []
        size = 0
        try:
            async for chunk in request.stream():
                chunks.append(chunk)
                size += len(chunk)
                self._posted_bytes += len(chunk)
                if size > limits.payload_size:
                    rejection = limit_exceeded(limits, "payload_size", "the body is too long", "send it in parts")
                    raise HttpError(413, rejection.code, rejection.message)
                if self._posted_bytes > max(MAX_POSTED_BYTES, limits.payload_size):
                    message = "too much is being posted at once, so this was not read; send it again"
                    raise HttpError(503, "busy", message)
            payload = b"".join(chunks)
            chunks.clear()  # or the body would be held twice while it is answered
            yield payload
        finally:
            self._posted_bytes -= size

    async def _call_loop(self, make_call: Callable[[Reply], HttpCall], timeout: float) -> Any:
        """Sends the daemon's loop the call that `make_call` builds around a reply function, and returns the reply.

        Raises HttpError if the reply is one, if the store cannot be written, or if the daemon stops or `timeout`
        seconds pass first.
        """
        if store_problem := self._health.obstacles.get("store"):
            raise HttpError(503, "store_unavailable", store_problem)
        server_loop = asyncio.get_running_loop()
        replies: asyncio.Queue[Any] = asyncio.Queue()

        def reply(value: object) -> None:
            with suppress(RuntimeError):  # the server has stopped
                server_loop.call_soon_threadsafe(replies.put_nowait, value)

        await run_in_threadpool(self._send_to_loop, make_call(reply))
        deadline = server_loop.time() + timeout
        while server_loop.time() < deadline and "stopping" not in self._health.obstacles:
            with suppress(TimeoutError):
                answer = await asyncio.wait_for(replies.get(), STOP_POLL_INTERVAL)
                if isinstance(answer, HttpError):
                    raise answer
                return answer
        raise HttpError(503, "busy", _NO_ANSWER)


@cache
def _replan_version() -> str:
    return version("replan")


@cache
def _openapi_json() -> str:
    return json.dumps(openapi())


@cache
def _event_fields(kind: str) -> dict[str, list[str]]:
    """Returns the types of event that a kind of shop takes, each with its fields as JSON names them."""
    return {
        event_type: [field.alias or name for name, field in model.model_fields.items()]
        for event_type, model in KINDS[kind].events.items()
    }


def _structure_of(order: str, engine: ShopEngine) -> Structure | None:
    """Returns an assembly order's structure under the plan in force, or None if there is no such order or no plan."""
    shop = engine.shop
    plan = engine.planner.plan
    if isinstance(shop, AssemblyShop) and isinstance(plan, AssemblyPlan) and order in shop.orders:
        return structure(shop.layout, shop.orders[order].order, plan)
    return None
