"""The loops over traces and spectra, against what they are defined to give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from edgevitals import _kernels, signals

seeds = st.integers(0, 2**32 - 1)


@given(st.integers(1, 30), st.integers(1, 40), seeds)
def test_moving_mean_and_median(count, length, seed):
    values = np.random.default_rng(seed).normal(size=(count, 2, 3, 2)) @ [1, 1j]
    stretches = (values[max(i - length // 2, 0) : i + (length + 1) // 2] for i in range(count))
    assert_allclose(signals.moving_mean(values, length), [each.mean(axis=0) for each in stretches])
    for axis in (0, 1):
        assert_allclose(signals.median(values.real, axis), np.median(values.real, axis))


@given(st.integers(2, 30), st.integers(1, 4), seeds)
def test_summed_at(count, samples, seed):
    rng = np.random.default_rng(seed)
    changes = np.where(rng.random((count, 3)) < 0.2, np.nan, rng.normal(size=(count, 3)))
    places = rng.uniform(-1, count, (9, samples))
    sums = np.nancumsum(changes, axis=0).T
    expected = np.array([np.interp(places, range(count), each).mean(axis=1) for each in sums]).T
    assert_allclose(_kernels.summed_at(changes, places), expected - expected.mean(0), atol=1e-12)


def test_the_floor_is_the_mean_of_noise_and_a_peak_does_not_lift_it():
    curves, terms = np.vander(np.linspace(-1, 1, 4000), 3), np.array([0.5, -2, 3])
    power = np.exp(curves @ terms)[:, None] * np.random.default_rng(0).exponential(size=(4000, 2))
    power[1000:1100, 1] *= 1000
    assert_allclose(_kernels.fit_floor(power, curves).T, [terms, terms], atol=0.15)


def test_each_cell_rises_by_its_own_amount_whatever_the_light_does():
    y, x = np.mgrid[:21, :33]

    def picture(rise_px):
        return 0.5 + 0.1 * np.sin((y + rise_px) / 2.5) + 0.05 * np.cos(x / 2)

    rises, misfits = _kernels.cell_rises(picture(0), 1.03 * picture(0.2 * (x > 16)), (10, 16), 1e-3)
    assert rises == pytest.approx([0, 0.2, 0, 0.2], abs=0.01)
    assert misfits.max() < 0.002
    assert _kernels.cell_rises(picture(0), picture(0)[:, ::-1] ** 2, (10, 16), 1e-3)[1].min() > 0.02
