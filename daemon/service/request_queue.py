"""Answers requests one after another on a worker thread, so that they never hold up a plan."""

from dataclasses import dataclass

from pydantic_core import to_json

from daemon.contract.faults import Rejection
from daemon.contract.topics import Message
from daemon.contract.values import name_in
from daemon.engine import ShopEngine
from daemon.engine.memory import MemoryBudget, size_in_memory
from daemon.engine.request_handler import RequestHandler, refusal
from daemon.service.inbox import TaskEnded
from daemon.service.workers import Workers
from daemon.web.calls import Reply

#: A request keeps several plans at once. By its type, that takes so many times the memory for planning the shop.
PLANNING_FACTORS = {"quote": 5.0, "what_if": 2.0}
#: Planning the work that a request itself brings takes at most so many times the memory for holding it.
OWN_WORK_FACTOR = 20


@dataclass(eq=False)
class _RequestTask:
    """A background task that works out the response to one request."""

    shop: str
    handler: RequestHandler
    #: The function that gives the response to an HTTP client, if one has posted the request.
    reply: Reply | None
    #: The memory that the request takes for as long as it is open.
    held_bytes: int
    #: The further memory that it needs while it is being answered.
    working_bytes: int
    #: It is None until the handler has returned.
    response: Message | None = None

    @property
    def interrupted(self) -> bool:
        return self.handler.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self.handler.interrupted = value

    def run(self) -> None:
        self.response = self.handler.answer()


class RequestQueue:
    """Holds the requests that are waiting or being answered, and reserves memory for them."""

    def __init__(self, workers: Workers, budget: MemoryBudget) -> None:
        """Takes workers that run one task at a time, and the memory budget that the shops share."""
        self.workers = workers
        self._budget = budget
        self._open: list[_RequestTask] = []
        #: The requests of the transaction that is under way, each with the seconds for which it may run.
        self._submitted: list[tuple[_RequestTask, float]] = []

    def submit(self, engine: ShopEngine, item: object, reply: Reply | None) -> list[Message]:
        """Queues a request and returns nothing, or returns its refusal if there is no room for it.

        `item` is the request as it was unpacked. `reply` is later given the response to a queued request, which also
        goes out on its topic.
        """
        held_bytes = 0 if isinstance(item, Rejection) else size_in_memory(to_json(item))
        factor = PLANNING_FACTORS.get(name_in(item, "type") or "", 0)
        working_bytes = int(factor * (engine.account.planning_size + OWN_WORK_FACTOR * held_bytes))
        try:
            self._check_room(engine, held_bytes, working_bytes)
        except Rejection as rejection:
            return [refusal(engine.name, item, rejection)]
        task = _RequestTask(engine.name, engine.handler(item), reply, held_bytes, working_bytes)
        self._submitted.append((task, engine.settings.hang_timeout))
        self._open.append(task)
        self._reserve_memory()
        return []

    def start_submitted(self) -> None:
        """Passes the new requests to the workers. Call it after the commit, so that they find the earlier events."""
        while self._submitted:
            task, timeout = self._submitted.pop(0)
            self.workers.submit(task, timeout)

    def drop_submitted(self) -> None:
        """Forgets the requests of a transaction that has failed. They are submitted again with its other items."""
        while self._submitted:
            task, _ = self._submitted.pop()
            self._close(task)

    def conclude(self, ended: TaskEnded) -> list[Message]:
        """Returns the response to a request whose task has ended or hangs, or nothing if it has had one already."""
        task = ended.task
        if not isinstance(task, _RequestTask) or not self.workers.release(ended):
            return []
        self._close(task)
        response = task.response
        if ended.hung or response is None:
            message = "no answer was found within solve_timeout; ask for less, or raise that"
            response = task.handler.refuse(Rejection("solver_hung", message))
        if task.reply:
            task.reply(response.payload)
        return [response]

    def _check_room(self, engine: ShopEngine, held_bytes: int, working_bytes: int) -> None:
        """Raises Rejection if the shop has too many open requests, or if memory is too short for one more."""
        limit = engine.settings.limits.requests
        if sum(task.shop == engine.name for task in self._open) >= limit:
            raise Rejection("busy", f"{limit} requests are waiting; ask again shortly, or raise limits.requests")
        further_bytes = held_bytes + max(0, working_bytes - self._peak_working_bytes)
        if self._open:
            self._budget.check(further_bytes, 1, "busy", "ask again shortly")
        else:
            self._budget.check(further_bytes, 1, "too_large", "ask for less")

    @property
    def _peak_working_bytes(self) -> int:
        """Returns the working memory of the largest open request, which is enough as one is answered at a time."""
        return max((task.working_bytes for task in self._open), default=0)

    def _close(self, task: _RequestTask) -> None:
        self._open = [other for other in self._open if other is not task]
        self._reserve_memory()

    def _reserve_memory(self) -> None:
        self._budget.reserved = sum(task.held_bytes for task in self._open) + self._peak_working_bytes
