"""Local worker processes that end when they are told to, and when their parent is killed."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Executor

import loky
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Process(LokyProcess):  # type: ignore[misc]
    def kill(self) -> None:
        """Without psutil and pgrep loky falls back on this, which its own processes lack."""
        self.terminate()


class _Context(LokyContext):  # type: ignore[misc]
    Process = _Process


def _wait_for_end_of(parent: int) -> None:
    # Windows keeps a dead parent's id, and a launcher may stand in between, but gives a handle.
    if os.name == "nt" and (process := multiprocessing.parent_process()):
        process.join()
        return
    while os.getppid() == parent:
        time.sleep(0.5)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if the parent is killed."""

    def watch() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def start_pool(workers: int | None) -> Executor:
    """loky's processes do not import the main script again, so that needs no guard."""
    pool: Executor = loky.ProcessPoolExecutor(
        workers,
        context=_Context(),
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )
    return pool
