"""Addresses are only parsed: no source here is ever opened."""

import traceback
from pathlib import Path

import pytest
from hypothesis import strategies as st

from edgevitals.errors import EdgeVitalsError
from edgevitals.sources import Source, find_source
from edgevitals.sources.addresses import safe_to_show, without_secrets
from edgevitals.sources.csi import SETTINGS
from tests.fuzz.harness import EXTREMES, damaged, target

SECRET = "hunter2"
marks = st.sampled_from([*"@:/?#&=;%[]\\ \n\0~!_", "://", " ! ", "%40", "gst:", "\udcff", "1"])
noise = st.lists(marks | st.characters(), max_size=3).map("".join)
# At both ends, so that showing a part of a password counts too.
passwords = noise.map(lambda middle: SECRET + middle + SECRET)
PLACES = [
    "admin:{}@cam.invalid:554/live",
    "me@work.invalid:{}@[2001:db8::1]/live?channel=1",
    "{}@cam.invalid",
    "cam.invalid/live?user=me&pwd={}",
    "cam.invalid/live?{}",
    "cam.invalid/live#access_token={}",
    "cam.invalid/user=me_password={}_channel=1",
    "me:{0}@cam.invalid/live;Secret={0}",
]
places = st.builds(str.format, st.sampled_from(PLACES), passwords) | st.just(f"admin:{SECRET}")
schemes = st.sampled_from(["rtsp://", "HTTPS://", " http://", "gst:rtsp://", "csi://", "rtmp://"])
mistyped = st.sampled_from(
    ["rtsp:/", "rtsp//", "rtsp:\\\\", "://", '"rtsp://', "<http://", "gst:rtspsrc location=rtsp://"]
)
rates = st.sampled_from([None, None, None, 30, "30", *EXTREMES])


def shown(source, fps=None):
    """All that a user could be shown."""
    try:
        found = find_source(source, fps)
    except EdgeVitalsError as error:
        return "".join(traceback.format_exception(error))
    assert isinstance(found, Source)
    return found.name


@target(60, start=schemes | mistyped, place=places)
def test_any_password_is_hidden(start, place):
    assert SECRET not in without_secrets(start + place) + safe_to_show(start + place)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rtsp:/me:hunter2@cam.invalid/live", "***@cam.invalid/live"),
        ("me:hunter2@cam.invalid:554/live", "***@cam.invalid:554/live"),
        ("rtsp://cam.invalid/password=hun@ter2", "rtsp://***"),
        ("rtsp://cam.invalid/live?hun@ter2", "rtsp://***"),
        ("rtsp:\\\\cam.invalid/live?hun@ter2", "***"),
        ("rtsp://cam.invalid/live#hunter2", "rtsp://cam.invalid/live#***"),
        ("rtsp://cam.invalid/live;secret=hunter2", "rtsp://cam.invalid/live;secret=***"),
        ("rtsp://me:hunter2", "rtsp://***"),  # as a shell leaves it after an & or a space
        ("rtsp://[2001:db8::1]:554/live", "rtsp://[2001:db8::1]:554/live"),
        ("clips/take #2 @home?.mp4", "clips/take #2 @home?.mp4"),
    ],
)
def test_what_is_shown(text, expected):
    assert safe_to_show(text) == expected


@target(40, start=schemes, place=places, fps=rates)
def test_any_address(start, place, fps):
    assert SECRET not in shown(start + place, fps)


numbers = st.sampled_from([*map(str, EXTREMES), "9" * 5000, "1_0", "\u0663", " 8", "", SECRET])
settings = st.builds(
    "{}={}".format, st.sampled_from([*SETTINGS, SECRET]), numbers | st.integers(0, 720).map(str)
)
queries = st.lists(settings, max_size=4).map("&".join)


@target(40, rest=queries.map("0?{}".format) | damaged("0?width=640&exposure_ms=9&gain=2", marks))
def test_any_csi_settings(rest):
    assert SECRET not in shown(f"csi://{rest}")


paths = st.sampled_from(["~me/a.mp4", "gst:a.mp4", "12", "a" * 300, "gst:" * 2000]).flatmap(
    lambda sample: damaged(sample, marks)
)
others = st.one_of(
    paths,
    paths.map(Path),
    st.builds(str.__add__, mistyped, places),
    st.builds(Path, st.builds(str.__add__, st.just("rtsp://"), places)),
)


@target(40, source=others)
def test_any_other_source(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    assert SECRET not in shown(source)


@pytest.mark.parametrize(
    "source",
    [
        *("a\0b", "~\0", "\ud800", "~no_such_user/a.mp4", "gst:" * 2000),
        *(f'"rtsp://me:{SECRET}@cam.invalid"', Path(f"rtsp://me:{SECRET}@cam.invalid")),
    ],
    ids=range(7),
)
def test_what_is_neither_a_path_nor_an_address_is_refused(source):
    with pytest.raises(EdgeVitalsError) as caught:
        find_source(source)
    assert SECRET not in str(caught.value)
