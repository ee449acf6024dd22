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
from daemon.service.client import KEEPALIVE, Login, MqttConnection, connect
from daemon.service.confirmations import ConfirmationTracker
from daemon.service.inbound import InboundRouter
from daemon.service.inbox import ConnectionLost, ConnectionReady, DaemonAlert, InboxItem, PublishResult
from daemon.service.probe import EventProbe
from daemon.web.health import Health

log = logging.getLogger(__name__)

#: The seconds between two attempts to connect double from the minimum to the maximum. They begin again at the minimum
#: after a connection that has lasted longer than the maximum.
MIN_RECONNECT_DELAY = 0.1
MAX_RECONNECT_DELAY = 5
#: A daemon whose session is taken from it reconnects at once. So a new daemon that finds a session first waits this
#: many seconds, to see whether it is evicted in turn.
NAME_CHECK_SECONDS = 1.0
#: It gives up the name if it is evicted this many times in a row while it waits.
MAX_EVICTIONS = 2
#: A daemon that has lost its broker may come back only after the longest delay. So a connection has to last this many
#: seconds to establish whose the name is.
ESTABLISHED_AFTER = 3 * MAX_RECONNECT_DELAY
#: After this many connections in a row have ended sooner for no known reason, another client is taken to use the name.
CONTESTED_AFTER = 5
#: A connection is checked for overdue acknowledgements, echoes and probes once in this many seconds.
POLL_INTERVAL = 0.2
#: A session that closes waits this many seconds for its offline status to be confirmed, and as long for its thread.
CLOSE_TIMEOUT = 2
_OFFLINE = Status(state="offline").model_dump_json().encode()
#: A broker gives these reasons when it ends a connection because of a packet that it was sent.
_PACKET_FAULTS = ("Packet too large", "Topic name invalid", "Not authorized", "Payload format invalid")
_RENAME_ADVICE = 'give this daemon a name of its own at the top of its config, like name = "hall-2"'


class NameTaken(BrokerError):
    """Another daemon has this one's name, and so its session at the broker."""


