"""What a worker does: simulate a span of frames of one point."""

import functools
import os
import pickle
import signal
import threading
import time
import traceback
import warnings
from typing import Any, NamedTuple

from otfs_scma.detectors._internal import quietly
from otfs_scma.estimators import LeakageWarning
from otfs_scma.simulation._link import Link
from otfs_scma.simulation._receiver import Receiver
from otfs_scma.simulation._tally import Batch, Tally
from otfs_scma.simulation._trial import Draw

# A run works on this many points at a time, and a worker keeps as many ready.
OPEN_POINTS = 8
# Each warning's text, and whether it is a LeakageWarning.
Notes = dict[str, bool]


class Task(NamedTuple):
    """Links are built once and sent along, so that every machine uses the very same pilots."""

    seed: int
    point: int
    links: list[Link]
    receivers: tuple[Receiver, ...]


class Failure(NamedTuple):
    point: int
    frame: int
    receiver: int
    summary: str
    traceback: str


@functools.cache
def blas_threads() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.lru_cache(maxsize=OPEN_POINTS)
def _unpack(payload: bytes) -> Task:
    task: Task = pickle.loads(payload)
    return task


def simulate_apart(
    packed: Task | bytes, start: int, stop: int, caller: int
) -> tuple[Batch | Failure, Notes]:
    """In another process than the caller's, warnings are collected for the caller to raise."""
    if os.getpid() == caller:
        return simulate(packed, start, stop), {}
    with warnings.catch_warnings(record=True) as caught:
        outcome = simulate(packed, start, stop)
    return outcome, {
        str(note.message): issubclass(note.category, LeakageWarning) for note in caught
    }


def simulate(packed: Task | bytes, start: int, stop: int) -> Batch | Failure:
    task = _unpack(packed) if isinstance(packed, bytes) else packed
    tallies, began = [Tally()] * len(task.links), time.perf_counter()
    # Unreliable frames are counted, and the run warns of them once.
    with blas_threads().limit(limits=1), quietly():
        for frame in range(start, stop):
            draws: dict[int, Draw] = {}
            for index, (link, receiver) in enumerate(zip(task.links, task.receivers, strict=True)):
                try:
                    if id(link) not in draws:
                        draws[id(link)] = Draw(link, task.seed, task.point, frame)
                    tallies[index] = tallies[index].plus(draws[id(link)].score(receiver))
                # An exception may not survive pickling, so it travels as text.
                except (Exception, SystemExit) as error:
                    culprit = f"receiver {receiver.label!r}" if id(link) in draws else "the channel"
                    summary = f"{culprit} failed with {type(error).__name__}: {error}"
                    return Failure(task.point, frame, index, summary, traceback.format_exc())
    return Batch(task.point, start, stop, time.perf_counter() - began, tuple(tallies))


def start_local_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # On Windows a virtual environment's launcher stands between the two processes.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
