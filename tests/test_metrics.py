"""The scores, against SciPy and scikit-learn."""

import statistics
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats
from sklearn import metrics

from edgevitals import SourceError
from edgevitals.evaluation import scoring
from edgevitals.evaluation.metrics import summarise
from edgevitals.evaluation.reference import Reference
from edgevitals.evaluation.reports.data_set import error_against_coverage

TIME_S = np.arange(900) / 30


def table(shown_bpm, reference_bpm):
    rows = np.full((len(shown_bpm), scoring.COLUMN_COUNT), np.nan)
    rows[:, scoring.SHOWN_BPM], rows[:, scoring.REFERENCE_BPM] = shown_bpm, reference_bpm
    return rows


def people(count=25):
    rng = np.random.default_rng(0)
    for person in range(count):
        truth = rng.uniform(50, 140) + rng.normal(0, 3, rng.integers(20, 60))
        shown = truth + rng.normal(1, rng.uniform(0.5, 6), len(truth))
        yield str(person), table(np.where(rng.random(len(truth)) < 0.3, np.nan, shown), truth)


def test_figures_agree_with_other_implementations():
    rows = np.concatenate([each for _, each in people()])
    ours, theirs = rows[~np.isnan(rows[:, 1])][:, [scoring.SHOWN_BPM, scoring.REFERENCE_BPM]].T
    expected = {
        "count": len(rows),
        "coverage": len(ours) / len(rows),
        "silent": 1 - len(ours) / len(rows),
        "right": sum(abs(ours - theirs) <= 5) / len(rows),
        "wrong": sum(abs(ours - theirs) > 5) / len(rows),
        "mae_bpm": metrics.mean_absolute_error(theirs, ours),
        "rmse_bpm": metrics.mean_squared_error(theirs, ours) ** 0.5,
        "mape_percent": 100 * metrics.mean_absolute_percentage_error(theirs, ours),
        "bias_bpm": statistics.fmean(ours - theirs),
        "std_bpm": statistics.pstdev((ours - theirs).tolist()),
        "pearson_r": stats.pearsonr(ours, theirs).statistic,
    }
    found = summarise(dict(people()))
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_intervals_resample_people_as_scipy_does():
    sizes = [
        abs(each[:, scoring.SHOWN_BPM] - each[:, scoring.REFERENCE_BPM]) for _, each in people()
    ]
    expected = stats.bootstrap(
        (np.arange(len(sizes)),),
        lambda chosen: np.nanmean(np.concatenate([sizes[i] for i in chosen])),
        vectorized=False,
        method="percentile",
        random_state=1,
    )
    found = summarise(dict(people()))["intervals"]["mae_bpm"]
    assert found == pytest.approx(tuple(expected.confidence_interval), abs=0.06)


def test_what_is_undefined_is_null():
    silent = summarise({"a": table([np.nan] * 3, [70] * 3), "b": table([np.nan], [80])})
    assert (silent["coverage"], silent["mae_bpm"], silent["intervals"]["mae_bpm"]) == (
        0,
        None,
        None,
    )
    alone = summarise({"a": table([71, 72], [70, 70])})
    assert (alone["mae_bpm"], alone["pearson_r"], alone["intervals"]["mae_bpm"]) == (
        1.5,
        None,
        None,
    )
    assert summarise({})["coverage"] is None


def test_the_peak_and_the_snr_agree_with_scipy():
    wave = np.sin(2 * np.pi * 1.37 * TIME_S) + 0.4 * np.sin(2 * np.pi * 2.74 * TIME_S)
    wave += np.random.default_rng(0).normal(0, 1.5, len(wave)) + 40
    filtered = signal.sosfiltfilt(signal.butter(3, (0.6, 3.6), "band", fs=30, output="sos"), wave)
    hz, power = signal.periodogram(filtered, 30, nfft=2**16)
    assert scoring.peak_rate_bpm(wave) == pytest.approx(60 * hz[power.argmax()], abs=0.1)
    hz, power = signal.periodogram(wave, 30, nfft=2**16)
    pulse = power[(abs(hz - 1.37) < 0.1) | (abs(hz - 2.74) < 0.1)].sum()
    expected_db = 10 * np.log10(pulse / (power[(hz > 0.5) & (hz < 4)].sum() - pulse))
    assert scoring.snr_db(wave, 60 * 1.37) == pytest.approx(expected_db, abs=0.05)


