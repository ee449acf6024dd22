"""Plays the demo's story against a real daemon, and prints what happens."""

import json
import logging
import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime

from rich.text import Text

from daemon.contract.config import Config
from daemon.contract.events import Event, MachineDown
from daemon.contract.kinds import KINDS
from daemon.contract.lines import LineMounted
from daemon.contract.messages import Alert, Plan, Promise, Receipt
from daemon.contract.topics import Address
from daemon.engine.parsing import parse, unpack
from daemon.service.broker import BrokerError
from daemon.service.cli_client import CliClient
from daemon.service.daemon import Daemon
from daemon.simulation.factory import SOURCE, Json
from daemon.simulation.stories import STORIES
from daemon.terminal.output import console
from daemon.views.formatting import local_deadline
from daemon.views.plans import plan_summary, promises_table

#: A step of the story takes this many seconds, unless it must be faster for the story to end in time.
_STEP_SECONDS = 1.0
#: The seconds in which the daemon must settle a plan for a step's events.
_ANSWER_TIMEOUT = 30
_START_POLL_SECONDS = 0.05


def run_demo(config: Config, seconds: float | None) -> None:
    """Starts a daemon on a thread, plays the story for the config's only shop, and stops the daemon.

    The story takes `seconds`, or goes on until Ctrl-C if that is None. Raises BrokerError if the daemon stops or does
    not answer.
    """
    logging.getLogger("daemon").setLevel(logging.ERROR)  # the demo prints the alerts itself
    daemon = Daemon(config)
    http_payloads: deque[bytes] = deque()
    daemon.on_posted_events = http_payloads.append
    with ThreadPoolExecutor(1) as pool:
        daemon_run = pool.submit(daemon.run)
        try:
            while not daemon.online.wait(_START_POLL_SECONDS):
                _raise_if_stopped(daemon_run)
            with CliClient(config.mqtt, f"{config.topics.prefix}/#") as client:
                DemoRunner(config, client, daemon_run, http_payloads).run(seconds)
        finally:
            daemon.stop()
        daemon_run.result()


def _raise_if_stopped(daemon_run: Future[None]) -> None:
    """Raises what ended the daemon, or BrokerError if it has ended without an error."""
    if daemon_run.done():
        daemon_run.result()
        raise BrokerError("the daemon has stopped")


