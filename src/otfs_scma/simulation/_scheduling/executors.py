"""Where batches run: in this process, in local processes, or on any executor."""

import contextlib
import os
import signal
import uuid
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, Future

from otfs_scma import _checks
from otfs_scma.simulation._scheduling.worker import (
    Counts,
    Failure,
    Notes,
    Point,
    Request,
    simulate_apart,
)

Outcome = Future[tuple[Counts | Failure, Notes]]
_MOST_LOCAL_WORKERS, _MOST_WORKERS = 512, 100_000


@contextlib.contextmanager
def _holding_interrupts() -> Iterator[None]:
    """New processes inherit the mask, so Ctrl-C cannot hit them while they start."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class InProcess:
    can_restart = False

    def window(self) -> int:
        """How many batches to have under way, which is 0 without workers."""
        return 1

    def pack(self, point: Point) -> Point | bytes:
        return point

    def submit(self, packed: Point | bytes, request: Request) -> Outcome:
        outcome: Outcome = Future()
        outcome.set_result(simulate_apart(packed, request, os.getpid()))
        return outcome

    def close(self) -> None:
        pass


class OnExecutor(InProcess):
    def __init__(self, executor: Executor | None, workers: int | None) -> None:
        self._executor, self._workers = executor, workers

    def window(self) -> int:
        # Executors do not say how large they are, and a Dask cluster grows as its jobs start.
        client = getattr(self._executor, "_client", None)
        present = sum(client.nthreads().values()) if client else os.cpu_count() or 1
        size = self._workers or getattr(self._executor, "_max_workers", None)
        return 2 * (size or present) if present else 0

    def pack(self, point: Point) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(point))
        except Exception as error:
            raise ValueError(
                f"a callable of the scenario cannot be sent to workers ({error}); use workers=1"
            ) from error

    def submit(self, packed: Point | bytes, request: Request) -> Outcome:
        assert self._executor is not None
        try:
            return self._executor.submit(
                simulate_apart, packed, request, os.getpid(), uuid.uuid4().hex
            )
        except BrokenExecutor as error:
            outcome: Outcome = Future()
            outcome.set_exception(error)
            return outcome


class LocalProcesses(OnExecutor):
    can_restart = True

    def submit(self, packed: Point | bytes, request: Request) -> Outcome:
        from otfs_scma.simulation._scheduling.processes import start_pool

        with _holding_interrupts():
            self._executor = self._executor or start_pool(self._workers)
            return super().submit(packed, request)

    def close(self) -> None:
        executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(kill_workers=True)  # type: ignore[call-arg]


def choose_pool(executor: Executor | None, workers: int | None) -> InProcess:
    if workers is not None:
        workers = _checks.integer(
            "workers", workers, 1, _MOST_WORKERS if executor else _MOST_LOCAL_WORKERS
        )
    if hasattr(executor, "get_executor"):
        raise TypeError("executor is a Dask client; pass its get_executor()")
    if executor is not None:
        return OnExecutor(_checks.instance("executor", executor, Executor), workers)
    if workers is None:
        import loky

        workers = loky.cpu_count()
    return InProcess() if workers == 1 else LocalProcesses(None, workers)
