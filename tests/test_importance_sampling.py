"""Tilted runs against closed forms and plain runs, and what keeps their counts apart."""

import csv
import dataclasses
import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from support import ROOT, SIGMAS, standard_error

from otfs_scma import channels, codebooks, detectors, plots, simulation
from otfs_scma.channels._internal import channel_from_table, paths_of
from otfs_scma.metrics._internal import channel_power
from otfs_scma.simulation import Receiver, Scenario, Stop
from otfs_scma.simulation._frames.tally import Tally
from otfs_scma.simulation._frames.trial import Draw, links_of
from otfs_scma.simulation._scenarios.tilt import is_tilted
from otfs_scma.simulation._storage.store import read_batches

PERFECT, MPA = Receiver("perfect", estimator="perfect"), Receiver("mpa", detector="scma_mpa")
GENIE = Receiver("genie", detector="genie")
FLAT = Scenario(
    codebook="qam-4",
    doppler_bins=4,
    delay_bins=4,
    paths=1,
    max_doppler=0,
    pilots="none",
    snr_db=47,
    importance_sampling=True,
    receivers=[GENIE],
)
BLOCKS = Scenario(waveform="none", ebn0_db=30, importance_sampling=True, receivers=[MPA])
vary = dataclasses.replace


def run(scenario, frames=None, **options):
    return simulation.run(scenario, frames=frames, workers=1, **options)


def figures(results):
    return [str(dataclasses.replace(row, seconds=0)) for row in results.rows]


def error_of(row):
    return (row.ber_high - row.ber_low) / 2 / 1.96


def qpsk_ber(snr_db, density):
    """Gray QPSK, averaged over a density of the channel's energy."""
    snr = 10 ** (snr_db / 10)
    return scipy.integrate.quad(
        lambda e: scipy.stats.norm.sf(math.sqrt(e)) * density(e / snr) / snr, 0, 100
    )[0]


@pytest.mark.parametrize(
    ("changes", "density"),
    [
        ({}, scipy.stats.expon.pdf),
        ({"antennas": 2, "snr_db": 27}, scipy.stats.gamma(2).pdf),
        ({"paths": 3, "snr_db": 27}, scipy.stats.gamma(3, scale=1 / 3).pdf),
        ({"k_factor_db": 10, "snr_db": 25}, scipy.stats.ncx2(2, 20, scale=1 / 22).pdf),
        ({"user_power_db": [-20], "snr_db": 67}, scipy.stats.expon(scale=0.01).pdf),
    ],
    ids=["flat", "antennas", "paths", "Rician", "far"],
)
def test_one_user_has_the_closed_form_at_a_low_error_rate(changes, density):
    # With few bits in a frame the estimate is skewed, and a symmetric tolerance would not hold.
    (row,) = run(vary(FLAT, doppler_bins=16, delay_bins=16, **changes), 200).rows
    expected = qpsk_ber(row.snr_db, density)
    assert expected < 1e-4
    assert abs(row.ber - expected) < SIGMAS * error_of(row) < expected


def test_the_deepest_fades_are_not_taken_for_path_loss(recwarn, monkeypatch):
    # The real limits are passed by one tilted frame in some hundreds.
    monkeypatch.setattr("otfs_scma.detectors._reception._FAINT", 1e-3)
    monkeypatch.setattr("otfs_scma.detectors._reception._HOPELESS_NOISE", 0.1)
    scenario = vary(FLAT, receivers=[PERFECT])
    run(scenario, 10)
    assert not recwarn
    trials = (simulation.replay(scenario, point=0, frame=frame) for frame in range(10))
    deepest = min(trials, key=lambda trial: abs(trial.channel[0].gains[0]))
    with pytest.warns(UserWarning, match="path loss"):
        detectors.auto(deepest.y, deepest.frame, deepest.channel, deepest.noise_variance)


def test_plain_scma_weights_each_block():
    scenario = vary(BLOCKS, codebook="qam-4", ebn0_db=None, snr_db=47)
    (row,) = run(scenario, 60).rows
    expected = qpsk_ber(47, scipy.stats.expon.pdf)
    assert abs(row.ber - expected) < SIGMAS * error_of(row) < 0.1 * expected
    # Of the errors in a QPSK symbol on Rayleigh fading, 1/4 − 1/(2π) are pairs.
    assert row.ser / row.ber == pytest.approx(2 - (0.5 - 1 / math.pi), abs=SIGMAS * 0.01)


