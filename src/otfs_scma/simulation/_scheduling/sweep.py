"""The loop that keeps workers busy with the frames that are missing."""

import itertools
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait

from otfs_scma.estimators import LeakageWarning
from otfs_scma.simulation._frames.tally import Batch
from otfs_scma.simulation._frames.trial import links_of
from otfs_scma.simulation._scenarios.options import with_options
from otfs_scma.simulation._scheduling.errors import FrameError
from otfs_scma.simulation._scheduling.executors import InProcess, Outcome
from otfs_scma.simulation._scheduling.progress import Report
from otfs_scma.simulation._scheduling.worker import OPEN_POINTS, Failure, Point, Request
from otfs_scma.simulation._storage.store import Store

_RESTARTS = 3
# A cluster that has lost all its workers gets this long to replace one.
_PATIENCE_S = 20


class Sweep:
    def __init__(self, store: Store, pool: InProcess) -> None:
        self.store, self.pool, self.scenario = store, pool, store.header.scenario
        self.points = self.scenario.points
        self.packed: dict[int, Point | bytes] = {}
        self.pending: dict[Outcome, tuple[int, Request]] = {}
        self.warned: set[str] = set()
        self._last_worker: float | None = None
        self._reopen()

    def _reopen(self) -> None:
        self.ledgers = self.store.header.ledgers(self.store.batches)
        self.unfinished = list(range(len(self.points)))

    def _open_points(self) -> Iterator[int]:
        for point in list(self.unfinished):
            for ledger in self.ledgers[point]:
                ledger.add()
            if any(ledger.is_open for ledger in self.ledgers[point]):
                yield point
            else:
                self.unfinished.remove(point)
                self.packed.pop(point, None)

    def _pack(self, point: int) -> Point | bytes:
        if point not in self.packed:
            scenario = self.scenario
            links, stream = links_of(scenario, self.points[point]), scenario._stream(point)
            receivers = tuple(with_options(r, self.points[point]) for r in scenario.receivers)
            self.packed[point] = self.pool.pack(Point(scenario.seed, stream, links, receivers))
        return self.packed[point]

    def _submit_next(self) -> bool:
        """Ask for the span that lags most, so that an interrupted run has whole curves."""
        spans = (
            (p, [ledger.next_span() for ledger in self.ledgers[p]]) for p in self._open_points()
        )
        ready = ((min(filter(None, own)), point) for point, own in spans if any(own))
        chosen = min(itertools.islice(ready, OPEN_POINTS), default=None)
        if chosen is None:
            return False
        (span, point), receivers = chosen, []
        # All receivers that need these frames go together, and share the draws.
        for index, ledger in enumerate(self.ledgers[point]):
            if ledger.next_span() == span:
                ledger.ask()
                receivers.append(index)
        request = Request(*span, tuple(receivers))
        self.pending[self.pool.submit(self._pack(point), request)] = point, request
        return True

    def _warn_once(self, text: str, category: type[Warning] = UserWarning) -> None:
        if text not in self.warned:
            self.warned.add(text)
            warnings.warn(text, category, stacklevel=5)

    def _record(self, outcome: Outcome) -> None:
        (point, request), (counts, notes) = self.pending.pop(outcome), outcome.result()
        for text, is_leakage in notes.items():
            self._warn_once(text, LeakageWarning if is_leakage else UserWarning)
        ledgers = [self.ledgers[point][index] for index in request.receivers]
        if not isinstance(counts, Failure):
            batches = {
                ledger: Batch(ledger.key, request.start, request.stop, seconds, (tally,))
                for ledger, (tally, seconds) in zip(ledgers, counts, strict=True)
                if ledger.is_open
            }
            self.store.add(list(batches.values()))
            for ledger, batch in batches.items():
                ledger.add([batch])
        elif self.ledgers[point][counts.receiver].is_open:
            place = f"point={point}, frame={counts.frame}, receiver={counts.receiver}"
            summary = " ".join(counts.summary.split())
            hint = f"with seed={self.scenario.seed}, see simulation.replay(scenario, {place})"
            raise FrameError(f"{summary}; {hint}\n{counts.traceback}", point, *counts[:2])
        else:  # It failed on frames that it no longer needs, but the others may.
            self._reopen()

    def _window(self) -> int:
        """How many batches to have under way."""
        window = self.pool.window()
        if window:
            self._last_worker = time.monotonic()
        elif self._last_worker is None:
            self._warn_once("the cluster has no workers yet; waiting for one")
        elif time.monotonic() - self._last_worker > _PATIENCE_S:
            raise BrokenExecutor("the cluster has no workers left")
        return max(window, 1)

    def _collect(self) -> bool:
        # The timeout lets Ctrl-C through on every platform. Successes are saved first.
        done = wait(self.pending, 0.5, FIRST_COMPLETED).done
        for outcome in sorted(done, key=lambda outcome: outcome.exception() is not None):
            # Dask's way of saying that a batch has killed several workers in turn.
            if type(outcome.exception()).__name__ == "KilledWorker":
                raise BrokenExecutor("a batch keeps killing its worker")
            self._record(outcome)
        return bool(done)

    def run(self, report: Report) -> None:
        restarts, window, sized = 0, 1, -1e9
        while next(self._open_points(), None) is not None:
            report(self.ledgers, False)
            try:
                if time.monotonic() - sized > 2:
                    window, sized = self._window(), time.monotonic()
                while len(self.pending) < window and self._submit_next():
                    pass
                restarts *= not self._collect()
            except (BrokenExecutor, CancelledError) as error:
                restarts += 1
                if not self.pool.can_restart or restarts > _RESTARTS:
                    cause = str(error) if type(error) is BrokenExecutor else type(error).__name__
                    raise BrokenExecutor(
                        f"workers keep dying or are gone ({cause}); the counts are kept, and the "
                        "same command resumes"
                    ) from error
                self.close()
                self._reopen()
        report(self.ledgers, True)

    def close(self) -> None:
        pending, self.pending = self.pending, {}
        for outcome in () if self.pool.can_restart else pending:
            outcome.cancel()
        self.pool.close()
