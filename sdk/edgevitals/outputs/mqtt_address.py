"""An MQTT address, read and checked."""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes

from edgevitals.errors import UsageError

PASSWORD_VARIABLE = "EDGEVITALS_MQTT_PASSWORD"
_MAX_FIELD_BYTES = 65_535
_TLS_FILES = ("cafile", "certfile", "keyfile")


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    topic: str
    user: str | None = field(repr=False)
    password: bytes | None = field(repr=False)
    tls: ssl.SSLContext | None


def _malformed(problem: str) -> UsageError:
    # No part of the address is repeated: in a malformed one, any part may be the password.
    return UsageError(f"--output: the MQTT address {problem}.")


def parse_address(target: str) -> Address:
    scheme, _, rest = target.partition("://")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    if "@" in path + query:
        raise _malformed(
            "has an @ after a / or ?. In a password write / as %2F and ? as %3F; "
            "in a topic or a file's name write @ as %40"
        )
    login, _, place = authority.rpartition("@")
    is_tls = scheme.lower() == "mqtts"
    if query and not is_tls:
        raise _malformed("takes options only with TLS. Start it with mqtts://")
    host, port = _host_and_port(place, 8883 if is_tls else 1883)
    return Address(host, port, _topic(path), *_credentials(login), _tls(query) if is_tls else None)


def _host_and_port(place: str, default_port: int) -> tuple[str, int]:
    label = r"[\w-]{1,63}"
    match = re.fullmatch(rf"(?:\[([0-9A-Fa-f:.]+)\]|((?:{label}\.)*{label}\.?))(?::(.*))?", place)
    if not match:
        raise _malformed("needs a host, as in mqtt://host/topic or mqtt://[::1]/topic")
    port = str(default_port) if match[3] is None else match[3]
    if not (re.fullmatch(r"[0-9]{1,5}", port) and 0 < int(port) < 65_536):
        raise _malformed("needs a port from 1 to 65535, as in mqtt://user:password@host:1883/topic")
    return match[1] or match[2], int(port)


def _text(encoded: str, what: str) -> str:
    try:
        text = unquote(encoded, errors="strict")
    except UnicodeDecodeError:
        raise _malformed(f"has a {what} that is not UTF-8. Write % as %25") from None
    if not text.isprintable() or len(f"{text}/status".encode()) > _MAX_FIELD_BYTES:
        raise _malformed(f"has a {what} that is too long or is not printable. Choose another")
    return text


def _topic(path: str) -> str:
    topic = _text(path, "topic")
    if not topic.strip("/"):
        raise _malformed("needs a topic, as in mqtt://host/topic")
    if "+" in topic or "#" in topic:
        raise _malformed("has a wildcard, + or #, in its topic. Name one topic")
    if topic.startswith("$"):
        raise _malformed("has a topic that starts with $, which brokers reserve. Choose another")
    return topic


def _credentials(login: str) -> tuple[str | None, bytes | None]:
    user, _, typed = login.partition(":")
    if not user:
        if typed:
            raise _malformed("has a password and no user. Write mqtt://user:password@host/topic")
        return None, None
    password = unquote_to_bytes(os.fsencode(typed))
    password = password or os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))
    if len(password) > _MAX_FIELD_BYTES:
        raise _malformed(f"has a password of over {_MAX_FIELD_BYTES} bytes. Choose another")
    return _text(user, "user"), password or None


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho would leave it to the garbage collector
            raise


def _tls(query: str) -> ssl.SSLContext:
    files: dict[str, Path] = {}
    for option in query.split("&") if query else ():
        name, _, value = option.partition("=")
        if name not in _TLS_FILES or name in files or not value:
            raise _malformed("takes only cafile=FILE, certfile=FILE and keyfile=FILE, once each")
        files[name] = Path(os.path.expanduser(_text(value, name)))  # noqa: PTH111 (never raises)
        try:
            files[name].open("rb").close()
        except OSError as error:
            raise _malformed(f"has a {name} that cannot be read: {error.strerror}") from None
    if "keyfile" in files and "certfile" not in files:
        raise _malformed("has a keyfile and no certfile. Give both")
    try:
        context = ssl.create_default_context(cafile=files.get("cafile"))
    except OSError:
        raise _malformed("has a cafile with no certificate in it. Give a PEM file") from None
    if "certfile" in files:
        try:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(files["certfile"], files.get("keyfile"), password="")
        except OSError:
            raise _malformed(
                "has a certfile and keyfile that cannot be used. "
                "Give a PEM certificate and its own key, not encrypted"
            ) from None
    context.sslsocket_class = _TlsSocket
    return context
