"""Plays the demo's story against a real daemon, and tells what happens."""

import json
import logging
import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from itertools import count, takewhile

from rich.text import Text

from daemon.cli import views
from daemon.cli.common import console, local
from daemon.contract.config import Config
from daemon.contract.events import Event, MachineDown
from daemon.contract.kinds import KINDS
from daemon.contract.lines import LineMounted
from daemon.contract.messages import Alert, Plan, Promise, Receipt
from daemon.contract.topics import Address
from daemon.engine.parsing import parse, unpack
from daemon.service.broker import BrokerError
from daemon.service.cli_client import CliClient, Heard
from daemon.service.daemon import Daemon
from daemon.simulation.factory import SOURCE, Json
from daemon.simulation.stories import STORIES


def perform(config: Config, seconds: float | None) -> None:
    logging.getLogger("daemon").setLevel(logging.ERROR)  # the story tells of its alerts
    daemon, posted = Daemon(config), deque[bytes]()
    daemon.overhear = posted.append
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(daemon.run)
        try:
            while not daemon.online.wait(0.05):
                _watch(running)
            with CliClient(config.mqtt, f"{config.topics.prefix}/#") as visitor:
                Stage(config, visitor, running, posted).play(seconds)
        finally:
            daemon.stop()
        running.result()


def _watch(running: Future[None]) -> None:
    if running.done():
        running.result()
        raise BrokerError("the daemon has stopped")


class Stage:
    def __init__(self, config: Config, visitor: CliClient, running: Future[None], posted: deque[bytes]) -> None:
        self._config, self._visitor, self._running, self._posted = config, visitor, running, posted
        [(self._shop, settings)] = config.shops.items()
        self._settings, self._story = settings, STORIES[settings.kind](self._shop, settings)
        self._plan: Plan | None = None
        self._out = console()
        self._unanswered: set[str | None] = set()
        self._seq = 0
        self._promises: dict[str, Promise] = {}

    def play(self, seconds: float | None) -> None:
        beat = min(1.0, seconds / self._story.beats) if seconds else 1.0
        self._introduce(beat, endless=seconds is None)
        began = time.monotonic()
        with suppress(KeyboardInterrupt):
            self._report(self._story.opening())
            for beats in takewhile(lambda _: time.monotonic() - began < (seconds or math.inf), count(1)):
                self._report(self._story.next_beat())
                for heard in self._visitor.listen(began + beats * beat - time.monotonic()):
                    self._hear(heard)
        if plan := self._plan:
            self._out.print("", views.headline(plan), "", views.promises(plan.promises, plan.timezone), sep="\n")

    def _introduce(self, beat: float, endless: bool) -> None:
        url, topics = self._config.mqtt.url._replace(scheme="mqtt"), self._config.topics
        http = self._config.http
        breakdown = json.dumps({"type": "machine.down", "machine": self._story.mishap})
        self._out.print(
            f"\n{self._story.setting} every {beat:.2g} s.{' Ctrl-C stops it.' * endless}"
            f"\n\nThe planner's page: http://{http.listen}/#/?token={http.token and http.token.reveal()}\n\n"
            "Or join in from another terminal:\n\n"
            f"  mosquitto_sub -h {url.host} -p {url.port} -v -t '{topics.below(self._shop, 'promises')}'\n"
            f"  replan plan --url {url}\n"
            f"  replan send --url {url} '{breakdown}'\n",
            soft_wrap=True,
        )

    def _report(self, events: list[Json]) -> None:
        """Sends them, and holds the factory's clock until a settled plan covers them."""
        if not events:
            return
        for item in events:
            self._tell_event(parse(item, self._shop, self._settings).outcome)
        self._unanswered = {event["id"] for event in events}
        self._visitor.publish(self._config.topics.of(Address(self._shop, "events")), json.dumps(events))
        for _ in range(30):
            for heard in self._visitor.listen(1):
                self._hear(heard)
                plan = self._plan
                if not self._unanswered and plan and plan.stage == "settled" and plan.seq >= self._seq:
                    return
            _watch(self._running)
        raise BrokerError("the daemon has not answered for 30 s")

    def _hear(self, heard: Heard) -> None:
        while self._posted:
            self._hear_visitor(self._posted.popleft())
        channel = self._config.topics.levels(heard.topic)[1:2]
        with suppress(ValueError):  # anybody may publish anything here
            if channel == ["plan"]:
                self._plan = KINDS[self._settings.kind].plan.model_validate_json(heard.payload)
                self._story.follow(self._plan)
            elif channel == ["promises"]:
                self._tell_promise(Promise.model_validate_json(heard.payload))
            elif channel == ["alerts"]:
                alert = Alert.model_validate_json(heard.payload)
                if alert.code != "frozen_work_thawed" or "is down" in alert.message:
                    self._tell(alert.message, "yellow")
            elif channel == ["receipts"]:
                receipt = Receipt.model_validate_json(heard.payload)
                if receipt.source == SOURCE:
                    self._unanswered.discard(receipt.id)
                    self._seq = max(self._seq, receipt.seq or 0)
                if receipt.error:
                    self._tell(f"An event was rejected: {receipt.error.message}", "red")
            elif channel == ["events"]:
                self._hear_visitor(heard.payload)

    def _hear_visitor(self, payload: bytes) -> None:
        for item in unpack(payload, self._settings.limits):
            if isinstance(item, dict) and item.get("source") != SOURCE:
                self._tell_event(self._story.hear(item), "From you: ")

    def _tell_event(self, event: object, lead: str = "") -> None:
        if isinstance(event, Event) and (lead or not event.routine or isinstance(event, LineMounted)):
            news = lead + event.tell()
            if isinstance(event, MachineDown) and event.until:
                news += f", until {self._local(event.until)}"
            self._tell(news.replace("order RUSH", "rush order RUSH"), "bold", int(event.at or 0))

    def _tell_promise(self, promise: Promise) -> None:
        old, self._promises[promise.order] = self._promises.get(promise.order), promise
        if old is None and promise.promised == promise.due:
            chance = f"{promise.promise_probability or 0:.0%}"
            self._tell(f"{promise.order} is promised for its due date, {self._local(promise.due)} ({chance})", "cyan")
        elif promise.status == "delivered" and (old is None or old.status == "open"):
            kept = bool(promise.promise_probability)
            verdict = "as promised" if kept else f"after its promise of {self._local(promise.promised)}"
            self._tell(f"{promise.order} is complete, {verdict}", "green" if kept else "red", promise.closed_at)

    def _local(self, instant: int | None) -> str | None:
        return local(instant, self._settings.timezone.key, deadline=True)

    def _tell(self, news: str, style: str, at: int | None = None) -> None:
        moment = datetime.fromtimestamp(at or self._story.now, self._settings.timezone)
        self._out.print(Text.assemble((f"{moment:%a %H:%M}  ", "dim"), (news, style)), soft_wrap=True)
