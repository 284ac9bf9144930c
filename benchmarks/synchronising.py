"""`radio.synchronise` on recordings that the tests' own transmitter and channel make."""

import os
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from comparing import SEED

from otfs_scma import codebooks, grid, radio, receivers

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from twins import air

FRAMES = int(os.environ.get("OTFS_SCMA_FRAMES", "100"))
KINDS = os.environ.get("OTFS_SCMA_PILOTS", "embedded,comb,superimposed").split(",")
# EVA at 500 km/h and 4 GHz.
DOPPLER_HZ = 1852.0


def _frame(kind: str) -> grid.Frame:
    shape: dict[str, Any] = {"pulse": "rectangular", "prefix": "symbol", "prefix_length": 9}
    dd = grid.Grid(64, 128, waveform="ofdm" if kind == "comb" else "otfs", **shape)
    if kind != "embedded":
        spread: dict[str, Any] = {"max_delay": 5, "max_doppler": 9}
        return grid.Frame(dd, codebooks.get(), pilot_layout=kind, scrambling=1, **spread)
    return grid.fitted_frame(
        dd,
        codebooks.get(),
        delays=np.repeat(air.EVA_DELAYS_S * dd.sample_rate_hz, 4),
        max_doppler=DOPPLER_HZ * 64 * dd.symbol_duration_s,
        fractional_doppler=True,
        pilot_boost_db=10,
    )


def _ber(y: np.ndarray, frame: grid.Frame, noise: float, bits: np.ndarray) -> float:
    decoded = receivers.data_aided(y, frame, noise, fractional_delay=True, fractional_doppler=True)
    return float(np.mean(decoded.detection.bits != bits))


def _one_recording(frame: grid.Frame, snr_db: float, seed: int) -> list[float]:
    """The BER after `synchronise`, and if told all, at this SNR and at 0.3 dB less."""
    dd, rng = frame.grid, np.random.default_rng([SEED, seed])
    bits, start = rng.integers(0, 2, (6, frame.n_bits)), int(rng.integers(dd.n_samples))
    sent = np.pad(air.transmitted(frame.map(bits), dd), ((0, 0), (start, dd.n_samples - start)))
    channel = (
        air.EVA_DELAYS_S * dd.sample_rate_hz,
        air.EVA_POWERS_DB,
        DOPPLER_HZ / dd.sample_rate_hz,
    )
    signal, noise = air.through_the_air(sent, rng, *channel)[0], air.gaussian(rng, sent.shape[1])
    variances = [frame.noise_variance(snr_db=snr) for snr in (snr_db, snr_db - 0.3)]
    told = [
        _ber(dd.demodulate((signal + v**0.5 * noise)[start:][: dd.n_samples]), frame, v, bits)
        for v in variances
    ]
    offset, scale = rng.uniform(-0.45, 0.45) / dd.delay_bins, 10 ** rng.uniform(-4, 4)
    recording = air.as_recorded(signal + variances[0] ** 0.5 * noise, rng, 0, offset, scale, 1 - 2j)
    try:
        found = radio.synchronise(recording, frame)
    except ValueError:
        return [0, 0.5, *told]
    bins = (found.carrier_offset_hz / dd.sample_rate_hz - offset) * dd.n_samples
    is_found = abs(found.start - start) <= frame.max_delay and abs(bins) <= 2
    return [is_found, _ber(found.y, frame, found.noise_variance, bits), *told]


def synchronisation() -> None:
    """The loss is within 0.3 dB if the BER is below the last one."""
    warnings.simplefilter("ignore")
    for snr_db in map(float, os.environ.get("OTFS_SCMA_SNR_DB", "10,14").split(",")):
        for kind, frame in zip(KINDS, map(_frame, KINDS), strict=True):
            found, *bers = np.mean(
                [_one_recording(frame, snr_db, i) for i in range(FRAMES)], axis=0
            )
            shown = "BER {:.2e}; if told {:.2e}, and with 0.3 dB less {:.2e}".format(*bers)
            print(f"{kind}, {snr_db:g} dB: {found:.1%} of {FRAMES} found; {shown}", flush=True)


def false_alarms() -> None:
    for kind, frame in zip(KINDS, map(_frame, KINDS), strict=True):
        count = 0
        for seed in range(FRAMES):
            noise = air.gaussian(np.random.default_rng([SEED, seed]), 10**6)
            try:
                count += radio.synchronise(noise, frame) is not None
            except ValueError as error:
                count += "no frame was found" not in str(error)
        print(f"{kind}: a frame in {count} of {FRAMES} recordings of 1e6 samples", flush=True)


def long_recordings() -> None:
    """A file of noise with one frame at its end, and one ten times as long."""
    frame, rng, costs = _frame("superimposed"), np.random.default_rng(SEED), []
    sent = air.transmitted(frame.map(rng.integers(0, 2, (6, frame.n_bits))), frame.grid)
    signal = air.through_the_air(sent, rng, [0, 2], [0, -3], 1e-4)[0]
    with tempfile.TemporaryDirectory() as folder:
        for length in (10**5, 10**6, 10**7):
            samples = 0.2 * air.gaussian(rng, length)
            samples[-len(signal) :] += signal
            samples.astype(np.complex64).tofile(path := Path(folder) / "long.cf32")
            tracemalloc.start()
            before = time.process_time()
            found = radio.synchronise(radio.load_recording(path, datatype="cf32"), frame)
            costs.append((time.process_time() - before, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
            assert abs(found.start + len(signal) - length) <= frame.max_delay
            print("{:,} samples: {:.1f} s of CPU, at most {:.0f} MB".format(length, *costs[-1]))
    print(
        "Ten times the samples: {:.1f} times the time, {:.2f} times the memory".format(
            *np.divide(costs[2], costs[1])
        )
    )
