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
        self, config: Config, filters: Mapping[str, Address], tell: Callable[[Item], None], health: Health, renew: bool
    ) -> None:
        """`filters` are all that it has ever subscribed to. With `renew`, it begins by ending the stored session."""
        self._config, self._filters, self._tell, self._health, self._renew = config, filters, tell, health, renew
        self._connection: Connection | None = None
        self._read_back_filters: list[str] = []
        self._closing, self._daemon_is_ready = threading.Event(), threading.Event()
        self._has_name, self._evictions = config.mqtt.url.scheme == "embedded", 0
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
                self._evictions = 0
                self._complain(f"{error}. Trying again until it works")
            steady = time.monotonic() - began > LAST_PAUSE or self._has_hung_up
            pause = FIRST_PAUSE if steady else min(max(FIRST_PAUSE, 2 * pause), LAST_PAUSE)

    def _hold_connection(self, config: Config) -> None:
        """Returns once the connection has ended."""
        reception = Reception(self._filters, self._tell)
        login = Login(config.name, persistent=True, will=(self._status_topic, _OFFLINE))
        connection = None
        try:
            connection = connect(config.mqtt, login, reception.hear, KEEPALIVE)
            if self._passes_trial(connection, reception):
                if self._renew:
                    connection.close()
                    connect(config.mqtt, Login(config.name), lambda message: None, KEEPALIVE).close()
                    self._renew = False
                    return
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
        if is_in_doubt and reception.foreign_topic and not self._renew:
            raise NameTaken(self._about_foreign(reception.foreign_topic))
        self._has_name = True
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
        while not connection.ended.wait(POLL):
            if reception.is_blocked:
                confirmations.excuse()
            elif confirmations.is_stuck():
                return
            else:
                quiet_for = time.monotonic() - reception.last_heard
                confirmations.report_missing(quiet_for)
                probe.check(reception.heard_from, quiet_for)
            self._watch(reception.foreign_topic, probe.deaf_shops)
        # Some brokers hang up on what an account may not publish.
        self._may_probe &= not probe.is_unanswered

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
        if not foreign_topic:
            self._health.clear("session")
        elif self._health.hinder("session", news := self._about_foreign(foreign_topic)):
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
            f"on {show(topic)}, and they are left there; {_OWN_NAME}. If the other is gone for good, "
            "`replan run --new-session` drops all that waits in the session"
        )

    def _why_lost(self, connection: Connection) -> str:
        url, reason = self._config.mqtt.url, connection.end_reason
        if not connection.ended.is_set():
            return f"{url} has stopped acknowledging messages; reconnecting"
        if reason is None or reason == "Session taken over":
            return f"Lost {url}; reconnecting. If this repeats, another client may have this daemon's name"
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
