"""Frames, draws and reference data that many tests use."""

import dataclasses
import functools
import json
import os
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from otfs_scma import channels, codebooks, detectors, grid, metrics, pilots
from otfs_scma.simulation import Trial

BOOK = codebooks.get()
ROOT = Path(__file__).resolve().parents[1]
REFERENCE = (
    Path(folder).resolve() if (folder := os.environ.get("OTFS_SCMA_REFERENCE_DATA")) else None
)
PUBLISHED = ROOT / "tests" / "published"
# Published codebooks that the catalogue already holds, and their names there.
IN_CATALOGUE = {
    "deka2020_rayleigh_6x4": "deka-rayleigh",
    "deka2020_awgn_6x4": "deka-awgn",
    "huawei_innovateasia_6x4": "contest",
    "li2022_power_imbalanced_6x4": "li-6x4",
    "li2022_power_imbalanced_10x5": "li-10x5",
    "huang2022_6x4": "huang",
    **{f"chen2020_{use}_6x4": f"chen-{use}" for use in ("awgn", "downlink", "uplink")},
}
PUBLISHED_BOOKS = sorted([*IN_CATALOGUE, *(path.stem for path in PUBLISHED.glob("*.json"))])
WAVEFORMS = [("ideal", "frame"), *(("rectangular", p) for p in ("frame", "symbol", "zero"))]
# Statistical tests allow this many standard errors.
SIGMAS = 4

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def reference_path(name):
    if REFERENCE is None:
        pytest.skip("OTFS_SCMA_REFERENCE_DATA is not set")
    return REFERENCE / name


def reference(name):
    return json.loads(reference_path(f"{name}.json").read_text())


def reference_names(pattern):
    found = sorted(REFERENCE.glob(f"{pattern}.json")) if REFERENCE else []
    return [f"{path.parent.name}/{path.stem}" for path in found] or ["absent"]


def as_complex(parts):
    return np.array(parts["re"]) + 1j * np.array(parts["im"])


def published_book(name):
    if name in IN_CATALOGUE:
        return codebooks.get(IN_CATALOGUE[name])
    return codebooks.load(PUBLISHED / f"{name}.json")


def published_table(name):
    return tomllib.loads((PUBLISHED / f"{name}.toml").read_text(encoding="utf-8"))


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_book(rng, graph, size):
    graph = np.array(graph)
    return codebooks.Codebook(normal(rng, graph.shape[1], size, len(graph)) * graph.T[:, None])


@st.composite
def books(draw, users=(1, 4), resources=(1, 3), sizes=(2, 4, 8)):
    rng = draw(seeds)
    graph = rng.random((draw(st.integers(*resources)), draw(st.integers(*users)))) < 0.5
    graph[rng.integers(len(graph), size=graph.shape[1]), range(graph.shape[1])] = True
    return random_book(rng, graph, draw(st.sampled_from(sizes)))


@st.composite
def grids(draw, step=1, rows=(1, 6), columns=(1, 6), waveforms=WAVEFORMS):
    pulse, prefix = draw(st.sampled_from(waveforms))
    shape = step * draw(st.integers(*rows)), step * draw(st.integers(*columns))
    return grid.Grid(
        *shape, pulse=pulse, prefix=prefix, prefix_length=draw(st.sampled_from([0, shape[1]]))
    )


@st.composite
def any_grids(draw, *arguments, **options):
    dd = draw(grids(*arguments, **options))
    rolloff = 0 if dd.pulse == "ideal" else draw(st.sampled_from([0, 0, 0.22, 1]))
    return dataclasses.replace(dd, rolloff=rolloff)


def any_channel(rng, n_users, dd, antennas):
    """Delays and Dopplers are each whole or fractional, and gains have an axis for the antennas."""
    delay_digits, doppler_digits = rng.choice([0, 9], 2)
    reach, users = (dd.doppler_bins - 1) // 2 + 0.4, []
    for count in rng.integers(1, 4, n_users):
        delays = rng.uniform(0, dd.delay_bins - 1, count).round(delay_digits)
        dopplers = rng.uniform(-reach, reach, count).round(doppler_digits)
        users.append(
            channels.Paths(delays, dopplers, normal(rng, antennas, count) / np.sqrt(count))
        )
    return channels.Channel(users)


