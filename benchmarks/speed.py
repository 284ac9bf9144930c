"""Times the public calls against one FFT, in one run: python benchmarks/speed.py [SECTION ...]"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cases
import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

from otfs_scma import (
    channels,
    codebooks,
    detectors,
    estimators,
    grid,
    metrics,
    receivers,
    simulation,
)

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from twins import estimation as twin

Call = Callable[[], object]
RNG = np.random.default_rng(0)
SIGNAL = RNG.standard_normal((128, 512)) + 0j


def seconds(call: Call, repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def fft_seconds() -> float:
    return statistics.median(seconds(partial(scipy.fft.fft2, SIGNAL)) for _ in range(15))


def in_ffts(call: Call, repeats: int = 1, runs: int = 7) -> float:
    """The median cost in F. F is measured beside each run, since a shared machine drifts."""
    call()
    return statistics.median(seconds(call, repeats) / fft_seconds() for _ in range(runs))


def show(work: str, figure: str) -> None:
    print(f"{work:<62}{figure}", flush=True)


def scma() -> None:
    books = {"6×4, A = 4": (cases.BOOK, 20_000), "10×5, A = 4": (codebooks.get("li-10x5"), 8000)}
    books["6×4, A = 16"] = cases.product_codebook(16), 800
    for name, (book, blocks) in books.items():
        x = book.encode(RNG.integers(0, 2, (book.n_users, blocks * book.bits_per_codeword)))
        gains = channels.awgn(np.zeros(x.shape), 1.0, rng=RNG)
        for ebn0_db in (10, 20):
            noise = book.noise_variance(ebn0_db=ebn0_db)
            y = channels.awgn(np.sum(gains * x, axis=1), noise, rng=RNG)
            cost = in_ffts(partial(detectors.scma_mpa, y, book, noise, gains=gains), runs=11)
            show(
                f"scma_mpa, {name}, Rayleigh, Eb/N0 = {ebn0_db} dB",
                f"{blocks / cost:.0f} blocks per F",
            )


def csc_sp() -> None:
    _, frame, _, y, noise = cases.send(cases.eva_frame(), cases.eva(RNG), 10, RNG)
    ours = in_ffts(partial(estimators.csc_sp, y, frame, noise), 50)
    plain = in_ffts(partial(twin.csc_sp, y, frame, noise, twin.dictionary(frame)), 3)
    show("csc_sp, one EVA frame", f"{ours:.2f} F, {plain / ours:.1f} times its NumPy twin")


def receive(trial: simulation.Trial, fractional: bool = False, threads: int = 1) -> None:
    _, frame, _, y, noise = trial
    estimate = estimators.adaptive(y, frame, noise, fractional_doppler=fractional)
    detectors.auto(y, frame, estimate, noise, threads=threads)


def eva() -> None:
    def cost(action: Callable[..., object], frame: grid.Frame, fractional: bool = False) -> float:
        rngs = map(np.random.default_rng, range(9))
        trials = [cases.send(frame, cases.eva(rng, fractional), 10, rng) for rng in rngs]
        return statistics.median(in_ffts(partial(action, trial), runs=3) for trial in trials)

    def aided(trial: simulation.Trial) -> None:
        receivers.data_aided(trial.y, trial.frame, trial.noise_variance)

    base = cost(receive, cases.eva_frame())
    show("adaptive + auto, EVA, SNR_d = 10 dB, SNR_p = 40 dB", f"{base:.0f} F")
    variants = {
        "Scheme-2": (receive, cases.eva_frame(scheme="delay")),
        "fractional Doppler": (partial(receive, fractional=True), cases.eva_frame(), True),
        "data_aided": (aided, cases.eva_frame()),
        "data_aided, SNR_p = 20 dB": (aided, cases.eva_frame(10)),
        "threads=2": (partial(receive, threads=2), cases.eva_frame()),
    }
    for name, arguments in variants.items():
        figure = cost(*arguments)
        show(f"  {name}", f"{figure:.0f} F, {figure / base:.2f} times the first")
    show(
        "  the last, over the frame's air time of 8.5 ms",
        f"{figure * fft_seconds() / 8.533e-3:.1f}",
    )


def small() -> None:
    frame, single = cases.paper_frame(), grid.Frame(grid.Grid(32, 32), codebooks.qam(4))

    def whole_frame() -> None:
        bits, _, _, y, noise = cases.send(frame, cases.rayleigh(RNG), 12, RNG)
        metrics.ber(
            bits, detectors.auto(y, frame, estimators.adaptive(y, frame, noise), noise).bits
        )

    show("a whole frame of the paper's scenario, 12 dB, mean", f"{in_ffts(whole_frame, 100):.1f} F")
    trials = [cases.send(single, cases.rayleigh(RNG, 4, 3, users=1), 20, RNG) for _ in range(50)]
    cost = in_ffts(lambda: [detectors.auto(y, single, h, noise) for _, _, h, y, noise in trials])
    show("auto, one 4-QAM user, 32×32, P = 4, 20 dB", f"{cost / len(trials):.2f} F")


def workers() -> None:
    scenario = simulation.Scenario(pilot_length=12, sweep={"snr_db": [10, 12, 14]})
    simulation.run(scenario, frames=1, workers=1)

    def sweep(count: int) -> float:
        return seconds(partial(simulation.run, scenario, frames=2000, workers=count))

    ratio = statistics.median(sweep(1) / sweep(2) for _ in range(3))
    show("a sweep of 6000 frames, two workers against one", f"{ratio:.2f} times as fast")


def peak_mb() -> float:
    """Linux only. `getrusage` will not do: a child inherits its parent's peak."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10


def _one_size(delay_bins: int, paths: int) -> None:
    """Runs in a process of its own, so that peak memory belongs to this size alone."""
    frame = cases.eva_frame(delay_bins=delay_bins)
    channel = cases.eva(RNG)
    if paths:
        channel = channels.rayleigh(6, delays=np.arange(paths) % 21, max_doppler=16, rng=RNG)
    _, _, _, y, noise = trial = cases.send(frame, channel, 10, RNG)
    call = partial(detectors.auto, y, frame, channel, noise) if paths else partial(receive, trial)
    cost, edges = in_ffts(call, runs=3), 2 * frame.n_codewords * sum(map(len, channel))
    work = f"auto, P = {paths}" if paths else f"adaptive + auto, EVA, 128×{delay_bins}"
    show(work, f"{cost:.0f} F, {1e6 * cost / edges:.0f} F a million edges, {peak_mb():.0f} MB peak")


def scaling() -> None:
    for size in (
        (512, 0),
        (1024, 0),
        (2560, 0),
        (5120, 0),
        (512, 9),
        (512, 18),
        (512, 45),
        (512, 90),
    ):
        subprocess.run([sys.executable, __file__, "size", *map(str, size)], check=True)


def main() -> None:
    sections = {f.__name__: f for f in (scma, csc_sp, eva, small, workers, scaling)}
    with threadpool_limits(1):
        if sys.argv[1:2] == ["size"]:
            _one_size(*map(int, sys.argv[2:]))
            return
        print(f"{cases.machine()}, {os.cpu_count()} cores; F = {1e3 * fft_seconds():.2f} ms")
        for name in sys.argv[1:] or sections:
            sections[name]()


if __name__ == "__main__":
    main()
