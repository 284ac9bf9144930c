"""Prints the accuracy figures of the docs: python benchmarks/accuracy.py [SECTION ...]

Each line compares receivers on the same draws. OTFS_SCMA_SEED picks other draws.
"""

import itertools
import os
import sys
from pathlib import Path
from typing import Any

import cases
import numpy as np

from otfs_scma import channels, codebooks, grid, simulation
from otfs_scma.simulation import Receiver, Row, Scenario

SEED = int(os.environ.get("OTFS_SCMA_SEED", "0"))
PAPER: dict[str, Any] = {"pilot_length": 12}
EVA: dict[str, Any] = {"doppler_bins": 128, "delay_bins": 512, "channel": "EVA", "speed_kmh": 500}
# Estimation needs only the guard's columns, so the channel is drawn for 512 and sent over 48.
GUARD: dict[str, Any] = {"doppler_bins": 128, "delay_bins": 48, "max_delay": 20, "max_doppler": 16}
WAVEFORMS = [
    {"pulse": pulse, "scheme": scheme}
    for pulse, scheme in itertools.product(("ideal", "rectangular"), ("doppler", "delay"))
]
GENIE, PERFECT = Receiver("genie", detector="genie"), Receiver("perfect CSI", estimator="perfect")


def measure(frames: int, receivers: list[Receiver], **settings: Any) -> list[dict[str, Row]]:
    """Return, for each point, each receiver's row."""
    scenario = Scenario(receivers=receivers, seed=SEED, **settings)
    rows = simulation.run(scenario, frames=frames).rows
    return [{r.receiver: r for r in rows if r.point == p} for p in range(len(scenario.points))]


def compare(name: str, frames: int, receivers: list[Receiver], **settings: Any) -> None:
    """Print each BER, and its ratio to that of the first receiver."""
    for point in measure(frames, receivers, **settings):
        first = point[receivers[0].label]
        figures = [
            f"{label} {row.ber:.2e}" + (f" (×{row.ber / first.ber:.2f})" if first.ber else "")
            for label, row in point.items()
        ]
        print(f"{name}, {dict(first.swept)}, {frames} frames:", "; ".join(figures), flush=True)


def own_delays(users: int, _: grid.Grid, rng: np.random.Generator) -> channels.Channel:
    delays = (rng.choice(21, 4, replace=False) for _ in range(users))
    return channels.Channel(
        [channels.rayleigh(1, delays=d, max_doppler=16, rng=rng)[0] for d in delays]
    )


def estimation() -> None:
    receivers = [
        Receiver(name, estimator=name, detector="none") for name in ("crlb", "adaptive", "csc_sp")
    ]
    eva = {**GUARD, "channel": lambda users, dd, rng: cases.eva(rng)}
    fractional = {
        **GUARD,
        "channel": lambda users, dd, rng: cases.eva(rng, True),
        "fractional_doppler": True,
    }
    runs: list[tuple[str, int, list[int], dict[str, Any]]] = [
        *((f"EVA, {w['pulse']}, {w['scheme']}", 500, [20, 30, 40], eva | w) for w in WAVEFORMS),
        ("four delays a user", 1000, [30, 40], {**GUARD, "channel": own_delays}),
        ("the paper's scenario", 5000, [30, 40], PAPER),
        ("the same with k_ν = 4", 5000, [40], {**PAPER, "max_doppler": 4}),
        *(
            (f"EVA, fractional, {w['pulse']}, {w['scheme']}", 500, [30, 40], fractional | w)
            for w in WAVEFORMS[::3]
        ),
    ]
    for name, frames, levels, settings in runs:
        for point in measure(
            frames, receivers, snr_db=10, sweep={"pilot_snr_db": levels}, **settings
        ):
            bound, ours, theirs = (row.nmse_db for row in point.values())
            place = f"{name}, SNR_p = {point['crlb'].pilot_snr_db:.0f} dB, {frames} draws"
            print(
                f"{place}: CRLB {bound:.1f} dB;",
                f"adaptive {ours - bound:+.2f}; csc_sp {theirs - bound:+.1f}",
                flush=True,
            )


def detection() -> None:
    ep, auto = (Receiver(name, estimator="perfect", detector=name) for name in ("ep", "auto"))
    for waveform in WAVEFORMS:
        compare(
            f"EVA, {waveform}",
            20,
            [GENIE, ep, auto],
            sweep={"snr_db": [10, 30, 60]},
            **EVA,
            **waveform,
        )
    mpa = Receiver("mpa", estimator="perfect", detector="mpa")
    compare(
        "the paper's scenario", 2000, [mpa, auto, ep, GENIE], sweep={"snr_db": [8, 12, 16]}, **PAPER
    )
    exact = Receiver(
        "exact", estimator="perfect", detector="mpa", detector_options={"max_degree": None}
    )
    compare("the paper's scenario", 200, [exact, mpa], sweep={"snr_db": [8, 12, 16]}, **PAPER)


def floors() -> None:
    sweep = {"snr_db": [12, 18, 24, 30, 60], "paths": [2, 3, 4, 6]}
    shape: dict[str, Any] = {
        "doppler_bins": 20,
        "delay_bins": 16,
        "max_doppler": 2,
        "pilots": "none",
    }
    books: dict[str, dict[str, Any]] = {
        "6×4": {},
        "10×5": {"codebook": "li-10x5"},
        "6×4, fractional": {"fractional_doppler": True},
    }
    for name, settings in books.items():
        compare(name, 200, [GENIE, PERFECT], sweep=sweep, **shape, **settings)
    large = {f"permuted QAM, A = {size}": cases.product_codebook(size) for size in (8, 16)}
    if folder := os.environ.get("OTFS_SCMA_REFERENCE_DATA"):
        for file in sorted(Path(folder, "codebooks").glob("*_6x4_A*.json")):
            large[file.stem] = codebooks.load(file)
    for name, book in large.items():
        compare(
            name,
            50,
            [GENIE, PERFECT],
            codebook=book,
            sweep={"snr_db": [30, 60], "paths": [2, 4, 6]},
            **shape,
        )


def data_aided() -> None:
    receivers = [PERFECT, Receiver("pilots alone"), Receiver("data_aided", receiver="data_aided")]
    for waveform in WAVEFORMS[:3:2] + WAVEFORMS[3:]:
        compare(
            f"EVA, {waveform}",
            20,
            receivers,
            snr_db=10,
            sweep={"pilot_snr_db": [20]},
            **EVA,
            **waveform,
        )
    compare("EVA", 40, receivers, snr_db=10, sweep={"pilot_snr_db": [15, 13, 12, 11]}, **EVA)


def fractional() -> None:
    receivers = [
        PERFECT,
        Receiver("pilots alone"),
        Receiver("data_aided", receiver="data_aided"),
        GENIE,
    ]
    for waveform in WAVEFORMS[::3]:
        settings = {**EVA, **waveform, "fractional_doppler": True}
        compare(
            f"EVA, {waveform}",
            20,
            receivers,
            snr_db=10,
            sweep={"pilot_snr_db": [40, 20]},
            **settings,
        )
        compare(f"EVA, {waveform}", 20, [PERFECT], sweep={"snr_db": [30]}, **settings)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (estimation, detection, floors, data_aided, fractional)}
    for section in sys.argv[1:] or sections:
        print(f"# {section}")
        sections[section]()