class DemoRunner:
    """A runner that sends a story's events to the daemon, gives the plans back to the story, and prints both sides."""

    def __init__(
        self, config: Config, client: CliClient, daemon_run: Future[None], http_payloads: deque[bytes]
    ) -> None:
        """Takes a client that is subscribed to all of the daemon's topics.

        `daemon_run` is done when the daemon has stopped. The daemon appends to `http_payloads` the events that the
        user posts over HTTP, which no client of the broker sees.
        """
        self._config = config
        self._client = client
        self._daemon_run = daemon_run
        self._http_payloads = http_payloads
        [self._shop] = config.shops
        self._settings = config.shops[self._shop]
        self._story = STORIES[self._settings.kind](self._shop, self._settings)
        self._console = console()
        self._plan: Plan | None = None
        #: The ids of the story's events that have no receipt yet.
        self._unanswered: set[str | None] = set()
        #: The highest seq in the receipts for the story's events.
        self._last_seq = 0
        #: The latest promise of each order.
        self._promises: dict[str, Promise] = {}

    def run(self, seconds: float | None) -> None:
        """Plays the story for that long, or until Ctrl-C, and then prints the last plan's promises."""
        step_seconds = min(_STEP_SECONDS, seconds / self._story.beats) if seconds else _STEP_SECONDS
        self._print_introduction(step_seconds, is_endless=seconds is None)
        began = time.monotonic()
        with suppress(KeyboardInterrupt):
            self._send_and_await_plan(self._story.opening())
            steps = 0
            while time.monotonic() - began < (seconds or math.inf):
                self._send_and_await_plan(self._story.next_beat())
                steps += 1
                step_end = began + steps * step_seconds
                for message in self._client.listen(step_end - time.monotonic()):
                    self._on_message(message.topic, message.payload)
        if plan := self._plan:
            self._console.print("", plan_summary(plan), "", promises_table(plan.promises, plan.timezone), sep="\n")

    def _print_introduction(self, step_seconds: float, is_endless: bool) -> None:
        url = self._config.mqtt.url._replace(scheme="mqtt")
        http = self._config.http
        promises_filter = self._config.topics.below(self._shop, "promises")
        breakdown = json.dumps({"type": "machine.down", "machine": self._story.machine_to_break})
        how_to_stop = " Ctrl-C stops it." if is_endless else ""
        self._console.print(
            f"\n{self._story.setting} every {step_seconds:.2g} s.{how_to_stop}"
            f"\n\nThe planner's page: http://{http.listen}/#/?token={http.token and http.token.reveal()}\n\n"
            "Or join in from another terminal:\n\n"
            f"  mosquitto_sub -h {url.host} -p {url.port} -v -t '{promises_filter}'\n"
            f"  replan plan --url {url}\n"
            f"  replan send --url {url} '{breakdown}'\n",
            soft_wrap=True,
        )

    def _send_and_await_plan(self, events: list[Json]) -> None:
        """Sends the story's events, and holds the factory's clock until a settled plan covers them."""
        if not events:
            return
        for item in events:
            event = parse(item, self._shop, self._settings).outcome
            if isinstance(event, Event) and (not event.routine or isinstance(event, LineMounted)):
                self._print_event(event)
        self._unanswered = {item["id"] for item in events}
        self._client.publish(self._config.topics.of(Address(self._shop, "events")), json.dumps(events))
        for _ in range(_ANSWER_TIMEOUT):
            for message in self._client.listen(seconds=1):
                self._on_message(message.topic, message.payload)
                if self._plan_covers_story():
                    return
            _raise_if_stopped(self._daemon_run)
        raise BrokerError(f"the daemon has not answered for {_ANSWER_TIMEOUT} s")

    def _plan_covers_story(self) -> bool:
        plan = self._plan
        return not self._unanswered and plan is not None and plan.stage == "settled" and plan.seq >= self._last_seq

    def _on_message(self, topic: str, payload: bytes) -> None:
        while self._http_payloads:
            self._on_events(self._http_payloads.popleft())
        with suppress(ValueError):  # anybody may publish anything here
            match self._config.topics.levels(topic):
                case [_, "plan", *_]:
                    self._plan = KINDS[self._settings.kind].plan.model_validate_json(payload)
                    self._story.follow(self._plan)
                case [_, "promises", *_]:
                    self._on_promise(Promise.model_validate_json(payload))
                case [_, "alerts", *_]:
                    self._on_alert(Alert.model_validate_json(payload))
                case [_, "receipts", *_]:
                    self._on_receipt(Receipt.model_validate_json(payload))
                case [_, "events", *_]:
                    self._on_events(payload)

    def _on_events(self, payload: bytes) -> None:
        """Lets the story react to the events that the user has sent, and prints them."""
        for item in unpack(payload, self._settings.limits):
            if isinstance(item, dict) and item.get("source") != SOURCE:
                event = self._story.take_event(item)
                if isinstance(event, Event):
                    self._print_event(event, prefix="From you: ")

    def _on_promise(self, promise: Promise) -> None:
        """Prints an order's first promise if that is for its due date, and its delivery."""
        previous = self._promises.get(promise.order)
        self._promises[promise.order] = promise
        if previous is None and promise.promised == promise.due:
            chance = f"{promise.promise_probability or 0:.0%}"
            due = self._deadline(promise.due)
            self._print(f"{promise.order} is promised for its due date, {due} ({chance})", "cyan")
        elif promise.status == "delivered" and (previous is None or previous.status == "open"):
            was_kept = bool(promise.promise_probability)
            verdict = "as promised" if was_kept else f"after its promise of {self._deadline(promise.promised)}"
            self._print(f"{promise.order} is complete, {verdict}", "green" if was_kept else "red", promise.closed_at)

    def _on_alert(self, alert: Alert) -> None:
        """Prints an alert, but one about thawed work only if a breakdown has caused it."""
        if alert.code != "frozen_work_thawed" or "is down" in alert.message:
            self._print(alert.message, "yellow")

    def _on_receipt(self, receipt: Receipt) -> None:
        if receipt.source == SOURCE:
            self._unanswered.discard(receipt.id)
            self._last_seq = max(self._last_seq, receipt.seq or 0)
        if receipt.error:
            self._print(f"An event was rejected: {receipt.error.message}", "red")

    def _print_event(self, event: Event, prefix: str = "") -> None:
        text = prefix + event.tell()
        if isinstance(event, MachineDown) and event.until:
            text += f", until {self._deadline(event.until)}"
        self._print(text.replace("order RUSH", "rush order RUSH"), "bold", int(event.at or 0))

    def _deadline(self, instant: int | None) -> str | None:
        return local_deadline(instant, self._settings.timezone.key)

    def _print(self, text: str, style: str, at: int | None = None) -> None:
        """Prints a line after the factory's time, which is `at`, or else the story's present."""
        moment = datetime.fromtimestamp(at or self._story.now, self._settings.timezone)
        self._console.print(Text.assemble((f"{moment:%a %H:%M}  ", "dim"), (text, style)), soft_wrap=True)
