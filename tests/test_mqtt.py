"""The MQTT output, against a real Mosquitto on loopback."""

import getpass
import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from contextlib import ExitStack, closing, suppress

import pytest

from edgevitals import EdgeVitalsError, Reading, UsageError
from edgevitals.outputs import mqtt, open_output
from tests.commands import edgevitals, objects

paho = pytest.importorskip("paho.mqtt.client")

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
PASSWORD, ENCODED = "hunter2/@:%#? é", "hunter2%2F%40%3A%25%23%3F%20%C3%A9"


def wait_until(condition):
    deadline_s = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.01)


def write(output, seconds):
    for time_s in seconds:
        output.write(Reading(time_s=float(time_s), status="no_face"))


def logged(caplog, level):
    return [each.getMessage() for each in caplog.records if each.levelno == level]


class Broker:
    """The output's port has the settings under test. The watcher's is open, and comes first."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self.process = folder, stack, None
        with socket.socket() as one, socket.socket() as other:
            one.bind(("127.0.0.1", 0))
            other.bind(("127.0.0.1", 0))
            self.port, self._open_port = one.getsockname()[1], other.getsockname()[1]
        self.place = f"127.0.0.1:{self.port}"
        self.address = f"mqtt://{self.place}/lab/a"

    def start(self, *settings):
        lines = [
            f"user {getpass.getuser()}",
            "per_listener_settings true",
            "max_queued_messages 10000",
            f"persistence true\npersistence_location {self.folder}/",
            f"listener {self._open_port} 127.0.0.1\nallow_anonymous true",
            f"listener {self.port} 127.0.0.1",
            *(settings or ["allow_anonymous true"]),
        ]
        (config := self.folder / "mosquitto.conf").write_text("\n".join([*lines, ""]))
        self.process = subprocess.Popen([MOSQUITTO, "-c", config], stderr=subprocess.DEVNULL)
        self._stack.callback(self.process.wait)
        self._stack.callback(self.process.kill)
        wait_until(self._is_listening)

    def _is_listening(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def watch(self, client_id=""):
        """With an id, the broker keeps its messages for it, even across a restart."""
        return self._stack.enter_context(closing(Watcher(self._open_port, client_id)))

    def with_password(self):
        (path := self.folder / "passwords").touch()
        subprocess.run(["mosquitto_passwd", "-b", path, "me@lab", PASSWORD], check=True)
        return f"password_file {path}"


class Watcher:
    def __init__(self, port, client_id):
        self.messages = messages = []
        subscribed = threading.Event()
        self._client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id
        )
        client.on_message = lambda _, __, message: messages.append(message)
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", port)
        client.subscribe("#", qos=2)
        client.loop_start()
        wait_until(subscribed.is_set)

    def close(self):
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
            self._client = None

    def readings(self):
        return [json.loads(each.payload) for each in self.messages if each.topic == "lab/a"]

    def seconds(self):
        return [each["time_s"] for each in self.readings()]

    def statuses(self):
        return [each.payload.decode() for each in self.messages if each.topic == "lab/a/status"]

    def wait_for(self, status):
        wait_until(lambda: self.statuses()[-1:] == [status])


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch, caplog):
    monkeypatch.setattr(mqtt, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(mqtt, "LAST_RETRY_S", 0.04)
    monkeypatch.setattr(mqtt, "CLOSE_SILENCE_S", 10)  # a busy machine is not a dead broker
    monkeypatch.delenv(mqtt.PASSWORD_VARIABLE, raising=False)
    caplog.set_level(logging.INFO, "edgevitals")
    yield
    assert "hunter2" not in "".join(each.getMessage() for each in caplog.get_records("call"))


@pytest.fixture
def tries(monkeypatch):
    """Grows with each try at connecting."""
    made, connect = [], mqtt._Connection._connect
    monkeypatch.setattr(mqtt._Connection, "_connect", lambda c: (made.append(1), connect(c)))
    return made


@pytest.fixture
def broker(tmp_path):
    if not MOSQUITTO:
        pytest.skip("needs mosquitto")
    with ExitStack() as stack:
        yield Broker(tmp_path, stack)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    folder = tmp_path_factory.mktemp("keys")

    def make(name, options=""):
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={name} -keyout {name}.key -out {name}.pem {options}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    make("ca", "-addext keyUsage=keyCertSign")
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    make("broker", f"{signed} -addext subjectAltName=IP:127.0.0.1")
    make("other", f"{signed} -addext subjectAltName=DNS:other.example")
    lock = "openssl pkey -in other.key -out locked.key -aes128 -passout pass:word"
    subprocess.run(lock.split(), cwd=folder, check=True)
    return folder


def with_tls(keys, name="broker"):
    files = f"cafile {keys}/ca.pem\ncertfile {keys}/{name}.pem\nkeyfile {keys}/{name}.key"
    return f"allow_anonymous true\n{files}"


def test_a_burst_arrives_whole_and_only_the_status_is_retained(broker, caplog):
    broker.start()
    watcher = broker.watch()
    with closing(open_output(broker.address, False)) as output:
        write(output, range(2000))
    watcher.wait_for("offline")
    assert watcher.seconds() == list(range(2000))
    assert watcher.statuses() == ["online", "offline"]
    assert {each.qos for each in watcher.messages} == {1}
    assert not caplog.records
    late = broker.watch()
    late.wait_for("offline")
    assert [each.retain for each in late.messages] == [True]


def test_a_reading_that_waited_says_when_it_was_made(broker):
    messages = []
    with closing(open_output(broker.address, False)) as output:
        broker.start()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.on_message = client.on_subscribe = lambda _, __, message, *___: messages.append(
            message
        )
        client.connect("127.0.0.1", broker.port)
        client.subscribe("lab/a")
        wait_until(lambda: client.loop(0.01) or messages)
        before_s = time.time()
        write(output, [1])
        after_s = time.time()
        wait_until(lambda: client.loop(0.01) or messages[1:])
        client.disconnect()
    stamp_s = float(dict(messages[1].properties.UserProperty)["unix_time_s"])
    assert before_s - 0.001 <= stamp_s <= after_s + 0.001


def test_the_will_says_offline_after_a_kill(broker):
    broker.start()
    program = (
        "import sys; from edgevitals.outputs import open_output;"
        "output = open_output(sys.argv[1], False); input()"
    )
    command = [sys.executable, "-c", program, broker.address]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        broker.watch().wait_for("online")
        (watcher := broker.watch()).wait_for("online")  # retained
        process.kill()
    watcher.wait_for("offline")
    broker.watch().wait_for("offline")


def test_nothing_is_lost_to_a_late_start_or_a_restart(broker, caplog, tries):
    broker.start()
    broker.watch("keeper").close()
    broker.stop()
    with closing(open_output(broker.address, False)) as output:
        for outage in (1, 2):
            tries.clear()
            wait_until(lambda: len(tries) > 3)
            write(output, range(10 * outage, 10 * outage + 10))
            assert len(logged(caplog, logging.WARNING)) == outage
            broker.start()
            wait_until(lambda n=outage: len(logged(caplog, logging.INFO)) == n)
            if outage == 1:
                broker.stop()
    watcher = broker.watch("keeper")
    wait_until(lambda: 29 in watcher.seconds())
    assert list(dict.fromkeys(watcher.seconds())) == list(range(10, 30))


def test_a_full_queue_drops_the_oldest_and_counts_them(broker, caplog, monkeypatch):
    monkeypatch.setattr(mqtt, "MAX_QUEUED", 5)
    broker.start()
    broker.watch("keeper").close()
    broker.stop()
    output = open_output(broker.address, False)
    write(output, range(12))
    broker.start()
    with pytest.raises(OSError, match="7 of 12 readings were lost"):
        output.close()
    watcher = broker.watch("keeper")
    wait_until(lambda: 11 in watcher.seconds())
    assert watcher.seconds() == [7, 8, 9, 10, 11]
    assert caplog.text.count("Dropping the oldest") == 1


def test_retries_back_off_to_a_limit(broker, monkeypatch):
    waits_s = []

    class Unhurried(mqtt._Outbox):
        def __init__(self, name):
            super().__init__(name)
            self.closing.wait = waits_s.append

    monkeypatch.setattr(mqtt, "_Outbox", Unhurried)
    monkeypatch.setattr(mqtt.random, "uniform", max)
    with closing(open_output(broker.address, False)):
        wait_until(lambda: len(waits_s) > 4)
    assert waits_s[:4] == [0.01, 0.02, 0.04, 0.04]


def test_a_frozen_broker_is_noticed_and_unconfirmed_readings_are_sent_again(
    broker, caplog, monkeypatch
):
    monkeypatch.setattr(mqtt, "KEEPALIVE_S", 1)
    broker.start()
    watcher = broker.watch()
    with closing(open_output(broker.address, False)) as output:
        watcher.wait_for("online")
        broker.process.send_signal(signal.SIGSTOP)
        write(output, range(100))
        wait_until(lambda: "was lost" in caplog.text)
        broker.process.send_signal(signal.SIGCONT)
        wait_until(lambda: set(watcher.seconds()) == set(range(100)))
        # As the will of an earlier run would.
        watcher._client.publish("lab/a/status", "offline", retain=True)
        watcher.wait_for("offline")
        watcher.wait_for("online")


def test_close_gives_up_on_a_frozen_broker(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "CLOSE_SILENCE_S", 0.1)
    broker.start()
    output = open_output(broker.address, False)
    broker.watch().wait_for("online")
    broker.process.send_signal(signal.SIGSTOP)
    write(output, range(3))
    with pytest.raises(OSError, match="3 of 3 readings were lost: the broker did not answer"):
        output.close()
    output.close()
    wait_until(lambda: not output._thread.is_alive())


def test_neither_write_nor_close_waits_for_a_look_up(monkeypatch):
    monkeypatch.setattr(mqtt, "CLOSE_SILENCE_S", 0.1)
    asked, released = threading.Event(), threading.Event()

    def hang(*_):
        asked.set()
        released.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    output = open_output("mqtt://broker.invalid/a", False)
    wait_until(asked.is_set)
    write(output, [1])
    with pytest.raises(OSError, match="1 of 1 readings was lost"):
        output.close()
    assert output._thread.daemon
    released.set()
    output._thread.join()


@pytest.mark.parametrize(
    ("login", "variable"), [(f"me%40lab:{ENCODED}", "unused"), ("me%40lab", PASSWORD)]
)
def test_the_password_comes_from_the_address_or_the_environment(
    broker, monkeypatch, login, variable
):
    monkeypatch.setenv(mqtt.PASSWORD_VARIABLE, variable)
    broker.start(broker.with_password())
    watcher = broker.watch()
    with closing(open_output(f"mqtt://{login}@{broker.place}/lab/a", False)) as output:
        write(output, [1])
    assert output.name == f"mqtt://***@{broker.place}/lab/a"
    wait_until(lambda: watcher.seconds() == [1])


def assert_refused(address, words, caplog, tries):
    output = open_output(address, False)
    write(output, range(3))
    wait_until(lambda: len(tries) > 3)
    with pytest.raises(OSError, match="3 of 3 readings were lost") as caught:
        output.close()
    assert "hunter2" not in caught.value.strerror
    [warning] = logged(caplog, logging.WARNING)
    assert words in warning


def test_a_wrong_password_is_reported_once(broker, caplog, tries):
    broker.start(broker.with_password())
    assert_refused(f"mqtt://me%40lab:hunter2@{broker.place}/a", "Check the user", caplog, tries)


def test_readings_that_the_access_list_forbids_count_as_lost(broker, caplog):
    (rules := broker.folder / "rules").write_text("topic lab/a/status\n")
    broker.start("allow_anonymous true", f"acl_file {rules}")
    output = open_output(broker.address, False)
    write(output, range(3))
    with pytest.raises(OSError, match=r"3 of 3 .* access list"):
        output.close()
    assert len(logged(caplog, logging.WARNING)) == 1


def test_tls_with_a_client_certificate(broker, keys):
    broker.start(with_tls(keys), "require_certificate true")
    watcher = broker.watch()
    files = f"cafile={keys}/ca.pem&certfile={keys}/other.pem&keyfile={keys}/other.key"
    with closing(open_output(f"mqtts://{broker.place}/lab/a?{files}", False)) as output:
        write(output, range(200))
    watcher.wait_for("offline")
    assert watcher.seconds() == list(range(200))


@pytest.mark.parametrize(
    ("name", "setting", "address", "words"),
    [
        ("broker", "", "mqtts://{}/a", "certificate is not trusted"),
        ("other", "", "mqtts://{}/a?cafile={}/ca.pem", "mismatch"),
        ("broker", "require_certificate true", "mqtts://{}/a?cafile={}/ca.pem", "client cert"),
        ("broker", "", "mqtt://{}/a", "mqtts://"),
    ],
)
def test_tls_failures_are_reported_once(broker, keys, caplog, tries, name, setting, address, words):
    broker.start(with_tls(keys, name), setting)
    assert_refused(address.format(broker.place, keys), words, caplog, tries)


def test_a_broker_without_mqtt_5_gets_3_1_1(caplog):
    """Mosquitto cannot be made to refuse version 5, so this one is a stand-in."""
    levels = []

    def serve(server):
        for _ in range(2):
            with server.accept()[0] as peer, peer.makefile("rb") as stream, suppress(OSError):
                while kind := stream.read(1):
                    size = stream.read(1)[0]
                    body = stream.read(size if size < 128 else size + 128 * (stream.read(1)[0] - 1))
                    if kind == b"\x10":
                        levels.append(body[6])
                        peer.sendall(b"\x20\x02\x00" + bytes([body[6] != 4]))
                    elif kind[0] >> 4 == 3:
                        peer.sendall(b"\x40\x02" + body[2 + body[1] :][:2])

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=serve, args=[server], daemon=True)).start()
        address = f"mqtt://127.0.0.1:{server.getsockname()[1]}/a"
        with closing(open_output(address, False)) as output:
            write(output, range(3))
        thread.join(20)
    assert levels == [5, 4]
    assert not caplog.records


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("mqtt://host.example/a/b%20c", ("host.example", 1883, "a/b c", None, None)),
        ("MQTTS://me:p@s#s@[::1]/a", ("::1", 8883, "a", "me", b"p@s#s")),
        ("mqtt://me@host:12/a%40b", ("host", 12, "a@b", "me", None)),
    ],
)
def test_addresses(target, expected):
    address = mqtt.parse_address(target)
    assert (address.host, address.port, address.topic, address.user, address.password) == expected


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("mqtt://me:hunter2@host", "needs a topic"),
        ("mqtt://me:hunter2@host//", "needs a topic"),
        ("mqtt://me:hunter2@/a", "needs a host"),
        ("mqtt://me:hunter2@[::1/a", "needs a host"),
        ("mqtt://me:hunter2/a", "needs a port"),
        ("mqtt://host:65536/a", "needs a port"),
        ("mqtt://me:12/hunter2@host/a", "%2F"),
        ("mqtt://me:hunter2?@host/a", "%3F"),
        ("mqtt://:hunter2@host/a", "no user"),
        ("mqtt://host/a/#", "wildcard"),
        ("mqtt://host/a/%2B/b", "wildcard"),
        ("mqtt://host/$SYS/a", "reserve"),
        ("mqtt://host/a%00", "not printable"),
        ("mqtt://host/a%ff", "UTF-8"),
        ("mqtt://host/a?cafile={}/ca.pem", "mqtts://"),
        ("mqtts://host/a?password=hunter2", "takes only cafile"),
        ("mqtts://host/a?cafile={}/absent", "No such file"),
        ("mqtts://host/a?cafile={}/ca.key", "no certificate"),
        ("mqtts://host/a?keyfile={}/ca.key", "no certfile"),
        ("mqtts://host/a?certfile={0}/other.pem&keyfile={0}/ca.key", "its own key"),
        ("mqtts://host/a?certfile={0}/other.pem&keyfile={0}/locked.key", "not encrypted"),
        ("mqtt:/me:hunter2@host/a", "starts with mqtt://"),
        ("amqp://me:hunter2@host/a.csv", "amqp://"),
    ],
)
def test_a_malformed_address_is_refused_without_its_password(keys, monkeypatch, target, words):
    monkeypatch.setattr(mqtt.MqttPublisher, "_serve", lambda _: None)  # even if one got through
    with pytest.raises(UsageError, match=words) as caught:
        open_output(target.format(keys), False)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho", None)
    with pytest.raises(EdgeVitalsError, match=r"pip install 'edgevitals\[mqtt\]'"):
        open_output("mqtt://broker.invalid/a", False)


def test_the_command_publishes_every_reading_though_another_output_fails(broker, clip):
    broker.start(broker.with_password())
    watcher = broker.watch()
    result = edgevitals(
        *("run", clip, "--json", "--method", "pos"),
        *("--output", f"mqtt://me%40lab:{ENCODED}@{broker.place}/lab/a"),
        *("--output", f"mqtt://me%40lab:hunter2@{broker.place}/lab/b"),
    )
    watcher.wait_for("offline")
    assert watcher.readings() == objects(result.stdout)
    assert len(watcher.readings()) == 12
    assert result.returncode == 1
    assert "12 of 12 readings were lost" in result.stderr
    assert "hunter2" not in result.stderr
    assert "Traceback" not in result.stderr
