"""Runs receivers on the same draws, and prints their figures side by side."""

import itertools
import math
import os
from typing import Any

from otfs_scma import simulation
from otfs_scma.simulation import Receiver, Row, Scenario

SEED = int(os.environ.get("OTFS_SCMA_SEED", "0"))
WORKERS = int(os.environ.get("OTFS_SCMA_WORKERS", "0")) or None
PAPER: dict[str, Any] = {"pilot_length": 12}
EVA: dict[str, Any] = {"doppler_bins": 128, "delay_bins": 512, "channel": "EVA", "speed_kmh": 500}
# Estimation needs only the guard's columns, so the channel is drawn for 512 and sent over 48.
GUARD: dict[str, Any] = {"doppler_bins": 128, "delay_bins": 48, "max_delay": 20, "max_doppler": 16}
TRUE_EVA = {**EVA, "pulse": "rectangular", "fractional_delay": True, "fractional_doppler": True}
WAVEFORMS = [
    {"pulse": pulse, "scheme": scheme}
    for pulse, scheme in itertools.product(("ideal", "rectangular"), ("doppler", "delay"))
]
GENIE, PERFECT = Receiver("genie", detector="genie"), Receiver("perfect CSI", estimator="perfect")


def measure(frames: int, receivers: list[Receiver], **settings: Any) -> list[dict[str, Row]]:
    """Return, for each point, each receiver's row."""
    scenario = Scenario(receivers=receivers, seed=SEED, **settings)
    rows = simulation.run(scenario, frames=frames, workers=WORKERS).rows
    return [{r.receiver: r for r in rows if r.point == p} for p in range(len(scenario.points))]


def compare(name: str, frames: int, receivers: list[Receiver], **settings: Any) -> None:
    """Print each BER, and its ratio to that of the first receiver."""
    for point in measure(frames, receivers, **settings):
        first = point[receivers[0].label]
        figures = [
            f"{label} {row.ber:.2e}"
            + (f" (×{row.ber / first.ber:.2f})" if first.ber else "")
            + ("" if math.isnan(row.nmse_db) else f", NMSE {row.nmse_db:.1f} dB")
            + (f" [{row.unreliable_frames} unreliable]" if row.unreliable_frames else "")
            for label, row in point.items()
        ]
        print(f"{name}, {dict(first.swept)}, {frames} frames:", "; ".join(figures), flush=True)
