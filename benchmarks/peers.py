"""CPU time, peak memory and accuracy of `auto` beside vitallens and open-rppg, on the same clips.

python benchmarks/peers.py FOLDER [--clips N] [--environments DIR]

Each peer is installed from PyPI into an environment of its own, which later runs reuse. They need
Python 3.11 or later, ffmpeg and libGL.

Cost. For each clip, each library runs in a new process, one after another, held to one CPU core.
It measures the clip's first 12 s untimed, which leaves out imports, model loading and compilation,
and then the whole clip. CPU time is that of all threads and child processes, decoding included,
less any model loading that the library repeats for each video. Peak memory is the Python process's
largest on any clip, so it leaves out the ffmpeg that vitallens starts.

Rates. All are scored by the live protocol of `edgevitals evaluate`, on the same seconds.
- edgevitals: the readings of `Monitor(video)`, which use no later frame.
- vitallens: `VitalLens(method="chrom")(video)`, with its defaults but for writing no JSON file.
  That call gives a rolling heart rate over the previous 10 s, which is read at each second.
- open-rppg: `Model().process_video(video)`, with its default model, FacePhys. Then, untimed,
  `hr(t - 10, t)` for each second t.
The peers are scored offline: they have seen the whole clip before a rate is asked for. Every rate
that they give counts as shown.

Only the installation uses the network. No API key is given, ONNX Runtime's telemetry is off, and
Python's sockets are refused while a library runs.
"""

import argparse
import ctypes.util
import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from threading import Event

import av
import numpy as np

from edgevitals import EdgeVitalsError, __version__
from edgevitals.evaluation import scoring
from edgevitals.evaluation.layouts import find_clips
from edgevitals.evaluation.layouts.base import VIDEO_SUFFIXES, Clip
from edgevitals.evaluation.metrics import summarise
from edgevitals.signals import Floats

OURS = "edgevitals"
TITLES = {
    OURS: f"edgevitals {__version__}, `auto`",
    "vitallens": "vitallens 0.6.2, `chrom`",
    "open-rppg": "open-rppg 0.1.1, FacePhys",
}
REQUIREMENTS = {
    "vitallens": ["vitallens==0.6.2"],
    # It imports pkg_resources without declaring it, and later setuptools drop that.
    "open-rppg": ["open-rppg==0.1.1", "setuptools<81"],
}
RUNNER = Path(__file__).with_name("peers_runner.py")
WARM_UP_S = 12
WINDOW_S = scoring.PULSE.live_window_s


@dataclass(frozen=True)
class Run:
    person: str
    cpu_s: float
    peak_mb: float
    table: Floats


def call(purpose: str, *command: str | Path) -> None:
    """Its output is shown only if it fails."""
    print(f"{purpose}...", file=sys.stderr)
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}\n{purpose} failed, with exit status {done.returncode}.")


def check_system() -> None:
    if sys.version_info < (3, 11):
        sys.exit("vitallens needs Python 3.11 or later. Run this benchmark with one.")
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        sys.exit("vitallens needs ffmpeg and ffprobe. On Debian: apt install ffmpeg")
    if not all(map(ctypes.util.find_library, ("GL", "glib-2.0"))):
        sys.exit("open-rppg needs libGL and GLib. On Debian: apt install libgl1 libglib2.0-0")


def install(peer: str, environments: Path) -> Path:
    """The Python of the peer's environment."""
    folder = environments.absolute() / peer
    python, stamp = folder / "bin/python", folder / "installed.txt"
    wanted = "\n".join(REQUIREMENTS[peer])
    if not (python.exists() and stamp.exists() and stamp.read_text() == wanted):
        pip = (python, "-I", "-m", "pip", "install")
        call(f"Making {folder}", sys.executable, "-m", "venv", folder)
        call("Updating its pip", *pip, "--upgrade", "pip")  # vitallens needs a recent one
        call(f"Installing {peer}", *pip, *REQUIREMENTS[peer])
        stamp.write_text(wanted)
    return python


def usable_clips(folder: Path) -> list[Clip]:
    data = find_clips(folder)
    for name, reason in data.failures.items():
        print(f"Left out {name}: {reason}", file=sys.stderr)
    clips = []
    for clip in data.clips:
        if clip.has_pulse and clip.video.suffix.lower() in VIDEO_SUFFIXES:
            clips.append(clip)
        else:
            print(f"Left out {clip.name}: it is not a video file with a pulse.", file=sys.stderr)
    if not clips:
        sys.exit(f"{folder} holds no video file with a contact pulse.")
    return clips


