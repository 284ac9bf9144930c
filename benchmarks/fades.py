"""Importance sampling against closed forms and plain runs. Each run has a seed of its own."""

import dataclasses
import math
from typing import Any

import numpy as np
from comparing import PAPER, PERFECT, SEED, WORKERS

from otfs_scma import simulation
from otfs_scma.simulation import Receiver, Row, Scenario

SMALL_EVA = {"channel": "EVA", "fractional_delay": True, "fractional_doppler": True}


def _runs(count: int, frames: int, **settings: Any) -> list[Row]:
    scenario = Scenario(**{"importance_sampling": True, "receivers": [PERFECT]} | settings)
    scenarios = (dataclasses.replace(scenario, seed=1000 * SEED + run) for run in range(count))
    return [simulation.run(own, frames=frames, workers=WORKERS).rows[0] for own in scenarios]


def _half_width(row: Row) -> float:
    if row.blocks:
        return (row.bler_high - row.bler_low) / 2 / row.bler
    return (row.ber_high - row.ber_low) / 2 / row.ber


def flat_fades() -> None:
    """QPSK at a BER of 1e-5, on a grid with one path and as plain SCMA."""
    snr = 10**4.7
    exact = (1 - math.sqrt(snr / (2 + snr))) / 2
    link = {"codebook": "qam-4", "snr_db": 47, "doppler_bins": 8, "delay_bins": 8}
    on_grid = {"paths": 1, "max_doppler": 0, "pilots": "none"}
    as_blocks = {"waveform": "none", "receivers": [Receiver("mpa", detector="scma_mpa")]}
    cases = [("grid", on_grid, frames) for frames in (5, 20, 200)] + [("blocks", as_blocks, 20)]
    for name, own, frames in cases:
        rows = _runs(200, frames, **link, **own)
        mean = np.mean([row.ber for row in rows])
        covered = np.mean([row.ber_low <= exact <= row.ber_high for row in rows])
        weak = np.mean([row.weak_interval for row in rows])
        print(
            f"{name}, 200 runs of {frames} frames: {mean / exact - 1:+.1%} from {exact:.3e}; "
            f"{covered:.1%} of the intervals cover it, {weak:.0%} are weak",
            flush=True,
        )


def paper_fades() -> None:
    rows = _runs(10, 1200, **PAPER, snr_db=30)
    print("30 dB, 1200 frames:", ", ".join(f"{r.ber:.2e} ±{_half_width(r):.1%}" for r in rows))


def other_fades() -> None:
    """Where plain frames still see enough errors to check the weighted rate against."""
    coded = [Receiver("turbo", estimator="perfect", detector="turbo")]
    links: dict[str, dict[str, Any]] = {
        "the paper's, 16 dB": {"snr_db": 16},
        "downlink, 16 dB": {"snr_db": 16, "link": "downlink", "delay_bins": 8},
        "EVA at 3 km/h, 18 dB": {**SMALL_EVA, "speed_kmh": 3, "snr_db": 18, "delay_bins": 16},
        "rate 1/2, BLER at 11 dB": {"snr_db": 11, "code_rate": 0.5, "receivers": coded},
    }
    for name, link in links.items():
        shown = []
        for is_tilted, frames in ((False, 2500), (True, 600)):
            (row,) = _runs(1, frames, **link, pilots="none", importance_sampling=is_tilted)
            width, rate = _half_width(row), row.bler if row.blocks else row.ber
            shown.append(f"{rate:.2e} ±{width:.0%}, ±10% takes {frames * (10 * width) ** 2:.0f}")
        print(f"{name}: plain {shown[0]}; tilted {shown[1]}", flush=True)