@pytest.mark.parametrize(
    "changes",
    [{}, {"link": "downlink"}, {"active_users": 3}, {"user_power_db": [0, 0, 3, 3, -6, -6]}],
    ids=str,
)
def test_six_users_on_blocks_have_the_rates_of_a_plain_run(changes):
    scenario = vary(BLOCKS, ebn0_db=14, doppler_bins=64, **changes)
    (tilted,) = run(scenario, 60).rows
    (plain,) = run(vary(scenario, importance_sampling=False), 200, seed=1).rows
    error = math.hypot(error_of(tilted), error_of(plain))
    assert abs(tilted.ber - plain.ber) < SIGMAS * error < 0.5 * plain.ber
    assert tilted.bit_errors / tilted.bits > 2 * plain.ber
    # A user has about a sixth of the errors, and so √6 times their relative error.
    spread = error * np.sqrt(6 * np.array(plain.user_ber) / plain.ber)
    assert np.all(np.abs(np.subtract(tilted.user_ber, plain.user_ber)) < SIGMAS * spread)


EVA = {"channel": "EVA", "speed_kmh": 30, "fractional_doppler": True, "fractional_delay": True}
SPECULAR = {"channel": "NTN-TDL-D", "speed_kmh": 3, "delay_spread_s": 1e-7}


@pytest.mark.parametrize(
    "changes",
    [
        {**EVA, "rays": 2, "pulse": "rectangular", "active_users": 2},
        {**SPECULAR, "active_users": 1},
        {"delays": [0, 0], "dopplers": [0, 1], "user_power_db": [0, -3, 0, 0, 3, 0]},
        {"code_rate": 0.5, "active_users": 2, "snr_db": 10, "delay_bins": 16},
    ],
    ids=["rays", "specular", "fixed taps", "coded"],
)
def test_weights_undo_the_tilt_of_a_links_channel(changes):
    settings = {"doppler_bins": 8, "delay_bins": 8, "pilots": "none", "snr_db": 14} | changes
    (link,) = links_of(Scenario(**settings, importance_sampling=True, receivers=[PERFECT]), {})

    def weakest(frame, is_faded):
        draw = Draw(link, 0, 0, frame)
        fade = draw.tilt.fade_paths if is_faded else None
        table = paths_of(link.propagation.draw(draw.rng(0), draw.active, fade))
        assert set(table.users) == set(np.flatnonzero(draw.active))
        users = (channel_from_table(1, table.of_user(user)) for user in set(table.users))
        return draw.tilt.weights[0], min(channel_power(own, link.grid) for own in users)

    weights, tilted = np.array([weakest(frame, True) for frame in range(150)]).T
    _, plain = np.array([weakest(frame, False) for frame in range(150)]).T
    assert tilted.mean() < plain.mean() - SIGMAS * standard_error(tilted - plain)
    assert abs(weights.mean() - 1) < SIGMAS * standard_error(weights)
    gaps = weights * np.exp(-4 * tilted) - np.exp(-4 * plain)
    assert abs(gaps.mean()) < SIGMAS * standard_error(gaps)


def test_estimates_blocks_and_users_take_the_weights_of_their_frames():
    def blind_to_fades(y, frame, channel, noise_variance):
        heard = np.array([np.sum(np.abs(paths.gains) ** 2) > 0.05 for paths in channel])
        return detectors.Detection(detectors.auto(y, frame, channel, 1e-3).llr * heard[:, None])

    receivers = [Receiver("mine", estimator="perfect", detector=blind_to_fades)]
    coded = vary(FLAT, code_rate=0.5, doppler_bins=16, snr_db=20, receivers=receivers)
    (row,) = run(coded, 200).rows
    # It loses a block if the energy, which is exponential, is below 0.05.
    error = (row.bler_high - row.bler_low) / 2 / 1.96
    assert abs(row.bler - (1 - math.exp(-0.05))) < SIGMAS * error < row.bler
    assert row.block_errors > 0.4 * row.blocks
    assert row.user_bler == pytest.approx([row.bler])

    bound = Receiver("bound", estimator="crlb")
    sounded = vary(FLAT, pilots="gaussian", pilot_length=2, receivers=[bound])
    (row,) = run(sounded, 200).rows
    # One gain of mean power 1, seen through two cells at 40 dB.
    error = (row.nmse_db_high - row.nmse_db) / 1.96
    assert abs(row.nmse_db - 10 * math.log10(1e-4 / 2)) < SIGMAS * error < 4


STOPPING = vary(
    FLAT,
    sweep={"snr_db": [20, 40]},
    stop=Stop(frame_errors=25, min_frames=8, max_frames=96),
)


def test_resuming_shards_and_executors_give_exactly_the_figures_of_one_run():
    whole = run(STOPPING)
    assert whole.rows[0].stopped_by == "frame_errors"
    # Errors with little weight count for little, so more than 25 are needed.
    assert whole.rows[1].frame_errors > 30
    for frames in (3, 13, 27):
        assert [row.frames for row in run(STOPPING, frames, out="resumed").rows] == [frames] * 2
    assert figures(run(STOPPING, out="resumed")) == figures(whole)
    # Sums in two parts would round differently only now and then, so no span may have been split.
    assert {batch.start % 8 for batch in read_batches(Path("resumed"))} == {0}
    with ThreadPoolExecutor(2) as executor:
        assert figures(simulation.run(STOPPING, executor=executor)) == figures(whole)
    for index in range(2):
        run(STOPPING, out=f"shard{index}", shard=(index, 2))
    assert figures(simulation.merge(["shard1", "shard0"])) == figures(whole)


