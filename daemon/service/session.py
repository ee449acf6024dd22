"""Keeps the daemon's persistent MQTT session up, over one connection after another."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from paho.mqtt.reasoncodes import ReasonCode

from daemon.contract.config import Config
from daemon.contract.faults import show
from daemon.contract.messages import Status
from daemon.contract.topics import Address
from daemon.contract.values import span
from daemon.service.broker import BrokerError
from daemon.service.client import KEEPALIVE, Connection, Login, connect
from daemon.service.confirmations import Confirmations
from daemon.service.inbox import Announcement, Item, Lost, Outcome, Subscribed
from daemon.service.probe import EventProbe
from daemon.service.reception import Reception
from daemon.web.health import Health

log = logging.getLogger(__name__)

#: The seconds between two tries double from the first to the last, unless a connection has lasted that long.
FIRST_PAUSE, LAST_PAUSE = 0.1, 5
#: A daemon whose session is taken comes back for it at once. So a new one first waits this many seconds, and gives up
#: the name if it is thrown out so many times in a row meanwhile.
TRIAL_SECONDS, EVICTIONS = 1.0, 2
#: A daemon that has lost its broker may come back only after the longest pause. So a connection has to last this many
#: seconds to settle whose the name is. After so many that have not, the session is taken to be fought over.
SETTLED_AFTER, CONTESTED_AFTER = 3 * LAST_PAUSE, 5
#: The seconds between two looks at what is overdue.
POLL = 0.2
_OFFLINE = Status(state="offline").model_dump_json().encode()
#: The reasons for which a broker ends a connection because of a packet that it was sent.
_PACKET_FAULTS = "Packet too large", "Topic name invalid", "Not authorized", "Payload format invalid"
_OWN_NAME = 'give this daemon a name of its own at the top of its config, like name = "hall-2"'


class NameTaken(BrokerError):
    """Another daemon has this one's name, and so its session at the broker."""


