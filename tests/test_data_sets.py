"""One recording, saved in each public layout with that layout's traps, always scores the same."""

import json
from datetime import datetime, timedelta

import cv2
import h5py
import numpy as np
import pytest
from scipy.io import savemat

from edgevitals import _kernels
from edgevitals.caching import code_fingerprint
from edgevitals.evaluation import scoring
from edgevitals.evaluation.layouts import find_clips
from edgevitals.evaluation.measuring import measure
from edgevitals.pipeline import Settings
from edgevitals.synthetic.drawn_face import draw_face
from tests.videos import frames, write_video

DURATION_S = 13.1
FRAME_S = np.arange(393) / 30


def rate_bpm(time_s):
    return 70 + 1.5 * time_s  # rising, so that a reference out of step would show


def recording(fps=30):
    return frames(
        rate_bpm, DURATION_S, fps=fps, portrait=draw_face((112, 128), 64), pulse_depth=0.006
    )


def ppg(time_s):
    return 100 + 20 * np.sin(2 * np.pi * (70 * time_s + 0.75 * time_s**2) / 60)


def at(hz, start_s=0):
    return np.arange(start_s, DURATION_S, 1 / hz)


def place(root, name):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    return root / name


def rgb():
    return np.array([frame[..., ::-1] for frame, _ in recording()], np.float32) / 255


def own(root):
    write_video(place(root, "lab/a.b.MOV"), recording())
    rows = np.column_stack([at(50, -4), ppg(at(50, -4))])
    np.savetxt(root / "lab/A.b.Ref.CSV", rows, delimiter=",", header="time_s,ppg", comments="")
    (root / "lab/a.b.meta.json").write_text('{"format": 1, "person": "p7", "tags": {"room": 2}}')
    return "p7", {"room": "2"}


def ubfc_2(root, fps=30):
    write_video(place(root, "subject4/vid.mkv"), recording(fps), fps=fps)
    rows = [ppg(FRAME_S), np.full(393, 1), 17 + FRAME_S * (1.1 if fps == 30 else 1)]
    np.savetxt(root / "subject4/ground_truth.txt", rows, "%16.7e")
    return "subject4", {}


def ubfc_2_at_another_frame_rate(root):
    return ubfc_2(root, 20)


def ubfc_1(root):
    write_video(place(root, "5-gt/vid.avi"), recording())
    rows = [(1000 * t, 75, 98, ppg(t)) for t in at(62)]
    np.savetxt(root / "5-gt/gtdump.xmp", rows, "%d", ",")
    return "5-gt", {}


def ubfc_phys(root):
    write_video(place(root, "s12/vid_s12_T2.avi"), recording(35), fps=35)
    np.savetxt(root / "s12/bvp_s12_T2.csv", ppg(at(64)), "%.2f")
    return "s12", {"task": "T2"}


def pure(root, pictures="03-02/03-02", reference="03-02/03-02.json"):
    start_ns = 1392643993642815000
    for frame, time_s in recording():
        cv2.imwrite(
            str(place(root, f"{pictures}/Image{start_ns + round(time_s * 1e9)}.png")), frame
        )
    samples = [
        {"Timestamp": start_ns + round(t * 1e9), "Value": {"waveform": ppg(t)}} for t in at(60, -5)
    ]
    (root / reference).write_text(json.dumps({"/FullPackage": samples, "/Image": []}))
    return "03", {"motion": "talking"}


def pure_with_the_reference_above(root):
    return pure(root, "03-02", "03-02.json")


def pure_with_the_reference_among_the_frames(root):
    return pure(root, "03-02", "03-02/03-02.json")


def mcd(root):
    # Recorded at 24 frames a second, under a header that says 30, and converted since.
    stem = "1020_USBVideo_after"
    write_video(place(root, f"video/{stem}.mp4"), ((f, t * 0.8) for f, t in recording(24)))
    np.savetxt(place(root, f"ppg_sync/{stem}.txt"), [(-ppg(t), 0.004) for t in at(24)], "%.4f")
    start = datetime(2023, 11, 13, 23, 59, 55)
    lines = (f"{i + 1}  {start + timedelta(seconds=i / 24)}\n" for i in range(330))
    place(root, f"meta/{stem}.txt").write_text("".join(lines))
    (root / "db.csv").write_text(
        "patient_id,sex,camera,step,video,meta,ppg_sync\n"
        f"1020,F,USBVideo,after,video/{stem}.avi,meta/{stem}.txt,ppg_sync/{stem}.txt\n"
    )
    return "1020", {"camera": "USBVideo", "step": "after"}


def scamps(root):
    with h5py.File(root / "P000007.mat", "w", userblock_size=512) as file:
        file["Xsub"], file["d_ppg"] = rgb().T, ppg(FRAME_S)[None]
    return "P000007", {"video": "synthetic"}


