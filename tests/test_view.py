"""The live view: its server, and its page in headless Chromium."""

import http.client
import itertools
import json
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from edgevitals import EdgeVitalsError, LiveView, Monitor, UsageError, extras
from tests.commands import COMMAND
from tests.kernels.targets import require
from tests.videos import frames, push

TOKEN = "a-token_of-20-letters"


def get(url, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=30)
    with closing(connection):
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


@pytest.fixture
def view():
    with LiveView(port=0) as opened:
        yield opened


@contextmanager
def measuring(view, **options):
    """Quickly until there is a rate, and then at a camera's pace."""
    is_over = threading.Event()

    def feed():
        with Monitor(view=view, **options) as monitor:
            for pixels, time_s in frames(duration_s=600):
                monitor.process(pixels, time_s)
                if is_over.wait(1 / 30 * (time_s > 10)):
                    return

    (thread := threading.Thread(target=feed)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


@pytest.fixture(scope="module")
def browser():
    require("chromium", "chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for argument in ("headless", "no-sandbox", "disable-background-networking"):
        options.add_argument(f"--{argument}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def wait_for(browser, expression):
    return WebDriverWait(browser, 60, 0.1).until(lambda _: value_of(browser, expression))


def value_of(browser, expression):
    return browser.execute_script(f"return {expression}")


def has_colour(canvas, is_wanted):
    pixels = f"byId('{canvas}').getContext('2d').getImageData(0, 0, 999, 999).data"
    return f"{pixels}.some((r, i, p) => i % 4 == 0 && (g = p[i + 1], b = p[i + 2], {is_wanted}))"


@pytest.mark.xdist_group("browser")
def test_the_page_shows_what_is_measured_and_then_that_it_is_over(browser, view):
    view.show({"<b>Blinks</b>": 12, "PERCLOS": None}, alerts=["<img src=x onerror=alert(1)>"])
    with measuring(view):
        browser.get(view.url)
        assert wait_for(browser, "Number(byId('heart').textContent)") == pytest.approx(72, abs=2)
        wait_for(browser, "byId('video').dataset.shows == 'skin'")
        assert value_of(browser, has_colour("video", "g > r + 90"))
        wait_for(browser, has_colour("wave", "r > 240 && g < 130"))
        wait_for(browser, has_colour("heart-trend", "r > 240 && g < 130"))
        wave = "byId('wave').toDataURL()"
        wait_for(browser, f"{wave} != '{value_of(browser, wave)}'")

        text = value_of(browser, "document.body.innerText")
        assert "<img src=x onerror=alert(1)>" in text
        assert "<b>Blinks</b>\n12\nPERCLOS\nunknown" in text
        loaded = value_of(browser, "performance.getEntriesByType('resource').map(e => e.name)")
        assert {urlsplit(each).netloc for each in loaded} == {urlsplit(view.url).netloc}
        assert browser.get_log("browser") == []

        phone = {"width": 340, "height": 700, "deviceScaleFactor": 2, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        assert value_of(browser, "document.documentElement.scrollWidth") == 340
        view.show({}, face_id=2)
        wait_for(browser, "byId('heart').className == 'unknown'")
        browser.find_element("css selector", "#faces button").click()
        wait_for(browser, "byId('whose').textContent.endsWith('face 1')")
        view.close()
        wait_for(browser, "byId('link').textContent == 'no connection'")
    assert value_of(browser, "byId('heart').className") == "unknown"


@pytest.mark.xdist_group("browser")
def test_a_networks_attention_is_drawn_for_a_viewer_with_the_token(browser):
    with LiveView(port=0, token=TOKEN) as view, measuring(view, method="deepphys"):
        browser.get(view.url.replace("YOUR_TOKEN", TOKEN))
        assert wait_for(browser, "byId('video').dataset.shows == 'attention'")


@pytest.mark.parametrize("path", ["/", "/state", "/picture"])
def test_another_sites_name_is_refused(view, path):
    assert view.url.startswith("http://127.0.0.1:")
    for host in ("evil.example", "127.0.0.1.evil.example", "localhost@evil.example", "", "[::]"):
        assert get(view.url, path, Host=host)[0] == 403
    for host in ("localhost:9000", "127.0.0.1", "[::1]:80"):
        assert get(view.url, Host=host)[0] == 200


def test_any_other_address_needs_a_token(monkeypatch):
    # So that the test need not listen beyond loopback.
    monkeypatch.setattr("edgevitals.outputs.view.server.is_loopback", lambda _: False)
    with LiveView(port=0) as view, LiveView(port=0) as other:
        query, wrong = (urlsplit(each.url).query for each in (view, other))
        assert get(view.url, f"/?{query}", Host="kiosk.example")[0] == 200
        for path, given in itertools.product(("", "state", "picture"), ("", wrong, "token=%ff")):
            assert get(view.url, f"/{path}?{given}")[0] == 403


def test_a_token_from_the_environment_is_needed_and_not_shown(monkeypatch):
    monkeypatch.setenv("EDGEVITALS_VIEW_TOKEN", TOKEN)
    with LiveView(port=0) as view:
        assert TOKEN not in view.url
        assert [get(view.url, each)[0] for each in ("/", f"/?token={TOKEN}")] == [403, 200]


def test_mistakes(view, monkeypatch):
    for options, message in [
        ({"token": "short"}, "16 or more"),
        ({"port": 70000}, "0 to 65535"),
        ({"host": ""}, "give an address"),
        ({"port": urlsplit(view.url).port}, "already in use"),
    ]:
        with pytest.raises(UsageError, match=message):
            LiveView(**options)
    with pytest.raises(UsageError, match="give a LiveView"):
        Monitor(view=True)
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    with pytest.raises(EdgeVitalsError, match=r"edgevitals\[view\]"):
        LiveView()


def test_no_pixel_is_copied_for_nobody_and_few_for_a_viewer_who_does_not_read(view):
    expected = push(frames(duration_s=8.1), view=view)
    assert view._board.snapshot is None
    snapshots = set()
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        stuck.connect(("127.0.0.1", urlsplit(view.url).port))
        stuck.sendall(b"GET /picture HTTP/1.1\r\nHost: localhost\r\n\r\n")

        def note(_):
            snapshots.add(view._board.snapshot and view._board.snapshot.taken_at_s)

        assert get(view.url)[0] == 200
        assert push(frames(duration_s=8.1), view=view, on_frame=note) == expected
    assert len(snapshots - {None}) == 1
    assert json.loads(get(view.url, "/state")[1])["faces"][0]["status"] == "ok"


def test_the_command_serves_until_sigterm(clip):
    command = [*COMMAND, "run", clip, "--view", "--view-port", "0", "--json"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        url = process.stderr.readline().split()[-1]
        assert json.loads(process.stdout.readline())["time_s"] == 1
        assert json.loads(get(url, "/state")[1])["source"] == str(clip)
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 0
