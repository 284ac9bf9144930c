"""Format 3: its sums for each user and with weights, and what becomes of earlier folders."""

import csv
import functools
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from support import ROOT
from sweeps import counts, variant

from otfs_scma import detectors, plots, simulation
from otfs_scma.simulation import Receiver, Stop
from otfs_scma.simulation._frames.tally import Batch, Tally
from otfs_scma.simulation._storage.header import Header
from otfs_scma.simulation._storage.store import open_store, read_batches

STORED = ROOT / "tests" / "stored"
PERFECT = Receiver("perfect", estimator="perfect")
BITS, SNR = 1000, 2.5e4
TRUE_BER = (1 - math.sqrt(SNR / (1 + SNR))) / 2


def total(tallies):
    return functools.reduce(Tally.plus, tallies, Tally())


def stored_total(folder):
    return total(batch.tallies[0] for batch in read_batches(Path(folder)))


def test_block_errors_are_stored_for_each_user():
    def spoiling(y, frame, channel, noise_variance):
        llr = detectors.auto(y, frame, channel, noise_variance).llr
        return detectors.Detection(llr * np.array([1, 0, 1, 1, 0, 1])[:, None])

    receivers = [Receiver("mine", estimator="perfect", detector=spoiling)]
    scenario = variant(code_rate=0.5, sweep={"snr_db": [40]}, receivers=receivers, active_users=4)
    (row,) = simulation.run(scenario, out="out", frames=12, workers=1).rows
    assert row.user_bler == (0, 1, 0, 0, 1, 0)
    with Path("out/results.csv").open(newline="") as table:
        (record,) = csv.DictReader(table)
    assert tuple(float(record[f"bler_user_{user}"]) for user in range(6)) == row.user_bler
    tally = stored_total("out")
    sent = tally.user_frames
    assert tally.user_block_errors == (0, sent[1], 0, 0, sent[4], 0)
    assert 0 < tally.block_errors == sent[1] + sent[4] < 24


@pytest.mark.parametrize("folder", ["results-v1-points", "results-v2"])
def test_earlier_formats_get_the_costs_that_their_settings_imply(folder):
    results = simulation.load_results(STORED / folder)
    again = simulation.run(results.scenario, frames=1, workers=1)
    for old, new in zip(results.rows, again.rows, strict=True):
        assert (old.pilot_share, old.total_ebn0_db) == (new.pilot_share, new.total_ebn0_db)
        assert math.isnan(old.papr_db)
        assert new.papr_db > 0


@pytest.mark.parametrize("version", [2, 3])
def test_stored_results_merge_and_plot_in_their_own_format(version):
    folder = STORED / f"results-v{version}"
    simulation.merge([folder, folder], out="joined")
    assert json.loads(Path("joined/run.json").read_text())["version"] == version
    joined = simulation.load_results("joined")
    assert str(joined.rows) == str(simulation.load_results(folder).rows)
    assert len(plots.summary(joined).axes[0].lines) >= len(joined.curves)


def test_a_run_into_a_folder_of_format_2_recomputes_and_keeps_the_old_results():
    shutil.copytree(STORED / "results-v2", "out")
    old = simulation.load_results("out")
    with pytest.warns(UserWarning, match=r"format 2.*recomputing.*kept in out.format-2"):
        new = simulation.run(old.scenario, out="out", frames=2, workers=1)
    assert [(row.frames, row.papr_db > 0) for row in new.rows] == [(2, True)] * 4
    assert counts(simulation.run(old.scenario, out="out", frames=2, workers=1)) == counts(new)
    assert str(simulation.load_results("out/format-2").rows) == str(old.rows)
    with Path("out/format-2/results.csv").open(newline="") as table:
        assert [row["frames"] for row in csv.DictReader(table)] == ["8"] * 4
    with pytest.raises(ValueError, match="results format"):
        simulation.merge(["out", "out/format-2"])


def test_counts_of_another_format_never_share_a_key(monkeypatch):
    scenario = variant(receivers=[PERFECT])
    with monkeypatch.context() as patch:
        patch.setattr("otfs_scma.simulation._storage.tasks.RESULTS_VERSION", 2)
        simulation.run(scenario, out="old", frames=1, workers=1)
    simulation.run(scenario, out="new", frames=1, workers=1)
    old, new = ({batch.task for batch in read_batches(Path(name))} for name in ("old", "new"))
    assert not old & new


