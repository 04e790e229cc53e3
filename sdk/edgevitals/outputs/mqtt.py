"""Readings to an MQTT broker. All that can block is on one thread, which nobody waits long for."""

import errno
import logging
import random
import secrets
import select
import socket
import ssl
import threading
import time
from collections import deque
from typing import Any, Literal, NamedTuple

from edgevitals.extras import require
from edgevitals.outputs.files import json_line
from edgevitals.outputs.mqtt_address import PASSWORD_VARIABLE, Address, parse_address
from edgevitals.reading import Reading
from edgevitals.sources.addresses import without_secrets

logger = logging.getLogger(__name__)

MAX_QUEUED = 10_000
KEEPALIVE_S = 15
FIRST_RETRY_S, LAST_RETRY_S = 0.5, 15.0
CLOSE_SILENCE_S, CLOSE_LIMIT_S = 1.0, 10.0
_MAX_IN_FLIGHT = 64
_POLL_S = 0.05

# An outage is reported once for each kind of cause, since each has another cure.
_Kind = Literal["network", "certificate", "login", "permission"]


class _Message(NamedTuple):
    payload: str
    unix_time_s: float


class _Outbox:
    """What the measuring thread and the network's share: the queue, and how things stand."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._lock = threading.Lock()
        self._queue: deque[_Message] = deque()
        self._is_dropping = False
        self._reported: set[_Kind] = set()
        self.written = self.delivered = 0
        self.cause = ""
        self.heard_at_s = time.monotonic()
        self.closing = threading.Event()
        self.is_abandoned = False

    def put(self, payload: str) -> None:
        with self._lock:
            self.written += 1
            self._queue.append(_Message(payload, time.time()))
        self._trim()

    def put_back(self, messages: list[_Message]) -> None:
        with self._lock:
            self._queue.extendleft(reversed(messages))
        self._trim()

    def take(self) -> _Message | None:
        with self._lock:
            if self._queue:
                return self._queue.popleft()
            self._is_dropping = False
            return None

    def _trim(self) -> None:
        with self._lock:
            was_dropping = self._is_dropping
            while len(self._queue) > MAX_QUEUED:
                self._queue.popleft()
                self._is_dropping = True
            is_news = self._is_dropping and not was_dropping
        if is_news:
            self.log(logging.WARNING, f"{MAX_QUEUED} readings are waiting. Dropping the oldest.")

    def succeeded(self) -> None:
        """Only a reading that is accepted ends an outage: some brokers connect, then hang up."""
        self.delivered += 1
        if self._reported:
            self._reported.clear()
            self.cause = ""
            self.log(logging.INFO, "readings are reaching the broker again.")

    def failed(self, kind: _Kind, cause: str) -> None:
        self.cause = cause
        if kind not in self._reported:
            self._reported.add(kind)
            self.log(logging.WARNING, f"{cause}. Measuring goes on, and so does trying.")

    def log(self, level: int, message: str) -> None:
        if not self.is_abandoned:
            logger.log(level, "%s: %s", self._name, message)


class _Outage(Exception):
    def __init__(self, kind: _Kind, cause: str) -> None:
        self.kind, self.cause = kind, cause


class _OldBroker(Exception):
    """It does not speak MQTT 5."""


class _Connection:
    """One try, with a client of its own, since paho's queue would drop the newest."""

    def __init__(self, address: Address, outbox: _Outbox, client_id: str, is_v5: bool) -> None:
        from paho.mqtt.client import Client, MQTTv5, MQTTv311
        from paho.mqtt.enums import CallbackAPIVersion

        self._address, self._outbox, self._is_v5 = address, outbox, is_v5
        self._status_topic = f"{address.topic}/status"
        self._in_flight: dict[int, _Message | None] = {}  # by message id; None is a status
        self._window = _MAX_IN_FLIGHT
        self._answer: Any = None
        self._is_status_refused = False
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTv5 if is_v5 else MQTTv311,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages = 0  # the window is ours
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        if address.user:
            client.username_pw_set(address.user, address.password)  # type: ignore[arg-type]
        if address.tls:
            client.tls_set_context(address.tls)

    def run(self) -> None:
        """Returns once the output is closed and everything is sent; else raises."""
        self._client.on_connect, self._client.on_publish = self._on_connect, self._on_publish
        try:
            self._connect()
            self._send_readings()
            # A clean disconnection cancels the will.
            self._send_status("offline")
            while self._in_flight:
                self._exchange()
            self._client.disconnect()
        finally:
            self._client.on_connect = self._client.on_publish = None  # no cycle left behind
            if connection := self._client.socket():
                connection.close()
            self._outbox.put_back([each for each in self._in_flight.values() if each])

    def _connect(self) -> None:
        try:
            self._client.connect(self._address.host, self._address.port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise _Outage(
                "certificate",
                f"the broker's certificate is not trusted ({error.verify_message.rstrip('.')}). "
                "Use the host name that is in it, and name its authority with ?cafile=FILE",
            ) from None
        except ssl.SSLError as error:
            raise _Outage(
                "certificate" if "CERTIFICATE" in str(error.reason) else "network",
                f"TLS failed ({error.reason}). Check the port, and any client certificate",
            ) from None
        except OSError as error:
            reason = error.strerror or "timed out"
            raise _Outage("network", f"the broker cannot be reached ({reason})") from None
        if isinstance(connection := self._client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while self._answer is None:
            self._exchange()

    def _send_readings(self) -> None:
        self._send_status("online")
        # Said twice, since the will of a run that lost power may come after our first word.
        repeat_at_s = time.monotonic() + 3 * KEEPALIVE_S
        while True:
            is_closing = self._outbox.closing.is_set()  # first, or a last reading could be missed
            if time.monotonic() > repeat_at_s and len(self._in_flight) < self._window:
                self._send_status("online")
                repeat_at_s = float("inf")
            while len(self._in_flight) < self._window and (message := self._outbox.take()):
                self._send(message)
            if is_closing and not self._in_flight:
                return
            self._exchange()

    def _send(self, message: _Message) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        # So that a reading which has waited out an outage does not pass for a fresh one.
        stamp = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        stamp.UserProperty = ("unix_time_s", f"{message.unix_time_s:.3f}")
        sent = self._client.publish(
            self._address.topic, message.payload, 1, properties=stamp if self._is_v5 else None
        )
        self._in_flight[sent.mid] = message

    def _send_status(self, word: str) -> None:
        self._in_flight[self._client.publish(self._status_topic, word, 1, retain=True).mid] = None

    def _exchange(self) -> None:
        client = self._client
        if (connection := client.socket()) and not self._outbox.is_abandoned:
            # select cannot see what TLS has already decrypted.
            is_ready = isinstance(connection, ssl.SSLSocket) and connection.pending()
            if not is_ready:
                writers = [connection] if client.want_write() else []
                select.select([connection], writers, [], _POLL_S)
            if not (client.loop_read() or client.loop_write() or client.loop_misc()):
                return
        if self._answer is None:
            raise _Outage(
                "network",
                "the broker did not accept the connection. "
                "Check the port, and whether it needs mqtts:// or a client certificate",
            )
        if not self._answer.is_failure:
            raise _Outage("network", "the connection to the broker was lost")
        if self._is_v5 and self._answer == "Unsupported protocol version":
            raise _OldBroker
        is_login = self._answer in ("Not authorized", "Bad user name or password")
        raise _Outage(
            "login" if is_login else "network",
            f"the broker refused the connection ({self._answer})"
            + (f". Check the user, and the password or {PASSWORD_VARIABLE}" if is_login else ""),
        )

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, answer: Any, limits: Any) -> None:
        self._answer = answer
        self._window = min(self._window, getattr(limits, "ReceiveMaximum", self._window))
        if not answer.is_failure:
            self._outbox.heard_at_s = time.monotonic()

    def _on_publish(self, _client: Any, _data: Any, message_id: int, answer: Any, _: Any) -> None:
        self._outbox.heard_at_s = time.monotonic()
        is_reading = self._in_flight.pop(message_id) is not None
        cure = "Check its access list"
        if is_reading and answer.is_failure:
            self._outbox.failed("permission", f"the broker refuses the readings ({answer}). {cure}")
        elif is_reading:
            self._outbox.succeeded()
        elif answer.is_failure and not self._is_status_refused:
            self._is_status_refused = True
            self._outbox.log(logging.WARNING, f"the broker refuses the status ({answer}). {cure}.")


class MqttPublisher:
    def __init__(self, target: str) -> None:
        self._address = parse_address(target)
        require("mqtt", "--output mqtt://", "paho")
        import paho.mqtt.client  # noqa: F401 (now, so that a short run does not wait for it to close)

        self.name = without_secrets(target)
        self._outbox = _Outbox(self.name)
        # A daemon, since nothing can interrupt the look-up of a name.
        self._thread = threading.Thread(target=self._serve, name="edgevitals-mqtt", daemon=True)
        self._thread.start()

    def write(self, reading: Reading) -> None:
        self._outbox.put(json_line(reading.to_dict()).rstrip())

    def close(self) -> None:
        """Waits while the broker answers. Raises OSError if it has not accepted every reading."""
        outbox = self._outbox
        if outbox.closing.is_set():
            return
        outbox.heard_at_s = began_s = time.monotonic()
        outbox.closing.set()
        while self._thread.is_alive():
            end_s = min(outbox.heard_at_s + CLOSE_SILENCE_S, began_s + CLOSE_LIMIT_S)
            if (left_s := end_s - time.monotonic()) <= 0:
                break
            self._thread.join(left_s)
        outbox.is_abandoned = True
        if lost := outbox.written - outbox.delivered:
            is_silent = self._thread.is_alive() and not outbox.cause
            cause = "the broker did not answer in time" if is_silent else outbox.cause
            count = f"{lost} of {outbox.written} readings {'was' if lost == 1 else 'were'} lost"
            raise OSError(errno.EIO, f"{count}: {cause}" if cause else count)

    def _serve(self) -> None:
        outbox = self._outbox
        # The same for every try, so that the broker replaces a connection that has died unseen.
        client_id = f"edgevitals{secrets.token_hex(6)}"
        is_v5 = True  # only MQTT 5 says that a message was refused
        retry_s = FIRST_RETRY_S
        while not outbox.is_abandoned:
            is_last_try, delivered = outbox.closing.is_set(), outbox.delivered
            try:
                _Connection(self._address, outbox, client_id, is_v5).run()
                return
            except _OldBroker:
                is_v5 = False
                continue
            except _Outage as outage:
                if not outbox.is_abandoned:
                    outbox.failed(outage.kind, outage.cause)
            except Exception as error:  # paho raises all sorts when the peer is not a broker
                outbox.failed("network", f"the connection failed ({type(error).__name__})")
            if is_last_try:
                return
            if outbox.delivered > delivered:
                retry_s = FIRST_RETRY_S
            # Uneven, so that many devices do not come back at once.
            outbox.closing.wait(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, LAST_RETRY_S)
