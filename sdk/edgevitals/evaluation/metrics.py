"""Error figures over tables of windows, with intervals from a bootstrap over people."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edgevitals.evaluation.scoring import (
    COLUMN_COUNT,
    PULSE,
    REFERENCE_BPM,
    SHOWN_BPM,
    SNR_DB,
    WAVEFORM_MAE,
    Vital,
)
from edgevitals.signals import Floats

RESAMPLES = 2000


def summarise(by_person: Mapping[str, Floats], vital: Vital = PULSE) -> dict[str, Any]:
    """Every figure, None where it is undefined, and under ``intervals`` each one's 95% interval.

    A person's seconds are far from independent, so it is people who are resampled.
    """
    tables = [by_person[person] for person in sorted(by_person) if len(by_person[person])]
    sums = np.array([_sums(table, vital) for table in tables or [np.empty((0, COLUMN_COUNT))]])
    figures = {name: _plain(value) for name, value in _figures(sums.sum(axis=0)).items()}
    intervals: dict[str, list[float | None] | None] = dict.fromkeys(figures)
    if len(tables) > 1:
        chances = np.full(len(tables), 1 / len(tables))
        draws = np.random.default_rng(0).multinomial(len(tables), chances, RESAMPLES)
        # An error that rests on one person would come out as certain.
        has_spread = np.count_nonzero(sums[:, 1]) > 1
        for name, values in _figures((draws @ sums).T).items():
            is_share = name in ("coverage", "right", "wrong", "silent")
            if figures[name] is not None and (is_share or has_spread):
                intervals[name] = [_plain(v) for v in np.nanpercentile(values, [2.5, 97.5])]
    return {
        "count": int(sums[:, 0].sum()),
        "people": len(tables),
        **figures,
        "intervals": intervals,
    }


def _sums(table: Floats, vital: Vital) -> Floats:
    """All that the figures need, in a form that adds up over people."""
    shown = table[np.isfinite(table[:, SHOWN_BPM])]
    ours, theirs = shown[:, SHOWN_BPM], shown[:, REFERENCE_BPM]
    error = ours - theirs
    snr_db, waveform_mae = shown[np.isfinite(shown[:, SNR_DB])][:, [SNR_DB, WAVEFORM_MAE]].T
    terms = (
        *(abs(error) <= vital.tolerance_bpm + 1e-9, abs(error), error**2, abs(error) / theirs),
        *(ours, theirs, ours**2, theirs**2, ours * theirs, snr_db, waveform_mae),
    )
    return np.array([len(table), len(shown), len(snr_db), *(term.sum() for term in terms)], float)


def _figures(sums: Floats) -> dict[str, Any]:
    count, shown, with_waveform, right, *rest, snr_db, waveform_mae = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        size, square, share, x, y, xx, yy, xy = (total / shown for total in rest)
        variances = np.array([xx - x * x, yy - y * y])
        spread = np.sqrt(np.where(variances > 1e-6, variances, np.nan).prod(axis=0))
        return {
            "coverage": shown / count,
            "right": right / count,
            "wrong": (shown - right) / count,
            "silent": (count - shown) / count,
            "mae_bpm": size,
            "rmse_bpm": np.sqrt(square),
            "bias_bpm": x - y,
            "std_bpm": np.sqrt(np.maximum(square - (x - y) ** 2, 0)),
            "mape_percent": 100 * share,
            "pearson_r": np.clip((xy - x * y) / spread, -1, 1),
            "snr_db": snr_db / with_waveform,
            "waveform_mae": waveform_mae / with_waveform,
        }


def _plain(value: Any) -> float | None:
    return round(float(value), 4) if np.isfinite(value) else None