class MqttSession:
    """Connects on a thread of its own, and reports to the daemon's inbox and to its health."""

    def __init__(
        self,
        config: Config,
        filters: Mapping[str, Address],
        tell: Callable[[Item], None],
        health: Health,
        takes_over: bool,
    ) -> None:
        """`filters` are all that it has ever subscribed to. With `takes_over`, another daemon's events are dropped."""
        self._config, self._filters, self._tell, self._health = config, filters, tell, health
        self._takes_over = takes_over
        self._connection: Connection | None = None
        self._read_back_filters: list[str] = []
        self._closing, self._daemon_is_ready = threading.Event(), threading.Event()
        self._has_name, self._evictions = config.mqtt.url.scheme == "embedded", 0
        #: Whether it has kept a connection for long enough that no other daemon can have been using the name.
        self._is_established = self._has_name
        #: The connections in a row that have ended early, though nothing was under way that could be to blame.
        self._unexplained_losses = 0
        self._may_probe, self._has_hung_up = not self._has_name, False
        self._last_complaint, self._told_expiry = "", False
        #: Why it has given up for good, if it has.
        self.failure: NameTaken | None = None
        self.thread = threading.Thread(target=self._keep_up, name="mqtt", daemon=True)

    def go_online(self) -> None:
        """Lets it subscribe. Until then it only finds out whether the name is free, while the daemon loads."""
        self._daemon_is_ready.set()

    def reconfigure(self, config: Config, filters: Mapping[str, Address]) -> None:
        """Takes a reloaded config, and connects anew if that changes the account or the shops."""
        old, self._config, self._filters = self._config, config, filters
        if self._is_outdated(old):
            self._hang_up()

    def close(self) -> None:
        """Says that the daemon is offline, and ends the connection."""
        self._closing.set()
        self._hang_up()
        self.thread.join(2)

    def _is_outdated(self, config: Config) -> bool:
        return (config.mqtt, config.shops.keys()) != (self._config.mqtt, self._config.shops.keys())

    def _hang_up(self) -> None:
        if connection := self._connection:
            self._has_hung_up = True
            connection.unsubscribe_from(self._read_back_filters)
            with suppress(RuntimeError):  # if the connection drops just now, the will says the same
                connection.publish(self._status_topic, _OFFLINE, qos=1, retain=True).wait_for_publish(2)
            connection.close()

    @property
    def _status_topic(self) -> str:
        return self._config.topics.status(self._config.name)

    def _keep_up(self) -> None:
        pause = 0.0
        while not self._closing.wait(pause):
            began, self._has_hung_up = time.monotonic(), False
            try:
                self._hold_connection(self._config)
            except NameTaken as error:
                self.failure = error
                return
            except BrokerError as error:
                self._evictions = self._unexplained_losses = 0
                self._complain(f"{error}. Trying again until it works")
            may_be_evicted = 0 < self._unexplained_losses < CONTESTED_AFTER
            steady = time.monotonic() - began > LAST_PAUSE or self._has_hung_up or may_be_evicted
            pause = FIRST_PAUSE if steady else min(max(FIRST_PAUSE, 2 * pause), LAST_PAUSE)

    def _hold_connection(self, config: Config) -> None:
        """Returns once the connection has ended."""
        reception = Reception(self._filters, self._tell, self._takes_over)
        login = Login(config.name, persistent=True, will=(self._status_topic, _OFFLINE))
        connection = None
        try:
            connection = connect(config.mqtt, login, reception.hear, KEEPALIVE)
            if self._passes_trial(connection, reception):
                self._serve(config, connection, reception)
                self._complain(self._why_lost(connection))
        finally:
            self._connection = None
            reception.close()
            reason = connection.end_reason if connection else None
            if connection:
                connection.close()
            self._tell(Lost(str(reason) if reason in _PACKET_FAULTS else ""))

    def _passes_trial(self, connection: Connection, reception: Reception) -> bool:
        """Waits, without subscribing or acknowledging, until the session is known to be this daemon's own.

        Returns False if the connection ends first. Raises NameTaken.
        """
        name, url = show(self._config.name), self._config.mqtt.url
        is_in_doubt = connection.session_present and not self._has_name
        trial_ends = time.monotonic() + TRIAL_SECONDS * is_in_doubt
        while not self._daemon_is_ready.is_set() or time.monotonic() < trial_ends:
            if connection.ended.wait(0.02):
                self._evictions += not self._has_name
                if self._evictions >= EVICTIONS:
                    raise NameTaken(f"Another daemon called {name} is running at {url}; stop it, or {_OWN_NAME}")
                return False
            if self._closing.is_set():
                return False
        if is_in_doubt and reception.foreign_topic:
            raise NameTaken(self._about_foreign(reception.foreign_topic))
        self._has_name, self._evictions = True, 0
        return True

    def _serve(self, config: Config, connection: Connection, reception: Reception) -> None:
        reads_back = config.mqtt.read_back and not connection.speaks_5
        confirmations = Confirmations(connection, self._report, reads_back)
        probe = EventProbe(connection, config.topics, config.shops if connection.speaks_5 and self._may_probe else ())

        def acknowledged(_client: object, _userdata: object, mid: int, reason: ReasonCode, _: object) -> None:
            if reason.is_failure:
                probe.refused(mid)
            confirmations.acknowledged(mid, reason)

        connection.on_publish = acknowledged
        reception.open(connection, confirmations.came_back)
        self._subscribe(config, connection, reads_back)
        self._connection, self._last_complaint = connection, ""
        if self._is_outdated(config) or self._closing.is_set():
            self._has_hung_up = True
            return
        self._health.hinder("confirmation", "The broker has not yet confirmed that a message has arrived")
        self._health.clear("broker")
        self._tell(Subscribed(confirmations.publish, connection.session_present, connection.max_packet_size))
        self._tell_of_expiry(connection.session_expiry)
        self._follow(connection, reception, confirmations, probe)

    def _follow(
        self, connection: Connection, reception: Reception, confirmations: Confirmations, probe: EventProbe
    ) -> None:
        """Looks for what is overdue until the connection ends or is stuck, and then draws the lessons from its end."""
        began = time.monotonic()
        while not connection.ended.wait(POLL):
            if time.monotonic() > began + SETTLED_AFTER:
                self._is_established, self._unexplained_losses = True, 0
            if reception.is_blocked:
                confirmations.excuse()
            elif confirmations.is_stuck():
                break
            else:
                quiet_for = time.monotonic() - reception.last_heard
                confirmations.report_missing(quiet_for)
                probe.check(reception.heard_from, quiet_for)
            self._watch(reception.foreign_topic, probe.deaf_shops)
        # Some brokers hang up on what an account may not publish.
        self._may_probe &= not probe.is_unanswered
        if not (self._has_hung_up or probe.is_unanswered or confirmations.has_unacknowledged):
            self._unexplained_losses += 1
            self._has_name = self._is_established  # or else it has to pass the trial again
            self._watch(reception.foreign_topic, probe.deaf_shops)

    def _subscribe(self, config: Config, connection: Connection, reads_back: bool) -> None:
        wanted = config.topics.inbound(config.shops)
        connection.subscribe_to(list(wanted), KEEPALIVE)
        connection.unsubscribe_from(sorted(self._filters.keys() - wanted.keys()) if connection.session_present else [])
        self._read_back_filters = [self._status_topic, *config.topics.outbound(config.shops)] if reads_back else []
        try:
            connection.try_subscribing(self._read_back_filters, 0, KEEPALIVE)
        except BrokerError as error:
            raise BrokerError(f"{error}, or set mqtt.read_back = false if it may not read its own topics") from None

    def _report(self, outcome: Outcome) -> None:
        if outcome.loss is None:
            self._health.clear("confirmation")
        self._tell(outcome)

    def _watch(self, foreign_topic: str | None, deaf_shops: list[str]) -> None:
        """Makes the daemon unready, with one alert, while it gets another's events or cannot get its own."""
        news = self._about_foreign(foreign_topic) if foreign_topic else None
        if self._unexplained_losses >= CONTESTED_AFTER:
            news = (
                f"The connection to {self._config.mqtt.url} keeps ending, as it would if another client were called "
                f"{show(self._config.name)}. Events may be going to that one; stop it, or {_OWN_NAME}"
            )
        if not news:
            self._health.clear("session")
        elif self._health.hinder("session", news):
            self._tell(Announcement(code="session_shared", message=news))
        if not deaf_shops:
            self._health.clear("events")
            return
        topics = ", ".join(self._config.topics.below(shop, "events") for shop in deaf_shops)
        news = f"The broker does not pass on what is sent to {topics}; let the daemon's account read that in its ACL"
        if self._health.hinder("events", news):
            self._tell(Announcement(code="events_blocked", message=news))

    def _about_foreign(self, topic: str) -> str:
        return (
            f"The session {show(self._config.name)} at {self._config.mqtt.url} holds events for another daemon, "
            f"on {show(topic)}. They are left there, and may hold up this daemon's own; {_OWN_NAME}. "
            "If the other is gone or has been renamed, start this one once with `replan run --take-over`"
        )

    def _why_lost(self, connection: Connection) -> str:
        url, reason = self._config.mqtt.url, connection.end_reason
        if not connection.ended.is_set():
            return f"{url} has stopped acknowledging messages; reconnecting"
        if reason is None:
            return f"Lost {url}; reconnecting"
        return f"{url} has ended the connection ({reason}); reconnecting"

    def _tell_of_expiry(self, seconds: int | None) -> None:
        if seconds is not None and not self._told_expiry:
            self._told_expiry = True
            log.warning("The broker keeps events for only %s while this daemon is away", span(seconds))

    def _complain(self, trouble: str) -> None:
        self._health.hinder("broker", trouble)
        if trouble != self._last_complaint and not (self._has_hung_up or self._closing.is_set()):
            log.warning("%s", trouble)
        self._last_complaint = trouble