class MqttSession:
    """Connects and reconnects on a thread of its own, and reports to the daemon's inbox and to its health.

    The daemon's name is its client id, and a broker evicts a client when another connects with the same id. So a new
    session first checks that the name is free, and until then subscribes to nothing and acknowledges nothing.
    """

    def __init__(
        self,
        config: Config,
        filters: Mapping[str, Address],
        notify: Callable[[InboxItem], None],
        health: Health,
        takes_over: bool,
    ) -> None:
        """Prepares `thread`, which the caller starts.

        Args:
            config: The config in force.
            filters: Every topic filter to which this daemon has ever subscribed, each with its shop and channel.
            notify: Puts an item into the inbox.
            health: Is told of the obstacles `broker`, `confirmation`, `session` and `events`.
            takes_over: Whether events that the session holds for another daemon are dropped.
        """
        self._config = config
        self._filters = filters
        self._notify = notify
        self._health = health
        self._takes_over = takes_over
        #: The connection, from when it has subscribed until it ends.
        self._connection: MqttConnection | None = None
        self._read_back_filters: list[str] = []
        self._closing = threading.Event()
        self._daemon_is_ready = threading.Event()
        is_embedded = config.mqtt.url.scheme == "embedded"
        #: Whether the name has passed its check. At the daemon's own broker it needs none.
        self._has_name = is_embedded
        #: Whether a connection has lasted for so long that no other daemon can have been using the name.
        self._is_established = is_embedded
        #: How many connections in a row have ended during the check of the name.
        self._evictions = 0
        #: How many connections in a row have ended early, though nothing was in flight that could be the cause.
        self._unexplained_losses = 0
        self._may_probe = not is_embedded
        #: Whether the daemon itself has ended the latest connection.
        self._has_hung_up = False
        self._last_broker_problem = ""
        self._has_warned_of_expiry = False
        #: The error for which the session has given up for good, if it has. The loop raises it.
        self.failure: NameTaken | None = None
        self.thread = threading.Thread(target=self._reconnect_until_closed, name="mqtt", daemon=True)

    def go_online(self) -> None:
        """Lets the session subscribe. Until then, while the daemon loads, it only checks that the name is free."""
        self._daemon_is_ready.set()

    def reconfigure(self, config: Config, filters: Mapping[str, Address]) -> None:
        """Takes a reloaded config, and connects anew if that changes the `mqtt` table or which shops there are."""
        old = self._config
        self._config = config
        self._filters = filters
        if self._is_outdated(old):
            self._hang_up()

    def close(self) -> None:
        """Publishes that the daemon is offline, ends the connection, and waits briefly for the thread."""
        self._closing.set()
        self._hang_up()
        self.thread.join(CLOSE_TIMEOUT)

    def _is_outdated(self, config: Config) -> bool:
        """Returns whether a connection that was made under `config` does not suit the config in force."""
        return config.mqtt != self._config.mqtt or config.shops.keys() != self._config.shops.keys()

    def _hang_up(self) -> None:
        if connection := self._connection:
            self._has_hung_up = True
            connection.unsubscribe_from(self._read_back_filters)
            with suppress(RuntimeError):  # if the connection drops at this moment, the will says the same
                connection.publish(self._status_topic, _OFFLINE, qos=1, retain=True).wait_for_publish(CLOSE_TIMEOUT)
            connection.close()

    @property
    def _status_topic(self) -> str:
        return self._config.topics.status(self._config.name)

    def _reconnect_until_closed(self) -> None:
        delay = 0.0
        while not self._closing.wait(delay):
            began = time.monotonic()
            self._has_hung_up = False
            try:
                self._run_connection(self._config)
            except NameTaken as error:
                self.failure = error
                return
            except BrokerError as error:
                self._evictions = 0
                self._unexplained_losses = 0
                self._report_broker_problem(f"{error}. Trying again until it works")
            has_lasted = time.monotonic() - began > MAX_RECONNECT_DELAY
            may_be_evicted = 0 < self._unexplained_losses < CONTESTED_AFTER
            if has_lasted or self._has_hung_up or may_be_evicted:
                delay = MIN_RECONNECT_DELAY
            else:
                delay = min(max(MIN_RECONNECT_DELAY, 2 * delay), MAX_RECONNECT_DELAY)

    def _run_connection(self, config: Config) -> None:
        """Makes one connection, and returns once that has ended. Raises BrokerError."""
        inbound = InboundRouter(self._filters, self._notify, self._takes_over)
        login = Login(config.name, persistent=True, will=(self._status_topic, _OFFLINE))
        connection = None
        try:
            connection = connect(config.mqtt, login, inbound.on_message, KEEPALIVE)
            if self._check_name(connection, inbound):
                self._serve(config, connection, inbound)
                self._report_broker_problem(self._explain_loss(connection))
        finally:
            self._connection = None
            inbound.close()
            reason = None
            if connection:
                reason = connection.end_reason
                connection.close()
            self._notify(ConnectionLost(str(reason) if reason in _PACKET_FAULTS else ""))

    def _check_name(self, connection: MqttConnection, inbound: InboundRouter) -> bool:
        """Waits until the daemon is ready and the session is known to be its own.

        Returns False if the connection ends or the session is closed first. Raises NameTaken.
        """
        is_in_doubt = connection.session_present and not self._has_name
        check_ends = time.monotonic() + (NAME_CHECK_SECONDS if is_in_doubt else 0)
        while not self._daemon_is_ready.is_set() or time.monotonic() < check_ends:
            if connection.ended.wait(timeout=0.02):
                if not self._has_name:
                    self._evictions += 1
                if self._evictions >= MAX_EVICTIONS:
                    raise NameTaken(
                        f"Another daemon called {show(self._config.name)} is running at {self._config.mqtt.url}; "
                        f"stop it, or {_RENAME_ADVICE}"
                    )
                return False
            if self._closing.is_set():
                return False
        if is_in_doubt and inbound.foreign_topic:
            raise NameTaken(self._explain_foreign_events(inbound.foreign_topic))
        self._has_name = True
        self._evictions = 0
        return True

    def _serve(self, config: Config, connection: MqttConnection, inbound: InboundRouter) -> None:
        """Subscribes, hands the connection to the loop, and monitors it until it ends."""
        reads_back = config.mqtt.read_back and not connection.speaks_5
        confirmations = ConfirmationTracker(connection, self._on_result, reads_back)
        shops_to_probe = config.shops if connection.speaks_5 and self._may_probe else ()
        probe = EventProbe(connection, config.topics, shops_to_probe)

        def on_ack(_client: object, _userdata: object, mid: int, reason: ReasonCode, _properties: object) -> None:
            if reason.is_failure:
                probe.on_refusal(mid)
            confirmations.on_ack(mid, reason)

        connection.on_publish = on_ack
        inbound.open(connection, confirmations.on_echo)
        self._subscribe(config, connection, reads_back)
        self._connection = connection
        self._last_broker_problem = ""
        if self._is_outdated(config) or self._closing.is_set():  # a reload or a stop found no connection to end
            self._has_hung_up = True
            return
        self._health.set_obstacle("confirmation", "The broker has not yet confirmed that a message has arrived")
        self._health.clear("broker")
        self._notify(ConnectionReady(confirmations.publish, connection.session_present, connection.max_packet_size))
        self._warn_of_expiry(connection.session_expiry)
        self._monitor(connection, inbound, confirmations, probe)

    def _monitor(
        self, connection: MqttConnection, inbound: InboundRouter, confirmations: ConfirmationTracker, probe: EventProbe
    ) -> None:
        """Looks for what is overdue until the connection ends or is stuck, and then records what may have ended it."""
        began = time.monotonic()
        while not connection.ended.wait(POLL_INTERVAL):
            if time.monotonic() > began + ESTABLISHED_AFTER:
                self._is_established = True
                self._unexplained_losses = 0
            if inbound.is_blocked:
                confirmations.restart_ack_timeout()
            elif confirmations.is_stuck():
                break
            else:
                quiet_for = time.monotonic() - inbound.last_message_at
                confirmations.report_missing(quiet_for)
                probe.check(inbound.shops_with_events, quiet_for)
            self._update_health(inbound, probe)
        if probe.has_unacknowledged:  # some brokers hang up on what an account may not publish
            self._may_probe = False
        elif not (self._has_hung_up or confirmations.has_unacknowledged):
            self._unexplained_losses += 1
            self._has_name = self._is_established  # or else the name has to be checked again
            self._update_health(inbound, probe)

    def _subscribe(self, config: Config, connection: MqttConnection, reads_back: bool) -> None:
        """Subscribes to the shops' events and requests, ends former subscriptions, and asks for echoes if need be."""
        wanted = config.topics.inbound(config.shops)
        connection.subscribe_to(list(wanted), KEEPALIVE)
        if connection.session_present:
            connection.unsubscribe_from(sorted(self._filters.keys() - wanted.keys()))
        self._read_back_filters = [self._status_topic, *config.topics.outbound(config.shops)] if reads_back else []
        try:
            connection.try_subscribing(self._read_back_filters, qos=0, timeout=KEEPALIVE)
        except BrokerError as error:
            raise BrokerError(f"{error}, or set mqtt.read_back = false if it may not read its own topics") from None

    def _on_result(self, result: PublishResult) -> None:
        if result.failure is None:
            self._health.clear("confirmation")
        self._notify(result)

    def _update_health(self, inbound: InboundRouter, probe: EventProbe) -> None:
        """Makes the daemon unready while it shares its session or cannot get its own events."""
        self._set_obstacle("session", "session_shared", self._explain_shared_session(inbound.foreign_topic))
        self._set_obstacle("events", "events_blocked", self._explain_blocked_events(probe.blocked_shops))

    def _set_obstacle(self, part: str, alert_code: str, message: str | None) -> None:
        """Sets an obstacle, with one alert as it begins. A message of None clears it."""
        if message is None:
            self._health.clear(part)
        elif self._health.set_obstacle(part, message):
            self._notify(DaemonAlert(code=alert_code, message=message))

    def _explain_shared_session(self, foreign_topic: str | None) -> str | None:
        if self._unexplained_losses >= CONTESTED_AFTER:
            return (
                f"The connection to {self._config.mqtt.url} keeps ending, as it would if another client were called "
                f"{show(self._config.name)}. Events may be going to that one; stop it, or {_RENAME_ADVICE}"
            )
        return self._explain_foreign_events(foreign_topic) if foreign_topic else None

    def _explain_blocked_events(self, shops: list[str]) -> str | None:
        if not shops:
            return None
        topics = ", ".join(self._config.topics.below(shop, "events") for shop in shops)
        return f"The broker does not pass on what is sent to {topics}; let the daemon's account read that in its ACL"

    def _explain_foreign_events(self, topic: str) -> str:
        return (
            f"The session {show(self._config.name)} at {self._config.mqtt.url} holds events for another daemon, "
            f"on {show(topic)}. They are left there, and may hold up this daemon's own; {_RENAME_ADVICE}. "
            "If the other is gone or has been renamed, start this one once with `replan run --take-over`"
        )

    def _explain_loss(self, connection: MqttConnection) -> str:
        url = self._config.mqtt.url
        if not connection.ended.is_set():
            return f"{url} has stopped acknowledging messages; reconnecting"
        if connection.end_reason is None:
            return f"Lost {url}; reconnecting"
        return f"{url} has ended the connection ({connection.end_reason}); reconnecting"

    def _warn_of_expiry(self, seconds: int | None) -> None:
        if seconds is not None and not self._has_warned_of_expiry:
            self._has_warned_of_expiry = True
            log.warning("The broker keeps events for only %s while this daemon is away", span(seconds))

    def _report_broker_problem(self, problem: str) -> None:
        """Makes the daemon unready, and logs the problem unless it is a repeat or the daemon's own doing."""
        self._health.set_obstacle("broker", problem)
        if problem != self._last_broker_problem and not (self._has_hung_up or self._closing.is_set()):
            log.warning("%s", problem)
        self._last_broker_problem = problem