def random_channel(rng, n_users, dd, most_paths=3, fractional=False, max_delay=None):
    reach, users = (dd.doppler_bins - 1) // 2, []
    for count in rng.integers(1, most_paths + 1, n_users):
        dopplers = rng.integers(-reach, reach + 1, count) + fractional * rng.uniform(
            -0.5, 0.5, count
        )
        delays = rng.integers(0, dd.delay_bins if max_delay is None else max_delay + 1, count)
        users.append(channels.Paths(delays, dopplers, normal(rng, count) / np.sqrt(count)))
    return channels.Channel(users)


@functools.cache
def learned(length, max_doppler):
    return pilots.learned(BOOK, length=length, max_doppler=max_doppler)


def piloted(shape, max_delay, max_doppler, length, boost_db, pulse="ideal", **options):
    guard = {
        "max_delay": max_delay,
        "max_doppler": max_doppler,
        "pilots": learned(length, max_doppler),
    }
    return grid.Frame(
        grid.Grid(*shape, pulse=pulse), BOOK, pilot_boost_db=boost_db, **guard, **options
    )


def paper_frame(boost_db=28, max_doppler=1, **options):
    return piloted((32, 32), 1, max_doppler, 12, boost_db, **options)


def eva_frame(boost_db=30, delay_bins=48, **options):
    """The EVA guard; fewer than 512 columns only shorten the data."""
    return piloted((128, delay_bins), 20, 16, 20, boost_db, **options)


def eva(rng, **options):
    dd = grid.Grid(128, 512)
    return channels.from_profile("EVA", 6, dd, speed_kmh=500, carrier_hz=4e9, rng=rng, **options)


def rayleigh(rng, paths=2, max_doppler=1, users=6, **options):
    return channels.rayleigh(
        users, delays=range(paths), max_doppler=max_doppler, rng=rng, **options
    )


def downlink(rng, **options):
    return channels.Channel([rayleigh(rng, users=1, **options)[0]] * 6)


def send(frame, channel, snr_db, rng):
    bits = rng.integers(0, 2, (frame.book.n_users, frame.n_bits))
    noise = frame.noise_variance(snr_db=snr_db)
    y = channels.awgn(channel.apply(frame.map(bits), frame.grid), noise, rng=rng)
    return Trial(bits, frame, channel, y, noise)


def trials(frame, model, snr_db, count):
    for rng in map(np.random.default_rng, range(count)):
        yield send(frame, model(rng), snr_db, rng)


def errors(detector, trial):
    """Count the bit errors, also those of frames that the detector owns up to."""
    with warnings.catch_warnings(action="ignore", category=detectors.DetectionWarning):
        found = detector(trial.y, trial.frame, trial.channel, trial.noise_variance)
    return np.count_nonzero(found.bits != trial.bits)


def genie_errors(trial):
    bits, frame, channel, y, noise = trial
    return round(metrics.genie_ber(y, frame, channel, noise, bits) * bits.size)


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def assert_at_most(ours, factor, theirs):
    """On paired draws, our errors are not significantly above factor times theirs.

    The tolerance comes from their errors alone, so ruined frames of ours cannot widen it. Pairing
    removes the spread between channels, which leaves that of two Poisson counts.
    """
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    assert ours.shape == theirs.shape
    assert theirs.sum() > 0
    # For rates, the smallest stands for one error.
    one_error = min(theirs[theirs > 0].min(), 1)
    deviation = np.sqrt(factor * (1 + factor) * theirs.sum() * one_error)
    ours_total, allowed = ours.sum(), factor * theirs.sum() + 2 * deviation
    assert ours_total <= allowed, f"{ours_total:g} errors, where {allowed:g} are allowed"


def assert_llrs_match(ours, theirs, tolerance=1e-3):
    near = np.abs(theirs) < 20
    np.testing.assert_allclose(ours[near], theirs[near], atol=tolerance, rtol=0)
    assert np.all(ours[~near] * np.sign(theirs[~near]) > 19)
