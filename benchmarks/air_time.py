"""Times whole frames against release 0.1.0: python benchmarks/air_time.py OLD_PYTHON [WORK ...]

OLD_PYTHON is an interpreter that has that release installed. Its runs alternate with ours.
"""

import dataclasses
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cases
import numpy as np
from threadpoolctl import threadpool_limits

import otfs_scma
from otfs_scma import channels, detectors, estimators, metrics, receivers

DRAWS, AIR_MS = 12, 128 / 15
FRAME, PAPER = cases.eva_frame(), cases.paper_frame()
Rng = np.random.Generator
Call = Callable[[], Any]


def _eva(rng: Rng, snr_db: float = 10, fractional: bool = False, **options: Any) -> Any:
    return cases.send(FRAME, cases.eva(rng, fractional, **options), snr_db, rng)


def reception(rng: Rng, fractional: bool = False, **options: Any) -> Call:
    _, frame, _, y, noise = _eva(rng, 10, fractional, **options)
    told = {"fractional_delay": True} if options else {}
    estimate = partial(estimators.adaptive, y, frame, noise, fractional_doppler=fractional, **told)
    return lambda: detectors.auto(y, frame, estimate(), noise)


def detection(rng: Rng, threads: int = 1, **options: Any) -> Call:
    _, frame, channel, y, noise = _eva(rng, **options)
    return partial(detectors.auto, y, frame, channel, noise, threads=threads)


def turbo(rng: Rng) -> Call:
    codes, channel = otfs_scma.codes, cases.eva(rng, True, fractional_delay=True)
    code = codes.PerUser(codes.TransportBlock.at_rate(0.5, FRAME.n_bits), 6)
    x, noise = (
        FRAME.map(code.encode(rng.integers(0, 2, (6, code.k)))),
        FRAME.noise_variance(snr_db=4),
    )
    y = channels.awgn(channel.apply(x, FRAME.grid), noise, rng=rng)
    return partial(receivers.turbo, y, FRAME, channel, noise, code)


def propagation(rng: Rng, rays: int) -> Call:
    x = FRAME.map(rng.integers(0, 2, (6, FRAME.n_bits)))
    return lambda: cases.eva(rng, True, fractional_delay=True, rays=rays).apply(x, FRAME.grid)


def interleaved(rng: Rng) -> Call:
    frame = dataclasses.replace(FRAME, interleaver=rng.permutation(4 * FRAME.n_codewords))
    _, _, channel, y, noise = cases.send(frame, cases.eva(rng), 10, rng)
    return partial(detectors.auto, y, frame, channel, noise)


def mpa(rng: Rng) -> Call:
    _, frame, channel, y, noise = cases.send(PAPER, cases.rayleigh(rng), 12, rng)
    return partial(detectors.mpa, y, frame, channel, noise)


def small_frames(rng: Rng) -> Call:
    def simulate() -> None:
        for own in map(np.random.default_rng, seeds):
            bits, _, _, y, noise = cases.send(PAPER, cases.rayleigh(own), 12, own)
            found = detectors.auto(y, PAPER, estimators.adaptive(y, PAPER, noise), noise)
            metrics.ber(bits, found.bits)

    seeds = rng.integers(2**32, size=10)
    return simulate


TRUE = {"fractional": True, "fractional_delay": True}
# Each work, and the one of release 0.1.0 that it is compared with.
WORKS: dict[str, tuple[Callable[[Rng], Call], str]] = {
    "whole": (reception, "whole"),
    "doppler": (partial(reception, fractional=True), "whole"),
    "true": (partial(reception, **TRUE), "whole"),
    "antennas": (partial(reception, **TRUE, antennas=2), "whole"),
    "auto-whole": (detection, "whole"),
    "auto-whole-threads": (partial(detection, threads=2), "whole"),
    "auto-interleaved": (interleaved, "whole"),
    "auto-true": (partial(detection, **TRUE), "whole"),
    "auto-true-threads": (partial(detection, **TRUE, threads=2), "whole"),
    "auto-rays": (partial(detection, **TRUE, rays=20), "whole"),
    "turbo": (turbo, "whole"),
    "channel": (partial(propagation, rays=1), "whole"),
    "channel-rays": (partial(propagation, rays=20), "whole"),
    "mpa": (mpa, "mpa"),
    "small": (small_frames, "small"),
}


def milliseconds(work: str, draw: int) -> float:
    """The second call is timed, as the first may build what a frame keeps."""
    call = WORKS[work][0](np.random.default_rng(draw))
    call()
    start = time.perf_counter()
    call()
    return 1e3 * (time.perf_counter() - start)


def compare(old_python: str, works: list[str]) -> None:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    print(cases.machine())
    with subprocess.Popen([old_python, __file__, "serve"], **pipes) as old:
        for work in works:
            pairs = []
            for draw in range(DRAWS):
                print(WORKS[work][1], draw, file=old.stdin, flush=True)
                pairs.append((float(old.stdout.readline()), milliseconds(work, draw)))
            then, now = map(statistics.median, zip(*pairs, strict=True))
            ratio = statistics.median(ours / theirs for theirs, ours in pairs)
            air = f", {now / AIR_MS:.1f} air times" * (WORKS[work][1] == "whole")
            print(f"{work:<20}{now:6.1f} ms against {then:5.1f}: {ratio:.2f}{air}", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    warnings.filterwarnings("ignore", "the decisions leave")
    if sys.argv[1:] == ["serve"]:
        for line in sys.stdin:
            print(milliseconds(line.split()[0], int(line.split()[1])), flush=True)
    elif len(sys.argv) > 1:
        compare(sys.argv[1], sys.argv[2:] or list(WORKS))
    else:
        sys.exit(__doc__)
