"""The paper's Monte Carlo figures as scenarios. `effort` scales the number of frames."""

import functools
from typing import Any

import numpy as np

from otfs_scma import channels
from otfs_scma.channels import Channel
from otfs_scma.channels._internal import PROFILES, jakes_channel
from otfs_scma.grid import Grid
from otfs_scma.simulation import Receiver, Scenario, Stop, preset
from otfs_scma.simulation._internal import exactly, until_narrow

SPEEDS_KMH = {30: 1, 120: 4, 500: 16}  # and the k_ν of each
# The paper assumes one path per delay. EVA's rounded delays are these, but for two paths at 0 and
# none at 4.
_DISTINCT_DELAYS = np.array([0.0, 1, 2, 3, 4, 5, 8, 13, 19])
_EVA_GRID = Grid(128, 512)
_PAPER: dict[str, Any] = {"paths": 2, "max_doppler": 1, "pilot_length": 12}
# Estimation sees only the 41 guard columns, so most of the 512 need not be simulated.
_EVA_GUARD: dict[str, Any] = {"doppler_bins": 128, "delay_bins": 44, "max_delay": 20, "snr_db": 20}
# The paper's experiments use the first; its Lemma 1 asks for the second.
_BOTH_LENGTHS = (12, 16)
# With the longer pilots Algorithm 1 has no floor, so its errors too come from fades.
_TILTED = {"importance_sampling": "auto"}
_LENGTHS = (4, 8, 12, 16, 20, 24, 32, 40)


def _distinct_eva(n_users: int, dd: Grid, rng: np.random.Generator, *, speed_kmh: float) -> Channel:
    reach = speed_kmh / 3.6 * 4e9 / 3e8 * dd.doppler_bins * dd.symbol_duration_s
    return jakes_channel(PROFILES["EVA"], _DISTINCT_DELAYS, reach, n_users, rng, False)


def _rounded_eva(n_users: int, dd: Grid, rng: np.random.Generator) -> Channel:
    return channels.from_profile("EVA", n_users, _EVA_GRID, speed_kmh=500, carrier_hz=4e9, rng=rng)


def _at_speed(speed_kmh: int) -> dict[str, Any]:
    return {
        "channel": functools.partial(_distinct_eva, speed_kmh=speed_kmh),
        "max_doppler": SPEEDS_KMH[speed_kmh],
    }


def _frames(full: int, effort: float) -> Stop:
    return exactly(max(round(full * effort), 4))


def _ber_frames(effort: float) -> Stop:
    return until_narrow(max(round(1200 * effort), 4))


def _estimating(label: str, estimator: str, **settings: Any) -> Receiver:
    return Receiver(label, estimator=estimator, detector="none", settings=settings)


def _algorithm_1(detector: str) -> list[Receiver]:
    short, long = _BOTH_LENGTHS
    tilts = {short: {}, long: {} if detector == "none" else _TILTED}
    return [
        Receiver(
            f"Algorithm 1, L_p = {length}",
            estimator="csc_sp",
            detector=detector,
            settings={"pilot_length": length} | tilt,
        )
        for length, tilt in tilts.items()
    ]


def _baselines(detector: str) -> list[Receiver]:
    kinds = {"QAM-pilot": ("qam_pilot", "per-user"), "MSP": ("msp", "dedicated")}
    return [
        Receiver(
            f"{name}, equal energy {'per cell' if energy == 'cell' else 'in total'}",
            estimator=estimator,
            detector=detector,
            settings={"pilot_layout": layout, "pilot_energy": energy},
        )
        for name, (estimator, layout) in kinds.items()
        for energy in ("cell", "total")
    ]


def ber(effort: float, *, pulse: str) -> Scenario:
    longer = Receiver(
        "Algorithm 1, SNR_p = 40 dB, L_p = 16",
        estimator="csc_sp",
        detector="mpa",
        settings={"pilot_length": 16} | _TILTED,
    )
    return Scenario(
        title=f"32×32, J = 6, K = 4, P = 2, L_p = 12, {pulse} pulse",
        **_PAPER,
        pulse=pulse,
        importance_sampling="auto",
        sweep={"snr_db": range(0, 21, 4)},
        receivers=[*preset("paper").receivers, longer],
        stop=_ber_frames(effort),
    )


def ber_baselines(effort: float) -> Scenario:
    ours = [Receiver("perfect CSI", estimator="perfect"), *_algorithm_1("auto")]
    return Scenario(
        title="32×32, J = 6, K = 4, P = 2, SNR_p = 40 dB, detector auto",
        **_PAPER,
        importance_sampling="auto",
        sweep={"snr_db": range(0, 21, 4)},
        receivers=[*ours, *_baselines("auto"), Receiver("adaptive, L_p = 12")],
        stop=_ber_frames(effort),
    )


def success_probability(effort: float) -> Scenario:
    methods = {"Algorithm 1": "csc_sp", "adaptive": "adaptive"}
    return Scenario(
        title="EVA powers on nine distinct taps, 128×44, SNR_p = 40 dB",
        **_EVA_GUARD,
        sweep={"pilot_length": _LENGTHS},
        receivers=[
            _estimating(f"{name}, {speed} km/h", estimator, **_at_speed(speed))
            for name, estimator in methods.items()
            for speed in SPEEDS_KMH
        ],
        # A share of frames needs a hundred of them to look like a curve, also in a quick run.
        stop=_frames(500, min(5 * effort, 1)),
    )