def test_weighted_and_plain_counts_stand_side_by_side_and_say_which_they_are():
    plain = vary(STOPPING, importance_sampling=False)
    before = run(plain, 16, out="out")
    shutil.copytree("out", "plain")
    with pytest.warns(UserWarning, match="because importance_sampling changed"):
        tilted = run(STOPPING, 11, out="out")
    assert figures(tilted) == figures(run(STOPPING, 11))
    joined = simulation.merge(["plain", "out"], out="joined")
    assert [(row.weighted, row.frames, row.ber) for row in joined.rows] == [
        (row.weighted, row.frames, row.ber) for row in before.rows + tilted.rows
    ]
    with Path("joined/results.csv").open(newline="") as table:
        assert [row["weighted"] for row in csv.DictReader(table)] == list("0011")
    title, *lines = str(joined).splitlines()
    assert "errors seen" in title
    assert [" weighted " in line for line in lines] == [False, False, True, True]
    assert "weighted" not in str(before)
    for results, is_marked in ((joined, True), (before, False)):
        texts = plots.curves(results).legends[0].get_texts()
        assert any("importance" in text.get_text() for text in texts) == is_marked
    # Even the seconds are the same, so the plain counts were kept.
    assert str(run(plain, 16, out="out").rows) == str(before.rows)


def weighted(weights, errors):
    total = Tally()
    for weight, wrong in zip(weights, errors, strict=True):
        frame = Tally(frames=1, bits=100, user_errors=(wrong,), frame_errors=int(wrong > 0))
        total = total.plus(frame.with_weight(weight, 5))
    return total


def test_a_few_light_errors_neither_narrow_the_bound_nor_end_a_row_or_a_curve():
    clean, light = (weighted([1e-30] * 3 + [1] * 97, [n] * 3 + [0] * 97) for n in (0, 40))
    assert light.interval()[1] == pytest.approx(clean.interval()[1])
    assert light.is_weak
    assert not light.is_below(1e-6, None)
    some = weighted([1e-6] * 20 + [1] * 80, [40] * 20 + [0] * 80)
    assert not some.is_within(10)
    assert not some.is_below(1.01 * some.ber, None)
    many = weighted([1e-6] * 40 + [1] * 60, [40] * 40 + [0] * 60)
    assert many.is_within(1)
    assert many.is_below(1.01 * many.ber, None)


def own_model(n_users, dd, rng):
    return channels.rayleigh(n_users, delays=[0], max_doppler=0, rng=rng)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"channel": "awgn"}, "does not fade"),
        ({"channel": own_model, "max_delay": 0, "max_doppler": 0}, "your own channel model"),
        (
            {
                "channel": {"file": str(ROOT / "tests/stored/paths.csv"), "path_loss": "each"},
                "codebook": "qam-4",
            },
            "fixed gains",
        ),
        ({"waveform": "none", "code_rate": 0.5, "receivers": [MPA]}, "many independent fades"),
        ({"channel": "EVA", "speed_kmh": 3, "rays": 300}, "2,700 rays, past the limit"),
    ],
)
def test_what_cannot_be_tilted_is_refused_and_auto_leaves_it_plain(changes, cause):
    settings = {"snr_db": 30, "pilots": "none", "receivers": [PERFECT]} | changes
    with pytest.raises(ValueError, match=f"cannot tilt this channel, because .*{cause}"):
        Scenario(**settings, importance_sampling=True)
    assert not is_tilted(*links_of(Scenario(**settings, importance_sampling="auto"), {}))


def test_auto_tilts_where_errors_are_known_to_need_a_fade():
    paper = {"estimator": "csc_sp", "detector": "mpa"}
    receivers = [
        PERFECT,
        Receiver("asks", **paper, settings={"importance_sampling": "AUTO"}),
        Receiver("paper", **paper),
        Receiver("own", estimator="perfect", detector=detectors.auto),
        Receiver("bound", estimator="crlb"),
    ]
    scenario = Scenario(snr_db=[4, 24], importance_sampling="auto", receivers=receivers)
    assert [row.weighted for row in run(scenario, 1).rows] == [False, True] * 2 + [False] * 6
    with pytest.raises(TypeError, match='true, false or "auto"'):
        vary(scenario, importance_sampling="yes")


def test_blocks_fade_the_one_resource_on_which_two_codewords_differ():
    """Two bits on a resource each have the diversity of one, which fading both would hide."""
    book = codebooks.Codebook([[[1, 1], [1, -1], [-1, 1], [-1, -1]]])
    (row,) = run(vary(BLOCKS, codebook=book, ebn0_db=44), 20).rows
    expected = qpsk_ber(44 + 10 * math.log10(2), scipy.stats.expon.pdf)
    assert abs(row.ber - expected) < SIGMAS * error_of(row) < 0.3 * expected
