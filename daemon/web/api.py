"""The routes under /api."""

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
from daemon.contract.openapi import openapi
from daemon.contract.requests import Refusal
from daemon.contract.values import parse_id
from daemon.engine import ShopEngine
from daemon.engine.limits import past
from daemon.shops.assembly import AssemblyShop
from daemon.shops.assembly.structure import structure
from daemon.web.access import Refused, check_host, check_reader, check_token
from daemon.web.calls import Call, Look, Post, Reload, Reply
from daemon.web.health import SILENCE, Health
from daemon.web.plan_cache import PlanCache
from daemon.web.reading import ShopReader

Endpoint = Callable[[Request], Awaitable[Response]]
#: Each is a method of ShopReader.
READS = "plan", "promises", "dispatch", "record", "floor", "moves", "events", "capacity"
#: By a refusal's code, if it is not the request that is at fault.
STATUSES = {"busy": 503, "solver_hung": 503, "solver_failed": 500, "internal_error": 500}
UNANSWERED = (
    "the daemon is stopping or too busy, and may or may not have taken this; "
    "send it again with the same id, and it counts once"
)
#: What may stand before a JSON value in any of the encodings that are read: a byte-order mark, zeros and white space.
PREAMBLE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
#: The answers that are worked out at a time, since each may hold a whole plan; and the bytes of all posts under way.
MOST_READERS, MOST_POSTED_BYTES = 3, 24_000_000
_version = cache(partial(version, "replan"))


def as_json(value: object, status: int = 200) -> Response:
    """Text is JSON already."""
    return Response(value if isinstance(value, str) else to_json(value), status, media_type="application/json")