def cut_warm_up(video: Path, short: Path) -> None:
    """Its first packets as they are, so that the same decoder is warmed."""
    with av.open(video) as whole, av.open(short, "w") as output:
        source = whole.streams.video[0]
        stream = output.add_stream_from_template(source)
        count = round(WARM_UP_S * (source.average_rate or 30))
        for _, packet in zip(range(count), whole.demux(source), strict=False):
            if packet.size:
                packet.stream = stream
                output.mux(packet)


def compare(clip: Clip, pythons: dict[str, Path]) -> dict[str, Run]:
    times_s = np.array([frame.time_s for frame in clip.source().frames(Event())])
    times_s -= times_s[0]
    last_s = int(times_s[-1])
    if last_s < WINDOW_S:
        sys.exit(f"{clip.video} is {times_s[-1]:.1f} s long. Scoring needs more than {WINDOW_S} s.")
    reference, is_known = clip.reference(len(times_s)).on_ticks(times_s)
    waves = scoring.Waves(np.full(len(reference), np.nan), reference, is_known)
    seconds = np.full((last_s - WINDOW_S + 1, scoring.CONFIDENCE + 1), np.nan)
    seconds[:, scoring.END_S] = range(WINDOW_S, last_s + 1)

    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        short, output = Path(folder, f"short{clip.video.suffix}"), Path(folder, "result.json")
        cut_warm_up(clip.video, short)
        for name, python in pythons.items():
            isolation = [] if name == OURS else ["-I"]  # keeps our PYTHONPATH from the peers
            arguments = (name, short, clip.video, str(WINDOW_S), str(last_s), output)
            call(f"Running {name} on {clip.name}", python, *isolation, RUNNER, *arguments)
            result = json.loads(output.read_text())
            seconds[:, scoring.SHOWN_BPM] = np.array(result["rates_bpm"], float)
            table = scoring.score(seconds, waves)[0]["live"]
            runs[name] = Run(clip.person, result["cpu_s"], result["peak_mb"], table)
    return runs


def row(name: str, clips: list[dict[str, Run]]) -> str:
    runs, ours = ([clip[each] for clip in clips] for each in (name, OURS))
    figures = summarise(
        {
            person: np.concatenate([run.table for run in runs if run.person == person])
            for person in {run.person for run in runs}
        }
    )
    cpu_s = sum(run.cpu_s for run in runs)
    ratios = [run.cpu_s / our.cpu_s for run, our in zip(runs, ours, strict=True)]
    spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" if name != OURS and ratios[1:] else ""
    cells = (
        TITLES[name],
        f"{cpu_s:.1f}",
        f"{cpu_s / sum(run.cpu_s for run in ours):.2f}{spread}",
        f"{max(run.peak_mb for run in runs):.0f}",
        *(f"{figures[share]:.1%}" for share in ("right", "wrong", "silent")),
        "-" if figures["mae_bpm"] is None else f"{figures['mae_bpm']:.1f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="a data set, as for `edgevitals evaluate`")
    parser.add_argument("--clips", type=int, metavar="N", help="only the first N clips")
    parser.add_argument(
        "--environments",
        type=Path,
        default=Path(__file__).parents[1] / "build/peers",
        metavar="DIR",
        help="where the peers are installed; build/peers by default",
    )
    options = parser.parse_args()
    if options.clips is not None and options.clips < 1:
        parser.error("--clips must be at least 1")
    clips = usable_clips(options.folder)[: options.clips]
    for clip in clips:
        clip.check_reference()
    check_system()
    pythons = {OURS: Path(sys.executable)}
    pythons |= {peer: install(peer, options.environments) for peer in REQUIREMENTS}

    results = [compare(clip, pythons) for clip in clips]
    count = sum(len(runs[OURS].table) for runs in results)
    if not count:
        sys.exit(f"No reference in {options.folder} has an unbroken {WINDOW_S} s.")
    print(
        f"Clips: {len(clips)}. Seconds scored: {count}. In brackets, the range over the clips.\n\n"
        "| library | CPU time, s | over edgevitals' | peak memory, MB "
        "| right | wrong | silent | MAE, bpm |\n|---|" + "---:|" * 7
    )
    for name in pythons:
        print(row(name, results))


if __name__ == "__main__":
    try:
        main()
    except EdgeVitalsError as error:
        sys.exit(str(error))