def tilted_frames(rng, frames):
    """BPSK on flat Rayleigh fading, where four frames in five are drawn from deep fades."""
    tilt = SNR / 2
    powers = rng.exponential(np.where(rng.random(frames) < 0.2, 1, 1 / (1 + tilt)))
    weights = 1 / (0.2 + 0.8 * (1 + tilt) * np.exp(-tilt * powers))
    errors = rng.binomial(BITS, scipy.stats.norm.sf(np.sqrt(2 * SNR * powers)))
    # The estimate's error is 1% of the power and 0.01 besides, so the NMSE is 0.02.
    misses = 0.01 * (powers + 1)
    for weight, power, miss, wrong in zip(weights, powers, misses, errors.tolist(), strict=True):
        lost = int(wrong > 0)
        yield Tally(
            frames=1,
            cells=BITS,
            bits=BITS,
            user_errors=(wrong,),
            squared_errors=wrong**2,
            frame_errors=lost,
            estimates=1,
            channel_power=power,
            estimation_error=miss,
            squared_estimation_error=miss**2,
            blocks=1,
            block_errors=lost,
            squared_block_errors=lost,
            user_block_errors=(lost,),
        ).with_weight(weight, 5)


def test_weighted_intervals_cover_the_closed_forms():
    fades = np.linspace(0, 30, 30001) / SNR
    clean = (1 - scipy.stats.norm.sf(np.sqrt(2 * SNR * fades))) ** BITS
    true_bler = scipy.integrate.trapezoid((1 - clean) * np.exp(-fades), fades)
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        tally = total(tilted_frames(rng, 200))
        (low, high), (block_low, block_high) = tally.interval(), tally.block_interval()
        nmse = tally.outcomes.estimation_error / tally.outcomes.channel_power
        error = math.log(nmse / 0.02) / math.sqrt(tally.nmse_variance)
        covered.append((low <= TRUE_BER <= high, block_low <= true_bler <= block_high, error))
        # Plain draws would have seen two bit errors, and so could bound the BER only loosely.
        assert high - low < TRUE_BER
    ber, bler, errors = np.array(covered).T
    # Of 40 intervals of 95%, 32 or fewer cover once in 1400 times.
    assert min(ber.sum(), bler.sum()) > 32
    assert 0.6 < errors.std() < 1.4


def test_weighted_frames_without_errors_bound_the_rate_by_the_largest_weight():
    clean = Tally(frames=1, bits=BITS, user_errors=(0,))
    plain, weighted = total([clean] * 100), total([clean.with_weight(0.1, 5)] * 100)
    assert weighted.interval() == (0, pytest.approx(5 * plain.interval()[1]))


def test_weighted_and_plain_counts_are_never_added():
    plain = Tally(frames=1, bits=BITS, user_errors=(3,))
    for pair in ((plain, plain.with_weight(1, 5)), (plain.with_weight(1, 5), plain)):
        with pytest.raises(ValueError, match="never mixed"):
            total(pair)


def test_weighted_counts_are_stored_and_merged_shards_give_the_figures_of_one_run():
    frames = list(tilted_frames(np.random.default_rng(1), 128))
    stop = Stop(frame_errors=None, min_frames=8, max_frames=128, target_ber=1e-3)
    scenario = variant(receivers=[PERFECT], stop=stop)
    simulation.run(scenario, out="keys", frames=1, workers=1)
    keys = json.loads(Path("keys/run.json").read_text())["tasks"]
    batches = [
        Batch(key, start, start + 8, 0.0, (total(frames[start : start + 8]),))
        for (key,) in keys
        for start in range(0, 128, 8)
    ]
    for name, share in {"whole": batches, "odd": batches[::-2], "even": batches[::2]}.items():
        with open_store(name, Header(scenario, keys, {})) as store:
            store.add(share)
    # The weighted BER is below the target, so the higher SNR has no row.
    (row,) = simulation.load_results("whole").rows
    assert str(simulation.merge(["odd", "even"]).rows) == str((row,))
    weights = np.array([frame.weighted.weights for frame in frames])
    errors = np.array([frame.bit_errors for frame in frames])
    assert row.bit_errors == errors.sum() > 1e-3 * row.bits
    assert row.ber == row.user_ber[0] == pytest.approx(weights @ errors / row.bits)
    assert row.bler == pytest.approx(weights @ (errors > 0) / 128)
    powers = np.array([(frame.estimation_error, frame.channel_power) for frame in frames])
    assert row.nmse_db == pytest.approx(10 * np.log10(np.divide(*weights @ powers)))
