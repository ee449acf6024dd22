"""Answers requests one after another, off the loop, so that they never hold up a plan."""

from pydantic_core import to_json

from daemon.contract.faults import Rejection
from daemon.contract.topics import Message
from daemon.contract.values import name_in
from daemon.engine import ShopEngine
from daemon.engine.memory import MemoryBudget, size_in_memory
from daemon.engine.request_handler import RequestHandler, refusal
from daemon.service.inbox import Ended
from daemon.service.workers import Workers
from daemon.web.calls import Reply

#: A request keeps several plans at once. By its type, that takes so many times the memory for planning the shop.
PLANNING_FACTORS = {"quote": 5.0, "what_if": 2.0}
#: Planning the work that a request itself brings takes at most so many times the memory for holding it.
OWN_WORK_FACTOR = 20


class _Question:
    def __init__(self, shop: str, handler: RequestHandler, reply: Reply | None, held: int, needed: int) -> None:
        self.shop, self.handler, self.reply = shop, handler, reply
        #: The bytes that it takes while it waits, and those that it needs while it is answered.
        self.held, self.needed = held, needed
        self.answer: Message | None = None

    @property
    def interrupted(self) -> bool:
        return self.handler.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self.handler.interrupted = value

    def run(self) -> None:
        self.answer = self.handler.answer()


class RequestQueue:
    """The requests that are waiting or being answered, and the memory that is set aside for them."""

    def __init__(self, workers: Workers, budget: MemoryBudget) -> None:
        self.workers, self._budget = workers, budget
        self._open: list[_Question] = []
        #: Those of the transaction that is under way, each with the seconds for which it may run.
        self._submitted: list[tuple[_Question, float]] = []

    def submit(self, engine: ShopEngine, item: object, reply: Reply | None) -> list[Message]:
        """Returns the refusal if there is no room for it. `reply` gets any other response, besides its topic."""
        held = 0 if isinstance(item, Rejection) else size_in_memory(to_json(item))
        factor = PLANNING_FACTORS.get(name_in(item, "type") or "", 0)
        needed = int(factor * (engine.account.planning_size + OWN_WORK_FACTOR * held))
        try:
            if sum(other.shop == engine.name for other in self._open) >= (most := engine.settings.limits.requests):
                raise Rejection("busy", f"{most} requests are waiting; ask again shortly, or raise limits.requests")
            code, mend = ("busy", "ask again shortly") if self._open else ("too_large", "ask for less")
            self._budget.check(held + max(0, needed - self._most_needed), 1, code, mend)
        except Rejection as rejection:
            return [refusal(engine.name, item, rejection)]
        question = _Question(engine.name, engine.handler(item), reply, held, needed)
        self._submitted.append((question, engine.settings.patience))
        self._set_open([*self._open, question])
        return []

    def start_submitted(self) -> None:
        """Starts on the new questions. That waits for the commit, so that they find the events which came before."""
        while self._submitted:
            self.workers.submit(*self._submitted.pop(0))

    def drop_submitted(self) -> None:
        """Forgets the questions of a transaction that has failed. They come again with its other items."""
        while self._submitted:
            self._close(self._submitted.pop()[0])

    def conclude(self, ended: Ended) -> list[Message]:
        """Returns the response to a question that has ended, unless that has had one."""
        question = ended.job
        if not isinstance(question, _Question) or not self.workers.release(ended):
            return []
        self._close(question)
        late = Rejection("solver_hung", "no answer was found within solve_timeout; ask for less, or raise that")
        answer = question.handler.refuse(late) if ended.hung or question.answer is None else question.answer
        if question.reply:
            question.reply(answer.payload)
        return [answer]

    @property
    def _most_needed(self) -> int:
        """Only one is answered at a time."""
        return max((question.needed for question in self._open), default=0)

    def _close(self, question: _Question) -> None:
        self._set_open([other for other in self._open if other is not question])

    def _set_open(self, questions: list[_Question]) -> None:
        self._open = questions
        self._budget.reserved = sum(question.held for question in questions) + self._most_needed
