"""What a worker does: simulate a span of frames of one point."""

import functools
import math
import os
import pickle
import time
import traceback
import warnings
from typing import NamedTuple

from otfs_scma._blas import one_blas_thread
from otfs_scma.detectors._internal import quietly
from otfs_scma.estimators import LeakageWarning
from otfs_scma.simulation._frames.scoring import score
from otfs_scma.simulation._frames.tally import Tally
from otfs_scma.simulation._frames.trial import Draw, draw_frame
from otfs_scma.simulation._scenarios.link import Link
from otfs_scma.simulation._scenarios.receiver import Receiver
from otfs_scma.simulation._scenarios.tilt import is_tilted

# A run works on this many points at a time, and a worker keeps as many ready.
OPEN_POINTS = 8
# Each warning's text, and whether it is a LeakageWarning.
Notes = dict[str, bool]


class Point(NamedTuple):
    """Links are built once and sent along, so that every machine uses the very same pilots."""

    seed: int
    stream: int
    links: list[Link]
    receivers: tuple[Receiver, ...]


class Request(NamedTuple):
    start: int
    stop: int
    receivers: tuple[int, ...]


# For each requested receiver, its tally and its seconds.
Counts = list[tuple[Tally, float]]


class Failure(NamedTuple):
    frame: int
    receiver: int
    summary: str
    traceback: str


@functools.lru_cache(maxsize=OPEN_POINTS)
def _unpack(payload: bytes) -> Point:
    point: Point = pickle.loads(payload)
    return point


def simulate_apart(
    packed: Point | bytes, request: Request, caller: int, token: str = ""
) -> tuple[Counts | Failure, Notes]:
    """In another process than the caller's, warnings are collected for the caller to raise.

    The token differs on every call, or Dask would answer with what an equal call once gave.
    """
    if os.getpid() == caller:
        return simulate(packed, request), {}
    with warnings.catch_warnings(record=True) as caught:
        outcome = simulate(packed, request)
    return outcome, {
        str(note.message): issubclass(note.category, LeakageWarning) for note in caught
    }


def simulate(packed: Point | bytes, request: Request) -> Counts | Failure:
    point = _unpack(packed) if isinstance(packed, bytes) else packed
    counts = dict.fromkeys(request.receivers, (Tally(), 0.0))
    powers: list[float] = []
    if any(map(is_tilted, point.links)):
        # Detectors take a lone user's deepest fades for path loss. Callers restore the filters.
        warnings.filterwarnings("ignore", "the channel has a power of")
    # Unreliable frames are counted, and the run warns of them once.
    with one_blas_thread(), quietly():
        for frame in range(request.start, request.stop):
            draws: dict[int, Draw] = {}
            for index, (tally, seconds) in counts.items():
                link, receiver, began = (
                    point.links[index],
                    point.receivers[index],
                    time.perf_counter(),
                )
                try:
                    if id(link) not in draws:
                        draws[id(link)] = draw_frame(link, point.seed, point.stream, frame)
                        if request.start == 0 and callable(link.settings.channel):
                            powers.append(draws[id(link)].model_power)
                    scored = score(draws[id(link)], receiver)
                # An exception may not survive pickling, so it travels as text.
                except (Exception, SystemExit) as error:
                    culprit = f"receiver {receiver.label!r}" if id(link) in draws else "the channel"
                    summary = f"{culprit} failed with {type(error).__name__}: {error}"
                    return Failure(frame, index, summary, traceback.format_exc())
                counts[index] = tally.plus(scored), seconds + time.perf_counter() - began
    _check_model_power(powers, request.stop - request.start)
    return list(counts.values())


def _check_model_power(powers: list[float], frames: int) -> None:
    """Fading moves the mean of a few frames far, so they get more room."""
    level_db = 10 * math.log10(sum(powers) / len(powers)) if any(powers) else 0
    if not -6 - 44 / frames < level_db < 6 + 8 / frames:
        warnings.warn(
            f"the channel model has a mean power of about {round(level_db / 5) * 5} dB per user, "
            "but an SNR assumes a mean power of 1 (0 dB); take the path loss out of its gains",
            stacklevel=2,
        )