def test_waveform_error_ignores_lag_sign_and_scale_but_not_shape():
    def wave(lag_s=0, harmonic=0.4):
        phase = 7 * (TIME_S - lag_s) + np.sin(0.9 * (TIME_S - lag_s))
        return np.sin(phase) + harmonic * np.sin(2 * phase)

    assert scoring.waveform_mae(wave(), 500 - 30 * wave(0.3)) < 0.06
    assert scoring.waveform_mae(wave(), wave(harmonic=-0.4)) > 0.1
    # Two unrelated sinusoids from -1 to 1 differ by 8/pi^2 on average.
    unrelated = scoring.waveform_mae(
        np.cos(2 * np.pi * 1.1 * TIME_S), np.cos(2 * np.pi * 1.7 * TIME_S)
    )
    assert unrelated == pytest.approx(8 / np.pi**2, rel=0.1)


def test_each_protocol_uses_its_own_windows():
    time_s = np.arange(65 * 30) / 30
    contact = np.sin(2 * np.pi * np.where(time_s < 30, 1, 1.5) * time_s)
    measured = np.where(time_s < 40, np.sin(2 * np.pi * 1.1 * time_s), np.nan)
    seconds = np.array([(t, np.nan if t % 2 else 61, 61, 0.5) for t in range(1, 65)])
    tables, left_out = scoring.score(
        seconds, scoring.Waves(measured, contact, 1.0 * (abs(time_s - 63) > 1))
    )
    live = tables["live"]
    assert list(live[:, scoring.END_S]) == list(range(10, 63))
    assert live[:21, scoring.REFERENCE_BPM] == pytest.approx(60, abs=0.3)
    assert live[30:, scoring.REFERENCE_BPM] == pytest.approx(90, abs=0.3)
    windows = tables["windows_30s"][:, [scoring.END_S, scoring.SHOWN_BPM, scoring.REFERENCE_BPM]]
    np.testing.assert_allclose(windows, [(30, 66, 60), (60, np.nan, 90)], atol=0.2)
    assert len(tables["whole_clip"]) == 1
    assert left_out == {"live": 2, "windows_30s": 0, "whole_clip": 0}


def test_a_reference_much_longer_than_its_video_is_remarked_on(caplog):
    for time_s in (TIME_S, None):
        Reference(Path("a.csv"), np.sin(7 * TIME_S), time_s).on_ticks(TIME_S[:450])
    assert [message[:35] for message in caplog.messages] == [
        "a.csv lasts 30 s and its video 15 s"
    ] * 2


def test_error_against_coverage_takes_the_surest_seconds_first():
    rows = table([np.nan] * 5, [70] * 5)
    rows[:, scoring.BEST_BPM] = [90, 71, 73, 75, np.nan]
    rows[:, scoring.CONFIDENCE] = [0.1, 0.9, 0.5, 0.5, 0]
    np.testing.assert_allclose(
        error_against_coverage(rows), [[0.2, 0.6, 0.8], [1, 3, 7.25], [0, 0, 0.2]]
    )


def test_a_reference_is_unknown_in_gaps_and_where_it_is_flat():
    time_s = np.arange(3000) / 100
    ppg = np.where((time_s > 20) & (time_s < 24), 1, np.sin(7 * time_s))
    ppg[(time_s > 10) & (time_s < 11)] = ppg[500:510] = np.nan
    even, is_known = Reference(Path("r"), ppg, time_s).on_ticks(np.arange(32 * 30) / 30)
    unknown_s = np.flatnonzero(is_known == 0) / 30
    assert set(np.floor(unknown_s - 0.01)) <= {9, 10, 19, 20, 21, 22, 23, 29, 30, 31}
    assert len(unknown_s) / 30 == pytest.approx(7, abs=0.2)
    assert even[30:140] == pytest.approx(np.sin(7 * TIME_S[30:140]), abs=0.01)


@pytest.mark.parametrize(
    ("time_s", "scale", "message"),
    [
        (1000 * TIME_S, 1, "must be in seconds"),
        (1.7e9 + TIME_S, 1, "from the first frame"),
        (TIME_S % 15, 1, "goes back"),
        (TIME_S, 0, "flat"),
    ],
)
def test_an_unusable_reference_is_named(time_s, scale, message):
    with pytest.raises(SourceError, match=f"a.csv.*{message}"):
        Reference(Path("a.csv"), scale * np.sin(7 * TIME_S), time_s).on_ticks(TIME_S)
