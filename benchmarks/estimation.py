"""The accuracy of the estimators, and of the receivers that use them."""

from typing import Any

import cases
import numpy as np
from comparing import EVA, GENIE, GUARD, PAPER, PERFECT, WAVEFORMS, compare, measure

from otfs_scma import channels, grid
from otfs_scma.simulation import Receiver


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
        ("four delays per user", 1000, [30, 40], {**GUARD, "channel": own_delays}),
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
