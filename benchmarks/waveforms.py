"""Other waveforms against OTFS, on the same draws of true EVA."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from coding import crossing
from comparing import TRUE_EVA, measure
from scipy.linalg import hadamard
from scipy.stats import unitary_group

from otfs_scma.simulation import Receiver

ROWS = 64
LINK = {**TRUE_EVA, "doppler_bins": ROWS, "delay_bins": 128, "rays": 20, "pilots": "none"}


@dataclass(eq=False)
class Precoded:
    """A unitary matrix over the symbols, where OTFS has a DFT."""

    matrix: np.ndarray

    def to_symbols(self, cells: np.ndarray) -> np.ndarray:
        return self.matrix @ cells

    def to_cells(self, symbols: np.ndarray) -> np.ndarray:
        return self.matrix.conj().T @ symbols


def otsm(rows: int) -> Precoded:
    walsh = sorted(hadamard(rows), key=lambda row: np.count_nonzero(np.diff(row)))
    return Precoded(np.array(walsh) / np.sqrt(rows))


def _receivers(detector: str) -> list[Receiver]:
    known = {
        "OTFS": "otfs",
        "AFDM": "afdm",
        "OTSM": otsm(ROWS),
        "random unitary": Precoded(unitary_group.rvs(ROWS, random_state=0)),
    }
    return [
        Receiver(label, estimator="perfect", detector=detector, settings={"waveform": waveform})
        for label, waveform in known.items()
    ]


def _gaps(
    metric: str, target: float, levels: list[float], frames: int, detector: str, **settings: Any
) -> None:
    """The draws are the same, so the gaps are known better than the SNRs themselves."""
    points = measure(frames, _receivers(detector), snr_db=levels, **LINK, **settings)
    curves = {label: [getattr(point[label], metric) for point in points] for label in points[0]}
    needed = {label: crossing(levels, rates, target) for label, rates in curves.items()}
    for label, rates in curves.items():
        shown = ", ".join(f"{x} dB {rate:.2e}" for x, rate in zip(levels, rates, strict=True))
        found = f"{needed[label]:.2f} dB ({needed[label] - needed['OTFS']:+.2f} dB)"
        print(f"{label}, {frames} frames: {shown}; {metric} {target:g} at {found}", flush=True)


def waveforms() -> None:
    _gaps("ber", 1e-3, [7, 8, 9], 20, "auto")
    _gaps("bler", 0.1, [1, 1.75, 2.5], 20, "turbo", code_rate=0.5)
    (point,) = measure(5, _receivers("auto"), snr_db=40, **LINK)
    for label, row in point.items():
        print(f"{label}, 40 dB: {row.bit_errors} errors in {row.bits} bits", flush=True)
