"""Running a sweep."""

import contextlib
import dataclasses
import itertools
import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, wait

from otfs_scma import _checks
from otfs_scma.detectors import DetectionWarning
from otfs_scma.estimators import LeakageWarning
from otfs_scma.simulation._executors import InProcess, Outcome, choose_pool
from otfs_scma.simulation._ledger import PointLedger, open_ledgers
from otfs_scma.simulation._results import Results
from otfs_scma.simulation._scenario import Scenario
from otfs_scma.simulation._stop import exactly
from otfs_scma.simulation._store import WHOLE, Header, Store, open_store
from otfs_scma.simulation._trial import links_of
from otfs_scma.simulation._worker import OPEN_POINTS, Failure, Task, blas_threads

_RESTARTS = 3


class FrameError(RuntimeError):
    """A block raised an exception. The message has its traceback and the `replay` call.

    Parameters
    ----------
    message : str
    point, frame, receiver : int
        Kept as attributes: the arguments of `replay`.

    Examples
    --------
    >>> broken = simulation.Receiver("mine", estimator=lambda y, frame, noise_variance: 1 / 0)
    >>> try:
    ...     simulation.run(simulation.Scenario(snr_db=8, receivers=[broken]), workers=1)
    ... except simulation.FrameError as error:
    ...     print(error.point, error.frame, error.receiver)
    0 0 0
    """

    def __init__(self, message: str, point: int = 0, frame: int = 0, receiver: int = 0) -> None:
        super().__init__(message)
        self.point, self.frame, self.receiver = point, frame, receiver


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `run`.

    Parameters
    ----------
    results : Results
        Kept as an attribute: what had been counted.

    Examples
    --------
    >>> try:
    ...     results = simulation.run(simulation.Scenario(snr_db=8), frames=1, workers=1)
    ... except simulation.Interrupted as stopped:
    ...     results = stopped.results
    """

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


class _Sweep:
    def __init__(self, store: Store, pool: InProcess) -> None:
        self.store, self.pool, self.scenario = store, pool, store.header.scenario
        self.points = self.scenario.points
        self.tasks: dict[int, Task | bytes] = {}
        self.pending: dict[Outcome, PointLedger] = {}
        self.warned: set[str] = set()
        self._reopen()

    def _reopen(self) -> None:
        self.ledgers = open_ledgers(self.scenario, self.store.batches, self.store.header.shard)
        self.unfinished = [ledger for ledger in self.ledgers if ledger.reason is None]

    def _task(self, point: int) -> Task | bytes:
        if point not in self.tasks:
            links = links_of(self.scenario, self.points[point])
            self.tasks[point] = self.pool.pack(
                Task(self.scenario.seed, point, links, tuple(self.scenario.receivers))
            )
        return self.tasks[point]

    def _submit_next(self) -> bool:
        """Ask for the span that lags most, so that an interrupted run has whole curves."""
        starts = (
            (start, ledger.point)
            for ledger in self.unfinished
            if (start := ledger.next_start()) is not None
        )
        chosen = min(itertools.islice(starts, OPEN_POINTS), default=None)
        if chosen is not None:
            ledger = self.ledgers[chosen[1]]
            self.pending[self.pool.submit(self._task(ledger.point), *ledger.ask())] = ledger
        return chosen is not None

    def _record(self, outcome: Outcome) -> None:
        ledger, (batch, notes) = self.pending.pop(outcome), outcome.result()
        for text in notes.keys() - self.warned:
            self.warned.add(text)
            warnings.warn(text, LeakageWarning if notes[text] else UserWarning, stacklevel=4)
        if ledger.reason is not None:
            return
        if isinstance(batch, Failure):
            place = f"point={batch.point}, frame={batch.frame}, receiver={batch.receiver}"
            summary = " ".join(batch.summary.split())
            hint = f"with seed={self.scenario.seed}, see simulation.replay(scenario, {place})"
            raise FrameError(f"{summary}; {hint}\n{batch.traceback}", *batch[:3])
        self.store.add([batch])
        ledger.add([batch])
        if ledger.reason is not None:
            self.unfinished.remove(ledger)
            del self.tasks[ledger.point]

    def run(self, report: Callable[[list[PointLedger]], None]) -> None:
        restarts, window, sized = 0, 1, -1e9
        while self.unfinished:
            report(self.ledgers)
            if time.monotonic() - sized > 2:
                window, sized = self.pool.window(), time.monotonic()
            while len(self.pending) < window and self._submit_next():
                pass
            try:
                # The timeout lets Ctrl-C through on every platform. Successes are saved first.
                done = wait(self.pending, 0.5, FIRST_COMPLETED).done
                for outcome in sorted(done, key=lambda outcome: outcome.exception() is not None):
                    self._record(outcome)
                    restarts = 0
            except (BrokenExecutor, CancelledError) as error:
                restarts += 1
                if not self.pool.can_restart or restarts > _RESTARTS:
                    raise BrokenExecutor(
                        "workers keep dying or are gone; the counts are kept, and the same "
                        f"command resumes ({type(error).__name__})"
                    ) from error
                self.close()
                self._reopen()
        report(self.ledgers)

    def close(self) -> None:
        pending, self.pending = self.pending, {}
        for outcome in () if self.pool.can_restart else pending:
            outcome.cancel()
        self.pool.close()


@contextlib.contextmanager
def _progress(scenario: Scenario, shown: bool) -> Iterator[Callable[[list[PointLedger]], None]]:
    if not shown:
        yield lambda ledgers: None
        return
    from tqdm.auto import tqdm

    cap, layout = scenario.stop.max_frames, "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(
        total=cap * len(scenario.points), bar_format=layout, mininterval=0.5, miniters=0
    ) as bar:

        def report(ledgers: list[PointLedger]) -> None:
            finished = sum(ledger.reason is not None for ledger in ledgers)
            frames = sum(ledger.tallies[0].frames for ledger in ledgers)
            bar.set_postfix_str(f"{frames} frames, {finished}/{len(ledgers)} points", refresh=False)
            bar.update(sum(cap if ledger.reason else ledger.position for ledger in ledgers) - bar.n)

        yield report


def _warn_of_unreliable_frames(results: Results) -> None:
    rows = [row for row in results.rows if row.unreliable_frames]
    if rows:
        worst = max(rows, key=lambda row: row.unreliable_frames / row.frames)
        warnings.warn(
            f"detection was unreliable in {sum(row.unreliable_frames for row in rows)} frames, "
            f"most often for {worst.curve!r} at snr_db={worst.snr_db:g} "
            f"({worst.unreliable_frames} of {worst.frames}): the detector stalled, or its channel "
            "estimate was worse than it claimed. Rows give these counts as unreliable_frames",
            DetectionWarning,
            stacklevel=3,
        )


def run(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] | None = None,
    frames: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    shard: tuple[int, int] | None = None,
    progress: bool = False,
) -> Results:
    """Run a scenario. The counts are the same for any workers, executor or interruptions.

    Parameters
    ----------
    scenario : Scenario
    out : path-like, optional
        A folder in which counts are saved as they arrive, and ``results.csv`` at the end. The same
        call resumes; a later stopping rule extends. Another scenario or process is refused.
    frames : int, optional
        Exactly this many frames a point, in place of the scenario's ``stop``.
    seed : int, optional
        In place of the scenario's.
    workers : int, optional
        Local processes, by default one a core; 1 runs in this process. With ``executor``, how many
        workers to keep busy.
    executor : concurrent.futures.Executor, optional
        Such as a Dask client's ``get_executor()``. It is left open.
    shard : (int, int), optional
        ``(i, n)``, with i from 0 to n − 1, runs one of n shares of the frames; see `merge`.
    progress : bool
        Show a progress bar.

    Warns
    -----
    DetectionWarning
        Once, if any row has ``unreliable_frames``.

    Raises
    ------
    FrameError
        If a block fails.
    Interrupted
        On Ctrl-C.

    Examples
    --------
    >>> scenario = simulation.Scenario(sweep={"snr_db": [4, 12]})
    >>> low, high = simulation.run(scenario, frames=8, workers=1).rows
    >>> low.ber > high.ber
    True
    """
    _checks.instance("scenario", scenario, Scenario)
    if frames is not None or seed is not None:
        stop = scenario.stop if frames is None else exactly(frames)
        scenario = dataclasses.replace(
            scenario, stop=stop, seed=scenario.seed if seed is None else seed
        )
    index, count = shard or WHOLE
    if _checks.integer("the shard", index) >= _checks.integer(
        "the number of shards", count, 1, 10**6
    ):
        raise ValueError(f"shards are numbered 0 to {count - 1}, got {index}")
    pool = choose_pool(executor, workers)
    # Thread pools change the BLAS limit and the warning filters in any order; these restore both.
    with (
        open_store(out, Header(scenario, shard=(int(index), int(count)))) as store,
        blas_threads().limit(limits=1),
        warnings.catch_warnings(),
    ):
        try:
            with (
                _progress(scenario, progress) as report,
                contextlib.closing(_Sweep(store, pool)) as sweep,
            ):
                sweep.run(report)
        except KeyboardInterrupt:
            raise Interrupted(store.finish()) from None
        except (BrokenExecutor, FrameError):
            store.finish()
            raise
        results = store.finish()
    _warn_of_unreliable_frames(results)
    return results
