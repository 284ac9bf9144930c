"""Superimposed and comb pilots against the true channel, with all sent energy counted."""

from typing import Any

from coding import crossing
from comparing import TRUE_EVA, measure
from waveforms import otsm

from otfs_scma.simulation import Receiver

LINK = {**TRUE_EVA, "rays": 20, "pilot_layout": "superimposed"}
CODED = {"code_rate": 0.5}
OFDM = {"waveform": "ofdm", "prefix": "symbol", "pilot_layout": "comb", "scrambling": True}


def _true(detector: str = "turbo") -> Receiver:
    return Receiver(
        "true channel", estimator="perfect", detector=detector, settings={"pilots": "none"}
    )


def aided(label: str = "data_aided", **settings: Any) -> Receiver:
    return Receiver(label, receiver="data_aided", settings=settings)


def needed(receivers: list[Receiver], levels: list[float], frames: int, **settings: Any) -> None:
    """Print the total Eb/N0 for a BLER of 0.1, or without a code for a BER of 6e-4."""
    metric, target = ("bler", 0.1) if "code_rate" in settings else ("ber", 6e-4)
    points = measure(frames, receivers, total_ebn0_db=levels, **LINK | settings)
    for label, first in points[0].items():
        rates = [getattr(point[label], metric) for point in points]
        shown = ", ".join(f"{x} dB {rate:.2e}" for x, rate in zip(levels, rates, strict=True))
        costs = f"pilots {first.pilot_share:.1%}, PAPR {first.papr_db:.1f} dB"
        found = f"{metric} {target:g} at {crossing(levels, rates, target):.2f} dB"
        print(f"{label}, {frames} frames, {costs}: {shown}; {found}", flush=True)


def handset() -> None:
    others = [aided("AFDM", waveform="afdm"), aided("OTSM", waveform=otsm(128))]
    needed([_true()], [4, 4.4, 4.8], 20, **CODED)
    needed([aided("OTFS"), *others], [4.8, 5.2, 5.6], 20, **CODED)
    needed([aided("6 dB back-off", amplifier_backoff_db=6)], [5.4, 5.8, 6.2], 20, **CODED)


def other_handsets() -> None:
    medium = {"doppler_bins": 64, "delay_bins": 256}
    needed([_true("auto"), aided()], [7.5, 8.5, 9.5, 10.5], 16, **medium)
    (point,) = measure(10, [aided()], total_ebn0_db=30, **LINK | medium)
    print(f"30 dB: {point['data_aided'].bit_errors} errors in {point['data_aided'].bits} bits")
    small = {"doppler_bins": 32, "delay_bins": 32, "speed_kmh": 120}
    needed([_true(), aided()], [6, 7.5, 9, 10.5], 60, **CODED | small)


def comb() -> None:
    receivers = [_true(), Receiver("LMMSE", detector="turbo"), aided()]
    needed(receivers, [3.5, 4, 4.5, 5, 6], 12, **CODED | OFDM, speed_kmh=120, prefix_length=36)


def pilot_shares() -> None:
    """The default share, against half and twice as much."""
    for rows, columns, speed_kmh, level, frames in ((32, 32, 120, 8, 60), (64, 256, 500, 5.8, 12)):
        link = LINK | CODED | {"doppler_bins": rows, "delay_bins": columns, "speed_kmh": speed_kmh}
        (point,) = measure(frames, [aided()], total_ebn0_db=level, **link)
        usual = point["data_aided"]
        others = [aided(f"{f}", pilot_share=f * usual.pilot_share) for f in (0.5, 2)]
        (point,) = measure(frames, others, total_ebn0_db=level, **link)
        shown = (f"{row.pilot_share:.1%} {row.bler:.3f}" for row in (usual, *point.values()))
        print(f"{rows}×{columns}, BLER at {level} dB:", "; ".join(shown), flush=True)
