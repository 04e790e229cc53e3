"""A damaged reference gives a waveform, or an error that names the file, in little memory."""

import io
import json
import re
import tracemalloc
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.extra import numpy as numpy_st
from scipy.io import savemat
from scipy.sparse import csc_matrix

from edgevitals import _kernels
from edgevitals.errors import EdgeVitalsError
from edgevitals.evaluation.layouts import find_clips
from edgevitals.tables import read_table
from tests.fuzz.harness import altered, damaged, target, wild_bytes

MOST_BYTES = 200e6
TIME_S = np.arange(24) / 30
PPG = np.round(100 + 20 * np.sin(9 * TIME_S), 2)
VIDEO = np.linspace(0, 1, 96, dtype="f4").reshape(2, 4, 4, 3)


def rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def cells(*values):
    array = np.empty(len(values), object)
    for index, value in enumerate(values):
        array[index] = value
    return array


def as_matlab(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]  # without the date


def as_hdf5(variables):
    with h5py.File(file := io.BytesIO(), "w") as hdf5:
        for name, value in variables.items():
            hdf5[name] = value
    return file.getvalue()


TEXTS = {
    "a.ref.csv": "time_s,ppg,resp\n" + rows("{:.3f},{},{}", TIME_S, PPG, PPG[::-1]),
    "gtdump.xmp": rows("{:.0f},75,98,{:.0f}", 1000 * TIME_S, PPG),
    "ground_truth.txt": rows(" {:.4e}" * 24, *np.transpose([PPG, PPG, TIME_S])),
    "bvp_s1_T1.csv": rows("{}", PPG),
    "db.csv": "patient_id,camera,video,meta,ppg_sync\n7,USB,video/m.avi,meta/m.txt,sync/m.txt\n",
    "meta/m.txt": rows("{}  2023-11-13 23:59:{:09.6f}", range(24), TIME_S),
    "sync/m.txt": rows("{} 0.004", PPG),
}
JSONS = {
    "a.meta.json": {"format": 1, "person": "p7", "tags": {"room": 2}, "has_pulse": True},
    "01-01.json": {
        "/FullPackage": [
            {"Timestamp": 1392643993642815000 + i * 33_000_000, "Value": {"waveform": value}}
            for i, value in enumerate(PPG[:5])
        ]
    },
}
MATRICES = {
    "p1_0.mat": {"GT_ppg": PPG, "light": "LED-low", "skin_color": 5, "video": VIDEO},
    "PulseOX/pulseOx.mat": {"pulseOxRecord": cells(*PPG[:5]), "pulseOxTime": TIME_S[:5]},
    "P000001.mat": {"d_ppg": PPG, "d_br": PPG, "Xsub": VIDEO.T},
    "data.hdf5": {"pulse": PPG, "time": TIME_S, "respiration": PPG},
}
WRITERS = dict(zip(MATRICES, [as_matlab, as_matlab, as_hdf5, as_hdf5], strict=True))
SAMPLES = {
    **{name: text.encode() for name, text in TEXTS.items()},
    **{name: json.dumps(value).encode() for name, value in JSONS.items()},
    **{name: WRITERS[name](variables) for name, variables in MATRICES.items()},
}
MCD = ["video/m.avi", "db.csv", "meta/m.txt", "sync/m.txt"]
BESIDE = {
    "a.ref.csv": ["a.avi"],
    "a.meta.json": ["a.avi", "a.ref.csv"],
    "gtdump.xmp": ["vid.avi"],
    "ground_truth.txt": ["vid.avi"],
    "bvp_s1_T1.csv": ["vid_s1_T1.avi"],
    "01-01.json": ["01-01.avi"],
    "PulseOX/pulseOx.mat": ["NIR.avi"],
    "data.hdf5": ["data.avi"],
    **dict.fromkeys(MCD, MCD),
}


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()


