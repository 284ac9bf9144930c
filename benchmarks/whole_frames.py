"""Times whole simulated frames on one worker: python benchmarks/whole_frames.py [OLD_PYTHON]

OLD_PYTHON is an interpreter that has release 0.2.0 installed. Its runs then alternate with ours.
"""

import cProfile
import pstats
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cases
from comparing import SEED, TRUE_EVA
from threadpoolctl import threadpool_limits

from otfs_scma import codes, receivers, simulation

REPEATS, AIR_MS = 3, 128 / 15
AIDED = {"code_rate": 0.5, "receivers": [simulation.Receiver("aided", receiver="data_aided")]}
# Each work's frames in one run, and its settings.
WORKS: dict[str, tuple[int, dict[str, Any]]] = {
    "superimposed": (6, AIDED | {"pilot_layout": "superimposed", "total_ebn0_db": 7}),
    "embedded": (6, AIDED | {"snr_db": 4, "pilot_snr_db": 18}),
    "uncoded": (6, {"snr_db": 10}),
    "small": (20, {"doppler_bins": 32, "delay_bins": 64, "speed_kmh": 120, "snr_db": 12}),
}
# The functions that do each part of the superimposed receiver, as (file, name). None calls another.
PARTS = {
    "the Wiener filter": [("_fit", "sweep"), ("_fit", "learn"), ("_plane", "disturb")],
    "the estimate as paths and taps": [("_fit", "paths"), ("taps", "__init__")],
    "the channel and its adjoint, in time": [("filters", "_filtered")],
    "the waveform's FFTs": [("fourier", "dft")],
    "the LMMSE step": [("tiles", "__init__"), ("tiles", "whiten", "own")],
    "between cells and codewords": [("coordinates", "_run"), ("_frame", "_place")],
    "the decoders": [("_decoder_step", "step")],
}


def scenario_of(work: str) -> simulation.Scenario:
    return simulation.Scenario(**TRUE_EVA | {"rays": 20, "seed": SEED} | WORKS[work][1])


def milliseconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return 1e3 * (time.perf_counter() - start)


def frame_ms(work: str) -> float:
    scenario, frames = scenario_of(work), WORKS[work][0]
    return milliseconds(lambda: simulation.run(scenario, frames=frames, workers=1)) / frames


def compare(old_python: str) -> None:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([old_python, __file__, "serve"], **pipes) as old:
        for work in ("superimposed", "uncoded", "small"):
            ratios = []
            for _ in range(REPEATS):  # That release has no superimposed pilots.
                print(work.replace("superimposed", "embedded"), file=old.stdin, flush=True)
                theirs = float(old.stdout.readline())
                ratios.append(frame_ms(work) / theirs)
            print(f"{work}: {statistics.median(ratios):.2f} of the release's time", flush=True)


def receiver() -> None:
    scenario = scenario_of("superimposed")
    trials = [simulation.replay(scenario, point=0, frame=index) for index in range(4)]
    frame = trials[0].frame
    code = codes.PerUser(codes.TransportBlock.at_rate(0.5, frame.n_bits), 6)
    options = {"fractional_doppler": True, "fractional_delay": True, "code": code}

    def receive(threads: int = 1) -> None:
        for trial in trials:
            found = receivers.data_aided(
                trial.y, frame, trial.noise_variance, **options, threads=threads
            )
            assert found.decoding.ok.all()

    receive()
    one, two = (milliseconds(lambda n=n: receive(n)) / len(trials) for n in (1, 2))
    print(f"The receiver: {one:.0f} ms, {one / AIR_MS:.0f} air times; two threads {two / one:.2f}")
    with cProfile.Profile() as profile:
        receive()
    stats = pstats.Stats(profile)
    seconds = {}
    for (file, _, name), row in stats.stats.items():
        seconds[Path(file).stem, name, "own"], seconds[Path(file).stem, name] = row[2:4]
    shares = {
        part: sum(seconds[key] for key in keys) / stats.total_tt for part, keys in PARTS.items()
    }
    for part, share in (shares | {"the rest": 1 - sum(shares.values())}).items():
        print(f"  {part}: {share:.0%}, {share * one / AIR_MS:.1f} air times")


if __name__ == "__main__":
    threadpool_limits(1)
    if sys.argv[1:] == ["serve"]:
        for line in sys.stdin:
            print(frame_ms(line.strip()), flush=True)
    elif len(sys.argv) > 1:
        compare(sys.argv[1])
    else:
        print(cases.machine())
        for work in WORKS:
            print(f"{work}: {statistics.median(frame_ms(work) for _ in range(REPEATS)):.0f} ms")
        receiver()
