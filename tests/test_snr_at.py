"""The SNR at which curves cross a target."""

import dataclasses
import math

import numpy as np
import pytest
import scipy.stats

from otfs_scma import simulation
from otfs_scma.simulation import Receiver, Scenario

MPA = Receiver("mpa", detector="scma_mpa")
QPSK = Scenario(waveform="none", codebook="qam-4", channel="awgn", ebn0_db=0, receivers=[MPA])


def run(frames=1, seed=0, **changes):
    scenario = dataclasses.replace(QPSK, **changes)
    return simulation.run(scenario, frames=frames, seed=seed, workers=1)


def with_rates(*rates, metric="ber"):
    """A curve at 0, 10, 20, … dB, whose intervals span a decade either way."""
    results = run(ebn0_db=[10 * step for step in range(len(rates))])
    rows = [
        dataclasses.replace(
            row, **{metric: rate, f"{metric}_low": rate / 10, f"{metric}_high": rate * 10 or 1}
        )
        for row, rate in zip(results.rows, rates, strict=True)
    ]
    return dataclasses.replace(results, rows=tuple(rows[::-1]))


def test_intervals_cover_the_closed_form():
    needed = 10 * math.log10(scipy.stats.norm.isf(0.01) ** 2 / 2)
    found = [run(4, seed, ebn0_db="2:7").snr_at(ber=0.01)["mpa"] for seed in range(20)]
    # Of 20 intervals of 95%, 15 or fewer cover once in 400 times.
    assert sum(own.low < needed < own.high for own in found) > 15
    assert np.mean([own.high - own.low for own in found]) < 1
    assert {(own.axis, own.note, own.weak_interval) for own in found} == {("ebn0_db", "", False)}


@pytest.mark.parametrize("metric", ["ber", "bler"])
def test_logarithms_are_interpolated(metric):
    (found,) = with_rates(1e-1, 1e-3, 1e-7, 0, metric=metric).snr_at(**{metric: 1e-4}).values()
    assert (found.low, found.db, found.high) == pytest.approx((10, 12.5, 15))
    assert with_rates(1e-2, 1e-3, metric=metric).snr_at(**{metric: 1e-2})["mpa"].db == 0


@pytest.mark.parametrize(
    ("rates", "note", "low", "high"),
    [
        ((1e-1, 1e-2), "still 0.01 at 10 dB; add higher", 10, math.inf),
        ((1e-6, 1e-7), "already 1e-06 at 0 dB; add lower", -math.inf, 0),
        ((1e-2, 0), "0.01 at 0 dB and has no errors beyond", 0, math.inf),
        ((1e-2, 1e-6, 1e-2), "rises again to 0.01 at 20 dB", 20, math.inf),
        ((0, 0), "no errors at any SNR", -math.inf, math.inf),
    ],
)
def test_a_curve_that_does_not_cross_says_so(rates, note, low, high):
    with pytest.warns(UserWarning, match=f"'mpa' does not cross ber=0.0001: .*{note}"):
        (found,) = with_rates(*rates).snr_at(ber=1e-4).values()
    assert math.isnan(found.db)
    assert note in found.note
    assert (found.low, found.high) == (low, high)


def test_curves_run_along_the_snr_wherever_it_stands_in_the_sweep_and_in_any_kind():
    results = run(ebn0_db=None, sweep={"channel": ["awgn", "rayleigh"], "ebn0_db": [0, 6, 12]})
    found = results.snr_at(ber=0.05)
    assert list(found) == ["mpa, channel = awgn", "mpa, channel = rayleigh"]
    for name, other in results.snr_at(ber=0.05, x="snr_db").items():
        assert other.db - found[name].db == pytest.approx(10 * math.log10(2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "exactly one of ber and bler"),
        ({"ber": 0.1, "bler": 0.1}, "exactly one of ber and bler"),
        ({"ber": 0}, "ber must lie strictly between"),
        ({"bler": 0.1}, "measures bler; that needs a code_rate"),
        ({"ber": 0.1, "x": "paths"}, "x is 'paths'"),
    ],
)
def test_bad_targets_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        with_rates(0.2, 0.01).snr_at(**arguments)


def test_results_without_a_swept_snr_are_refused():
    with pytest.raises(ValueError, match=r"needs a sweep over .* sweep nothing"):
        run().snr_at(ber=0.1)