def problems(folder, name, content):
    """Does what ``evaluate`` does with this file, short of decoding a video."""
    for each in [*BESIDE.get(name, []), name]:
        (folder / each).parent.mkdir(exist_ok=True)
        (folder / each).write_bytes(content if each == name else SAMPLES.get(each, b"video"))
    found = []
    with little_memory():
        data = find_clips(folder)
        for clip in data.clips:
            json.dumps(clip.all_tags, ensure_ascii=False).encode()  # reports print them
            try:
                clip.check_reference()
                source = clip.source()
                if clip.video.suffix == ".mat":
                    list(source.frames(None))
                for frame_times_s in (TIME_S, TIME_S[:20]):
                    reference = clip.reference(len(frame_times_s))
                    assert np.isfinite(reference.on_ticks(frame_times_s)).all()
                    assert np.isfinite(reference.breathing_on_ticks(frame_times_s) or 0).all()
            except EdgeVitalsError as error:
                found.append(str(error))
    found += [reason for reason in data.failures.values() if "has no reference" not in reason]
    for message in found:
        # An index may name any other file, which is then the one at fault.
        assert str(folder / name) in message or name == "db.csv"
        assert not message.startswith(f"{folder} cannot be read")  # the net for any exception
    return found


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_are_sound(tmp_path, name):
    assert problems(tmp_path, name, SAMPLES[name]) == []


WORDS = [
    *'\n\r\t ,;|"#.-e\0\x1a\x85\u2212\ufeff\u0663\u00b2/\\~',
    *(
        "nan",
        "inf",
        "N/A",
        "1e308",
        "-1e308",
        "1e-320",
        "1e999",
        "0",
        "99",
        "1,002",
        "time_s",
        "..",
    ),
]
words = st.sampled_from(WORDS)
# Long runs show up patterns that backtrack, and limits in the standard library.
runs = st.builds(str.__mul__, st.sampled_from('1 ,"[a\t'), st.sampled_from([400, 5000, 140_000]))