def nmse_length(effort: float) -> Scenario:
    distinct, rounded = _at_speed(500), {"channel": _rounded_eva, "max_doppler": 16}
    return Scenario(
        title="EVA powers, 500 km/h, 128×44, SNR_p = 40 dB",
        **_EVA_GUARD,
        sweep={"pilot_length": _LENGTHS},
        receivers=[
            _estimating("CRLB, nine distinct taps", "crlb", **distinct),
            _estimating("Algorithm 1, nine distinct taps", "csc_sp", **distinct),
            _estimating("adaptive, nine distinct taps", "adaptive", **distinct),
            _estimating("Algorithm 1, EVA's own delays", "csc_sp", **rounded),
            _estimating("adaptive, EVA's own delays", "adaptive", **rounded),
        ],
        stop=_frames(1000, effort),
    )


def nmse_pilots(effort: float) -> Scenario:
    kinds = {
        "learned": {},
        "differential evolution": {"pilots": "evolved"},
        "Gaussian": {"pilots": "gaussian"},
        "non-sparse Gaussian, equal total energy": {
            "pilots": "dense-gaussian",
            "pilot_energy": "total",
        },
        "Zadoff-Chu": {"pilots": "zadoff-chu"},
        "SCMA codewords": {"pilots": "scma-codewords"},
    }
    random = {"initialisation": "random"}
    return Scenario(
        title="Algorithm 1, EVA powers on nine distinct taps, 500 km/h, 128×44, L_p = 20",
        **_EVA_GUARD,
        **_at_speed(500),
        pilot_length=20,
        sweep={"pilot_snr_db": range(10, 51, 10)},
        receivers=[
            _estimating("CRLB, learned", "crlb"),
            *(_estimating(name, "csc_sp", **settings) for name, settings in kinds.items()),
            Receiver(
                "learned, random start",
                estimator="csc_sp",
                estimator_options=random,
                detector="none",
            ),
            _estimating("adaptive, learned", "adaptive"),
        ],
        stop=_frames(1000, effort),
    )


def nmse_methods(effort: float) -> Scenario:
    return Scenario(
        title="32×32, J = 6, K = 4, P = 2, L_p = 12",
        **_PAPER,
        snr_db=20,
        sweep={"pilot_snr_db": range(10, 61, 10)},
        receivers=[
            _estimating("CRLB, shared pilots", "crlb"),
            *_algorithm_1("none"),
            *_baselines("none"),
            _estimating(
                "OMP, equal energy in total", "omp", pilot_layout="dedicated", pilot_energy="total"
            ),
            _estimating("adaptive", "adaptive"),
        ],
        stop=_frames(1000, effort),
    )


def _sparse_solvers() -> list[Receiver]:
    dedicated = {"pilot_layout": "dedicated", "pilot_energy": "total"}
    ours = _estimating("Algorithm 1", "csc_sp")
    return [ours, _estimating("OMP", "omp", **dedicated), _estimating("MSP", "msp", **dedicated)]


def complexity(effort: float) -> Scenario:
    return Scenario(
        title="64×32, J = 6, K = 4, P = 2, SNR_p = 40 dB, L_p from Lemma 1",
        doppler_bins=64,
        snr_db=20,
        sweep={"max_doppler": (1, 4, 8, 16, 24, 31)},
        receivers=_sparse_solvers(),
        stop=_frames(100, effort),
    )


def iterations(effort: float) -> Scenario:
    return Scenario(
        title="32×32, J = 6, K = 4, k_ν = 4, L_p = 20, SNR_p = 40 dB",
        max_doppler=4,
        pilot_length=20,
        snr_db=20,
        sweep={"paths": (1, 2, 3, 4, 6, 8)},
        receivers=[*_sparse_solvers(), _estimating("adaptive", "adaptive")],
        stop=_frames(100, effort),
    )


def _perfect(label: str, detector: str = "auto", **settings: Any) -> Receiver:
    return Receiver(label, estimator="perfect", detector=detector, settings=settings)


def schemes(effort: float) -> Scenario:
    return Scenario(
        title="16×8, two paths with one Doppler tap, delays 0 and 4; perfect CSI",
        doppler_bins=16,
        delay_bins=8,
        delays=(0, 4),
        dopplers=(0, 0),
        pilots="none",
        importance_sampling="auto",
        sweep={"snr_db": range(4, 21, 4)},
        receivers=[
            _perfect("Scheme-1"),
            _perfect("Scheme-2", scheme="delay"),
            _perfect("Scheme-3 (ours)", interleaver="taps"),
            Receiver("genie bound", detector="genie"),
            _perfect("Scheme-1, 32×32", doppler_bins=32, delay_bins=32),
            _perfect("Scheme-3 (ours), 32×32", doppler_bins=32, delay_bins=32, interleaver="taps"),
        ],
        stop=_ber_frames(effort),
    )


def oma(effort: float) -> Scenario:
    # Each user's six cells of a column move from every sixth row to six rows in a run.
    in_runs = np.arange(36 * 32).reshape(32, 6, 6).swapaxes(1, 2).ravel()
    return Scenario(
        title="36×32, six users, 3 bit/s/Hz (8-QAM for OMA), P = 2, perfect CSI, MPA",
        doppler_bins=36,
        pilots="none",
        importance_sampling="auto",
        sweep={"ebn0_db": range(0, 21, 4)},
        receivers=[
            _perfect("OTFS-SCMA", "mpa"),
            _perfect("OTFS-OMA, adjacent rows", "mpa", codebook="oma-6-8", interleaver=in_runs),
            _perfect("OTFS-OMA, alternating rows", "mpa", codebook="oma-6-8"),
        ],
        stop=_ber_frames(effort),
    )