def mmpd(root):
    values = {"video": rgb(), "GT_ppg": ppg(FRAME_S), "light": "LED-low", "skin_color": 5}
    savemat(place(root, "subject9/p9_3.mat"), values)
    return "p9", {"light": "LED-low", "skin_color": "5", "skin_tone": "5", "video": "real"}


def cohface(root):
    write_video(place(root, "21/3/data.avi"), recording(20), fps=20)
    with h5py.File(root / "21/3/data.hdf5", "w") as file:
        file["pulse"] = ppg(at(256)) + 60 * np.sin(2 * np.pi * 58.5 * at(256))
    return "21", {"recording": "3"}


def mr_nirp(root, camera="NIR"):
    folder = "Subject2/subject2_garage_still_940"
    for index, (frame, _) in enumerate(recording()):
        raw = frame[..., 1]
        if camera == "RGB":
            raw = raw.repeat(2, 0).repeat(2, 1)
            raw[::2, 1::2], raw[1::2, ::2] = frame[..., 0], frame[..., 2]
        cv2.imwrite(
            str(place(root, f"{folder}/{camera}/Frame{index:05d}.pgm")), raw.astype("u2") * 64
        )
    time_s = np.sort(np.random.default_rng(0).uniform(0, DURATION_S, 700))
    cells = np.empty(700, object)
    cells[:] = [np.full(1 + (i % 9 == 0), value) for i, value in enumerate(ppg(time_s))]
    savemat(
        place(root, f"{folder}/PulseOx/pulseOx.mat"),
        {"pulseOxRecord": cells, "pulseOxTime": 1.5e9 + time_s},
    )
    return "Subject2", {"camera": camera, "recording": "garage_still_940"}


def mr_nirp_bayer(root):
    return mr_nirp(root, "RGB")


@pytest.mark.parametrize(
    "save",
    [
        *(own, ubfc_1, ubfc_2, ubfc_2_at_another_frame_rate, ubfc_phys, mcd, scamps, mmpd, cohface),
        *(pure, pure_with_the_reference_above, pure_with_the_reference_among_the_frames),
        *(mr_nirp, mr_nirp_bayer),
    ],
)
def test_each_layout(tmp_path, save):
    person, tags = save(tmp_path)
    data = find_clips(tmp_path)
    (clip,) = data.clips
    assert (clip.person, data.failures) == (person, {})
    assert tags.items() <= clip.tags.items()
    methods = [Settings("auto" if save is mr_nirp else "pos")]
    result = measure(clip, methods, code_fingerprint())[0].value
    live = result.tables["live"]
    assert list(live[:, scoring.END_S]) == [10, 11, 12, 13]
    expected_bpm = rate_bpm(live[:, scoring.END_S] - 5)
    assert live[:, scoring.REFERENCE_BPM] == pytest.approx(expected_bpm, abs=1)
    assert live[:, scoring.SHOWN_BPM] == pytest.approx(expected_bpm, abs=2)
    assert result.tables["whole_clip"][0, scoring.WAVEFORM_MAE] < 0.35


@pytest.mark.parametrize("save", [mr_nirp_bayer, scamps, mmpd])
def test_colours_come_in_the_right_order(tmp_path, save):
    save(tmp_path)
    image = next(find_clips(tmp_path).clips[0].source().frames(None)).image
    red, green, blue = _kernels.crop(image, (46, 36, 20, 8), (1, 1)).ravel()
    assert red > 1.15 * green > 1.3 * blue


def test_nothing_is_passed_over_in_silence(tmp_path):
    for name in ("stray.mp4", "lonely.ref.csv", "b.mp4", "b.ref.csv", "._b.ref.csv", "p1_0.mat"):
        (tmp_path / name).write_bytes(b"junk")
    (tmp_path / "b.meta.json").write_text('{"format": 2}')
    for index in range(40):
        place(tmp_path, f"01-02/Image{index}.png").touch()
    savemat(tmp_path / "p1_1.mat", {"light": np.arange(9999.0)}, do_compression=True)
    with (tmp_path / "p1_1.mat").open("r+b") as file:
        file.seek(140)
        file.write(b"\xff" * 20)
    (tmp_path / "loop").symlink_to(tmp_path)
    data = find_clips(tmp_path)
    assert [clip.name for clip in data.clips] == ["lonely.*"]
    assert sorted(data.failures) == ["01-02", "b.mp4", "p1_0.mat", "p1_1.mat", "stray.mp4"]
    assert "Upgrade edgevitals" in data.failures["b.mp4"]
    assert "stray.ref.csv" in data.failures["stray.mp4"]