class Api:
    def __init__(
        self, config: Callable[[], Config], health: Health, plan_cache: PlanCache, tell: Callable[[Call], None]
    ) -> None:
        self._config, self._health, self._plan_cache, self._tell = config, health, plan_cache, tell
        self._readers = asyncio.Semaphore(MOST_READERS)
        #: The bytes of the posts that are being read or answered.
        self._posted_bytes = 0

    @property
    def routes(self) -> list[Route]:
        """A shop's name may have a slash, which is decoded before a route is matched."""
        shop = "/api/shops/{shop:path}/"
        reads: dict[str, Endpoint] = {
            "/api/openapi.json": self._document,
            "/api/status": self._status,
            "/api/shops": self._shops,
            shop + "structure": self._structure,
            **{shop + name: partial(self._read, name) for name in READS},
        }
        posts: dict[str, Endpoint] = {
            shop + "events": self._events,
            shop + "requests": self._request,
            "/api/reload": self._reload,
        }
        return [
            *(Route(path, partial(self._checked, check_reader, own), methods=["GET"]) for path, own in reads.items()),
            *(Route(path, partial(self._checked, check_token, own), methods=["POST"]) for path, own in posts.items()),
        ]

    async def _checked(self, check: Callable[..., None], endpoint: Endpoint, request: Request) -> Response:
        check_host(request, http := self._config().http)
        check(request, http)
        try:
            return await endpoint(request)
        except asyncio.CancelledError:  # the server is stopping, and has waited long enough
            raise Refused(503, "busy", UNANSWERED) from None

    async def _document(self, request: Request) -> Response:
        return as_json(await run_in_threadpool(_openapi))

    async def _status(self, request: Request) -> Response:
        config, obstacles = self._config(), self._health.obstacles.copy()
        obstacles |= {} if self._health.is_alive else {"loop": f"Nothing has been done for over {SILENCE} s"}
        shops, takes_posts = self._summaries(request), config.http.token is not None
        return as_json(
            Overview(name=config.name, version=_version(), obstacles=obstacles, takes_posts=takes_posts, shops=shops)
        )

    async def _shops(self, request: Request) -> Response:
        return as_json(self._summaries(request))

    def _summaries(self, request: Request) -> list[ShopSummary]:
        config = self._config()
        return [ShopReader(config, self._plan_cache, name, request.query_params).summary for name in config.shops]

    def _shop(self, request: Request) -> ShopReader:
        shop = ShopReader(self._config(), self._plan_cache, request.path_params["shop"], request.query_params)
        if "starting" in self._health.obstacles:
            raise Refused(503, "starting", "the daemon is starting; try again shortly")
        return shop

    async def _read(self, name: str, request: Request) -> Response:
        read = getattr(self._shop(request), name)
        async with self._readers:
            return await run_in_threadpool(lambda: as_json(read()))

    async def _structure(self, request: Request) -> Response:
        order = (shop := self._shop(request)).parameter("order", parse_id)
        if found := await self._ask(partial(Look, shop.name, partial(_structure_of, order)), SILENCE):
            return as_json(found)
        raise Refused(404, "order_unknown", f"{shop.name} has no assembly order {show(order)}")

    async def _events(self, request: Request) -> Response:
        headers = ((name[3:], unquote(value)) for name, value in request.headers.items() if name.startswith("ce-"))
        attributes, shop = binary_attributes(headers), self._shop(request)
        async with self._body(request, shop) as payload:
            receipts = await self._ask(partial(Post, shop.name, "events", payload, attributes=attributes), SILENCE)
        is_array = payload.lstrip(PREAMBLE).startswith(b"[")
        none_taken = receipts and all(receipt.status == "rejected" for receipt in receipts)
        return as_json(receipts if is_array else receipts[0], 422 if none_taken else 200)

    async def _request(self, request: Request) -> Response:
        async with self._body(request, shop := self._shop(request)) as payload:
            answer = await self._ask(partial(Post, shop.name, "requests", payload), SILENCE + shop.settings.patience)
        return as_json(answer, STATUSES.get(answer.error.code, 422) if isinstance(answer, Refusal) else 200)

    async def _reload(self, request: Request) -> Response:
        return as_json(await self._ask(Reload, SILENCE))

    @asynccontextmanager
    async def _body(self, request: Request, shop: ShopReader) -> AsyncIterator[bytes]:
        """Gives a post's body, which counts against the bytes of all posts until it has been answered."""
        chunks, size, limits = list[bytes](), 0, shop.settings.limits
        try:
            async for chunk in request.stream():
                chunks.append(chunk)
                size += len(chunk)
                self._posted_bytes += len(chunk)
                if size > limits.payload_size:
                    rejection = past(limits, "payload_size", "the body is too long", "send it in parts")
                    raise Refused(413, rejection.code, rejection.message)
                if self._posted_bytes > max(MOST_POSTED_BYTES, limits.payload_size):
                    raise Refused(503, "busy", "too much is being posted at once, so this was not read; send it again")
            payload = b"".join(chunks)
            chunks.clear()
            yield payload
        finally:
            self._posted_bytes -= size

    async def _ask(self, call: Callable[[Reply], Call], patience: float) -> Any:
        if news := self._health.obstacles.get("store"):
            raise Refused(503, "store_unavailable", news)
        loop, replies = asyncio.get_running_loop(), asyncio.Queue[Any]()

        def reply(value: object) -> None:
            with suppress(RuntimeError):  # the server has stopped
                loop.call_soon_threadsafe(replies.put_nowait, value)

        await run_in_threadpool(self._tell, call(reply))
        deadline = loop.time() + patience
        while loop.time() < deadline and "stopping" not in self._health.obstacles:
            with suppress(TimeoutError):
                if isinstance(answer := await asyncio.wait_for(replies.get(), 0.25), Refused):
                    raise answer
                return answer
        raise Refused(503, "busy", UNANSWERED)


@cache
def _openapi() -> str:
    return json.dumps(openapi())


def _structure_of(order: str, engine: ShopEngine) -> Structure | None:
    shop, plan = engine.shop, engine.planner.plan
    if isinstance(shop, AssemblyShop) and isinstance(plan, AssemblyPlan) and order in shop.orders:
        return structure(shop.layout, shop.orders[order].order, plan)
    return None
