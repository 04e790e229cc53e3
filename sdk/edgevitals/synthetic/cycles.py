"""The shapes of single beats and breaths, modelled or cut from recordings."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgevitals.errors import SourceError
from edgevitals.signals import SAMPLE_RATE_HZ, Floats, band_pass
from edgevitals.synthetic.splits import list_files, select
from edgevitals.tables import read_table

# Cycles are rows of this many points, from one peak up to the next. The peaks are all at 0, so any
# cycle can follow any other.
POINTS = 64
FEWEST_CYCLES = 8
_PHASES = np.arange(POINTS) / POINTS

Record = tuple[Floats, Floats, Floats | None]  # time in seconds, pulse, breathing


@dataclass(frozen=True)
class Recordings:
    beats: dict[str, Floats]
    breaths: dict[str, Floats]


def modelled_beat(rng: np.random.Generator) -> Floats:
    """A quick rise, a slow fall, and a reflected wave on the way down."""
    rise, notch, echo = rng.uniform([0.2, 0.25, 0.0], [0.36, 0.4, 0.22])
    falling = np.minimum(_PHASES / (1 - rise), 1)
    rising = np.maximum(_PHASES - (1 - rise), 0) / rise
    fall = np.cos(np.pi / 2 * falling ** rng.uniform(0.7, 1.1)) ** 2
    reflection = echo * np.exp(-0.5 * ((_PHASES - notch) / 0.08) ** 2)
    beat: Floats = fall + np.sin(np.pi / 2 * rising) ** 2 + reflection
    return beat[None] - float(beat[0])


def modelled_breath(rng: np.random.Generator) -> Floats:
    """Breathing out takes longer than breathing in."""
    warped = np.interp(_PHASES, [0, rng.uniform(0.52, 0.66), 1], [0, 0.5, 1])
    breath: Floats = -(np.sin(np.pi * warped) ** 2)
    return breath[None]


def read_recordings(folder: Path, split: str) -> Recordings:
    records = {
        name: record
        for name, path in list_files(folder, (".csv", ".npz")).items()
        for name, record in _records(name, path)
    }
    beats, breaths = {}, {}
    for name, (time_s, ppg, resp) in select(
        records, lambda name: Path(name).stem, split, folder
    ).items():
        if (cycles := cut_cycles(time_s, ppg, (0.6, 3.4))) is not None:
            beats[name] = cycles
        if resp is not None and (cycles := cut_cycles(time_s, resp, (0.08, 0.7))) is not None:
            breaths[name] = cycles
    if not beats:
        raise SourceError(f"No recording in {folder} has {FEWEST_CYCLES} clean beats.")
    return Recordings(beats, breaths)


def _records(name: str, path: Path) -> Iterator[tuple[str, Record]]:
    if path.suffix.lower() == ".csv":
        table = read_table(path, ("time_s", "ppg"))
        resp = table.numbers("resp") if "resp" in table.header else None
        yield name, (table.numbers("time_s"), table.numbers("ppg"), resp)
        return
    rate = re.search(r"(?i)([1-9]\d*)hz", path.stem)
    if not rate:
        raise SourceError(f"{path} must have its sample rate in its name, as in pulses_60hz.npz.")
    try:
        with np.load(path) as arrays:
            for key in arrays.files:
                ppg, *resp_columns = arrays[key].reshape(len(arrays[key]), -1).astype(float).T
                time_s = np.arange(len(ppg)) / int(rate[1])
                yield f"{name}/{key}", (time_s, ppg, resp_columns[0] if resp_columns else None)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise SourceError(f"{path} is not an .npz file of numeric arrays.") from None


def cut_cycles(time_s: Floats, values: Floats, band_hz: tuple[float, float]) -> Floats | None:
    """The cycles that resemble the usual one, in order, or None if too few do."""
    from scipy.signal import find_peaks  # slow to import, and measuring never needs it

    is_known = np.isfinite(time_s + values)
    time_s, values = time_s[is_known], values[is_known]
    if len(values) < 4 * FEWEST_CYCLES or not 4 < time_s[-1] - time_s[0] < 1e5:
        return None
    even = np.interp(np.arange(time_s[0], time_s[-1], 1 / SAMPLE_RATE_HZ), time_s, values)
    narrow = band_pass(even - even.mean(), *band_hz)
    # Clipped, so that a few large artefacts do not decide the rate.
    limit = 3 * np.median(abs(narrow))
    spectrum = abs(np.fft.rfft(narrow.clip(-limit, limit)))
    hz = np.fft.rfftfreq(len(even), 1 / SAMPLE_RATE_HZ)[spectrum.argmax()]
    if hz < band_hz[0]:
        return None
    # Skin smooths a pulse: above the fourth harmonic little is left.
    wave = band_pass(even - even.mean(), 0.45 * hz, min(4.5 * hz, 12))
    peaks = find_peaks(wave, distance=0.65 * SAMPLE_RATE_HZ / hz)[0]
    if len(peaks) <= FEWEST_CYCLES:
        return None
    before, top, after = wave[peaks - 1], wave[peaks], wave[peaks + 1]
    exact = peaks + (before - after) / (2 * (before - 2 * top + after) - 1e-12)
    lengths = np.diff(exact)
    positions = exact[:-1, None] + lengths[:, None] * np.arange(POINTS + 1) / POINTS
    cycles = np.interp(positions, np.arange(len(wave)), wave)
    cycles = cycles[:, :-1] - cycles[:, :1] - (cycles[:, -1:] - cycles[:, :1]) * _PHASES

    usual = np.median(cycles, axis=0)
    misfit = (cycles - usual).std(axis=1) / (usual.std() + 1e-12)
    is_clean = (misfit < 0.45) & (abs(lengths / np.median(lengths) - 1) < 0.25)
    if is_clean.sum() < max(FEWEST_CYCLES, 0.3 * len(cycles)):
        return None
    clean: Floats = np.minimum(cycles[is_clean] / np.ptp(usual), 0)
    return clean
