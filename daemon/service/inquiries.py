"""Answers requests one after another, off the loop, so that they never hold up a plan."""

from collections import Counter

from daemon.contract.faults import Rejection
from daemon.contract.topics import Message
from daemon.engine import ShopEngine
from daemon.engine.inquiry import Inquiry, refusal
from daemon.service.inbox import Ended
from daemon.service.workers import Workers
from daemon.web.calls import Reply


class _Question:
    def __init__(self, shop: str, inquiry: Inquiry, reply: Reply | None) -> None:
        self.shop, self.inquiry, self.reply = shop, inquiry, reply
        self.answer: Message | None = None

    @property
    def interrupted(self) -> bool:
        return self.inquiry.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self.inquiry.interrupted = value

    def run(self) -> None:
        self.answer = self.inquiry.answer()


class Inquiries:
    def __init__(self, workers: Workers) -> None:
        self.workers, self._waiting = workers, Counter[str]()
        #: The questions of the transaction that is under way, each with the seconds for which it may run.
        self._submitted: list[tuple[_Question, float]] = []

    def submit(self, engine: ShopEngine, item: object, reply: Reply | None) -> list[Message]:
        """Returns the refusal if too many wait. `reply` gets any other response, besides its topic."""
        if self._waiting[engine.name] >= (most := engine.settings.limits.requests):
            fault = f"{most} requests are waiting; ask again shortly, or raise limits.requests"
            return [refusal(engine.name, item, Rejection("busy", fault))]
        self._submitted.append((_Question(engine.name, engine.inquiry(item), reply), engine.settings.patience))
        self._waiting[engine.name] += 1
        return []

    def start_submitted(self) -> None:
        """Starts on the new questions. That waits for the commit, so that they find the events which came before."""
        while self._submitted:
            self.workers.submit(*self._submitted.pop(0))

    def drop_submitted(self) -> None:
        """Forgets the questions of a transaction that has failed. They come again with its other items."""
        while self._submitted:
            self._waiting[self._submitted.pop()[0].shop] -= 1

    def conclude(self, ended: Ended) -> list[Message]:
        question = ended.job
        if not isinstance(question, _Question) or not self.workers.release(ended):
            return []
        self._waiting[question.shop] -= 1
        late = Rejection("solver_hung", "no answer was found within solve_timeout; ask for less, or raise that")
        answer = question.inquiry.refuse(late) if ended.hung or question.answer is None else question.answer
        if question.reply:
            question.reply(answer.payload)
        return [answer]