@st.composite
def retyped(draw, text):
    """With some numbers replaced."""
    parts = re.split(r"(\d[\d.e+]*)", text)
    for _ in range(draw(st.integers(1, 4)) * (len(parts) > 1)):
        index = 2 * draw(st.integers(0, len(parts) // 2 - 1)) + 1
        parts[index] = draw(words | st.floats().map(str))
    return "".join(parts)


@pytest.mark.parametrize("name", [*TEXTS, *JSONS])
@target(6, data=st.data())
def test_any_text(tmp_path, name, data):
    text = SAMPLES[name].decode()
    texts = damaged(text, words | words | runs) | retyped(text)
    if name in JSONS:
        texts |= altered(JSONS[name]).map(json.dumps)
    encodings = st.sampled_from(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
    contents = st.builds(str.encode, texts, encodings)
    problems(tmp_path, name, data.draw(contents | damaged(SAMPLES[name], wild_bytes)))


odd_arrays = numpy_st.arrays(
    st.sampled_from(["f8", "f4", "u1", "i8", "?", "c16", "S2", "f8,f8"]).map(np.dtype),
    numpy_st.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=3)
    | st.sampled_from([(24,), (2, 4, 4, 3)]),
)
matlab_only = st.sampled_from([{"a": PPG}, "text", csc_matrix(PPG)]) | st.builds(
    cells, odd_arrays, odd_arrays
)


@pytest.mark.parametrize("name", MATRICES)
@target(6, data=st.data())
def test_any_variable(tmp_path, name, data):
    variables, write = MATRICES[name], WRITERS[name]
    others = odd_arrays | (matlab_only if write is as_matlab else st.just(h5py.SoftLink("/")))
    changes = data.draw(st.dictionaries(st.sampled_from(list(variables)), others, min_size=1))
    problems(tmp_path, name, write(variables | changes))


@pytest.mark.parametrize("name", MATRICES)
@target(6, data=st.data())
def test_any_damage_to_matrices(tmp_path, name, data):
    sample = SAMPLES[name]
    if WRITERS[name] is as_matlab and data.draw(st.integers(0, 3)) == 3:
        sample = as_matlab(MATRICES[name], do_compression=True)
    problems(tmp_path, name, data.draw(damaged(sample, wild_bytes)))


def overwritten(name, at, piece):
    return SAMPLES[name][:at] + piece + SAMPLES[name][at + len(piece) :]


def with_variables(name, **changes):
    return WRITERS[name](MATRICES[name] | changes)


def with_unwritten_pulse(count):
    with h5py.File(file := io.BytesIO(), "w") as hdf5:
        hdf5.create_dataset("pulse", (count,), "f8", chunks=(64,))
    return file.getvalue()


def pure(stamp, value):
    sample = {"Timestamp": stamp, "Value": {"waveform": value}}
    return json.dumps({"/FullPackage": [*JSONS["01-01.json"]["/FullPackage"], sample]})


NIRP = "PulseOX/pulseOx.mat"
FOUND = [
    ("a.ref.csv", "time_s,ppg\n0," + "1" * 200_000 + "x", "not a number"),  # took minutes
    ("a.ref.csv", 'time_s,ppg\n0,"' + "a" * 200_000, "line 2 is too long"),
    ("a.ref.csv", "time_s,ppg\n0,1e308\n0.1,-1e308", "line 2.*too large"),
    ("a.ref.csv", "time_s,ppg\n0,1\n1e-320,2", "too few"),
    ("bvp_s1_T1.csv", "inf\n1\n2", "line 1.*not a number"),
    ("a.meta.json", "[" * 200_000, "nested too deeply"),
    ("a.meta.json", '{"person": "\\ud800"}', "broken"),
    ("01-01.json", pure(2**64, 1), "no list"),
    ("01-01.json", pure(np.inf, 1), "no list"),
    ("01-01.json", pure(0, 10**400), "no list"),
    ("01-01.json", pure(0, 1e308), "too large"),
    ("db.csv", TEXTS["db.csv"] + "8,USB," + "v" * 5000, "db.csv, line 3"),
    ("meta/m.txt", TEXTS["meta/m.txt"].replace("11-13", "11-31"), "line 1: there is no"),
    ("meta/m.txt", "1 0\n2 99999999999\n3 0.1", "frame 2 is far"),
    ("p1_0.mat", overwritten("p1_0.mat", 184, b"\x7f"), "damaged"),  # crashed the interpreter
    ("p1_0.mat", overwritten("p1_0.mat", 188, b"\xff\xff\xff\x7f"), "damaged"),
    ("p1_0.mat", overwritten("p1_0.mat", 144, b"\x7f"), "neither real numbers"),
    ("p1_0.mat", with_variables("p1_0.mat", GT_ppg=PPG * 1j), "neither real numbers"),
    (NIRP, overwritten(NIRP, 160, b"\xff\xff\xff\x7f"), "damaged"),
    (NIRP, with_variables(NIRP, pulseOxRecord=cells([1e308, 1e308])), "too large"),
    ("P000001.mat", with_variables("P000001.mat", Xsub=h5py.SoftLink("/")), "not an array"),
    ("P000001.mat", with_variables("P000001.mat", Xsub=VIDEO * 1j), "not RGB video"),
    ("data.hdf5", with_variables("data.hdf5", time=TIME_S * 1j), "real numbers"),
    ("data.hdf5", with_unwritten_pulse(10**11), "more than the file holds"),
    ("data.hdf5", SAMPLES["data.hdf5"].replace(b"SNOD", b"SNOW"), "cannot be read"),
]


@pytest.mark.parametrize(("name", "content", "message"), FOUND, ids=range(len(FOUND)))
def test_faults_that_were_found(tmp_path, name, content, message):
    (problem,) = problems(tmp_path, name, content.encode() if isinstance(content, str) else content)
    assert re.search(message, problem)


@pytest.mark.parametrize("gap", ["n/a", "NULL", "#N/A", "#DIV/0!", "#VALUE!"])
def test_a_missing_sample_keeps_its_place(tmp_path, gap):
    (tmp_path / "a.csv").write_text(f"# a note\nBVP\n{gap}\n1\n{gap}\n2\n")
    values = read_table(tmp_path / "a.csv", width=1).numbers(0)
    np.testing.assert_array_equal(values, [np.nan, 1, np.nan, 2])


def test_a_nan_does_not_darken_the_frames_and_an_empty_tag_is_none(tmp_path):
    video = np.where(VIDEO == 0, np.nan, VIDEO)
    assert problems(tmp_path, "p1_0.mat", with_variables("p1_0.mat", video=video, light="")) == []
    (clip,) = find_clips(tmp_path).clips
    *_, frame = clip.source().frames(None)
    assert "light" not in clip.tags
    assert _kernels.crop(frame.image, (0, 0, 4, 4), (1, 1)).mean() == pytest.approx(0.75, abs=0.01)
