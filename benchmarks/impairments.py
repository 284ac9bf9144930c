"""What timing errors, offsets and phase noise cost, and whether untold ones are warned of."""

import itertools
import warnings
from typing import Any

import numpy as np
from comparing import SEED, TRUE_EVA, compare
from handset import CODED, OFDM, aided, needed

from otfs_scma import channels, codes, detectors, estimators, radio, receivers, simulation
from otfs_scma.simulation import Receiver

OFF_THE_GRID: dict[str, Any] = {"fractional_delay": True, "fractional_doppler": True}


def _errors(delay_bins: int) -> dict[str, float]:
    return {"timing_error_s": 2 / (delay_bins * 15e3), "carrier_offset_hz": 400}


def impaired_handset() -> None:
    impaired = aided("impaired", **_errors(512), phase_noise_hz=10)
    needed([aided("synchronised"), impaired], [5.1, 5.4, 5.7, 6, 6.3], 12, **CODED)


def impaired_embedded() -> None:
    link = TRUE_EVA | _errors(512) | {"rays": 20, "snr_db": 10}
    compare("128×512", 24, [Receiver("true channel", estimator="perfect"), aided()], **link)


def _untold(samples: Any, rate: float, rng: int) -> dict[str, Any]:
    """The first user's samples with each impairment. The frame allows for 4 samples and 940 Hz."""
    given = {"sample_rate_hz": rate}
    return {
        "none": samples,
        "8 samples late": radio.delay(samples, delay_s=8 / rate, **given),
        "4 samples early": radio.delay(samples, delay_s=-4 / rate, **given),
        "offset of 2 kHz": radio.shift_carrier(samples, offset_hz=2000, **given),
        "line of 1 kHz": radio.add_phase_noise(samples, linewidth_hz=1000, rng=rng, **given),
        "back-off of 0 dB": radio.amplify(samples, backoff_db=0, keep_energy=True),
    }


def _outcome(y: Any, trial: simulation.Trial, code: Any, is_aided: bool) -> tuple[bool, bool]:
    """Whether some user lost its block or had a BER above 0.05, and whether there was a warning."""
    bits, frame, _, _, noise = trial
    with warnings.catch_warnings(record=True, action="always") as caught:
        if is_aided:
            found = receivers.data_aided(y, frame, noise, **OFF_THE_GRID, code=code)
        else:
            estimate = estimators.adaptive(y, frame, noise, **OFF_THE_GRID)
            if code is None:
                wrong = detectors.auto(y, frame, estimate, noise).bits != bits
                return wrong.mean(axis=1).max() > 0.05, bool(caught)
            found = receivers.turbo(y, frame, estimate, noise, code)
    if found.decoding is not None:
        return not found.decoding.ok.all(), bool(caught)
    return (found.detection.bits != bits).mean(axis=1).max() > 0.05, bool(caught)


def untold(frames: int = 3) -> None:
    link = TRUE_EVA | {"doppler_bins": 32, "delay_bins": 96, "prefix_length": 16, "speed_kmh": 120}
    layouts: dict[str, Any] = {
        "embedded": {"pilot_snr_db": 30},
        "superimposed": {"pilot_layout": "superimposed"},
        "comb": OFDM,
    }
    for (name, layout), is_coded in itertools.product(layouts.items(), (False, True)):
        level = CODED | {"snr_db": 4} if is_coded else {"snr_db": 14}
        scenario = simulation.Scenario(**link | layout | level, rays=4, seed=SEED)
        outcomes: dict[str, list[tuple[bool, bool]]] = {}
        for index in range(frames):
            trial = simulation.replay(scenario, point=0, frame=index)
            frame, dd, code = trial.frame, trial.frame.grid, None
            if is_coded:
                code = codes.PerUser(codes.TransportBlock.at_rate(0.5, frame.n_bits), 6)
                information = np.random.default_rng(index).integers(0, 2, (6, code.k))
                trial = trial._replace(bits=code.encode(information))
            sent = dd.modulate(frame.map(trial.bits))
            for kind, first in _untold(sent[0], dd.sample_rate_hz, index).items():
                signal = trial.channel.apply_to_samples([first, *sent[1:]], dd)
                y = channels.awgn(dd.demodulate(signal), trial.noise_variance, rng=index)
                for is_aided in (True, False)[: 1 if name == "superimposed" else 2]:
                    outcomes.setdefault(kind, []).append(_outcome(y, trial, code, is_aided))
        shown = (
            f"{kind} {sum(map(all, own))}/{sum(harm for harm, _ in own)}"
            + (f" ({sum(warned for _, warned in own)} warnings)" if kind == "none" else "")
            for kind, own in outcomes.items()
        )
        print(f"{name}{', coded' * is_coded}, warned/harmed:", "; ".join(shown), flush=True)
