"""The progress bar."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from otfs_scma.simulation._storage.ledger import Ledger

# It takes the ledgers, [point][receiver], and whether the run is over.
Report = Callable[[list[list[Ledger]], bool], None]
_INTERVAL_S = 0.5


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def _state(ledgers: list[list[Ledger]], most_frames: int) -> tuple[float, str]:
    tasks = [ledger for own in ledgers for ledger in own]
    done = sum(task.position / most_frames if task.is_open else 1 for task in tasks)
    finished = sum(not any(ledger.is_open for ledger in own) for own in ledgers)
    frames = sum(max(ledger.tallies[0].frames for ledger in own) for own in ledgers)
    return done / len(tasks), f"{frames} frames, {finished}/{len(ledgers)} points"


def _log_lines(most_frames: int) -> Report:
    """The lines come ever more rarely, down to one in ten minutes."""
    began, due = time.monotonic(), 10.0

    def report(ledgers: list[list[Ledger]], is_over: bool) -> None:
        nonlocal due
        elapsed = time.monotonic() - began
        if elapsed >= due or is_over:
            due, (share, counts) = elapsed + min(elapsed, 600), _state(ledgers, most_frames)
            print(f"{share:4.0%} after {elapsed:.0f} s, {counts}", file=sys.stderr, flush=True)

    return report


@contextlib.contextmanager
def progress_bar(most_frames: int, shown: bool | None) -> Iterator[Report]:
    if not (in_notebook() if shown is None else shown) or sys.stderr is None:
        yield lambda ledgers, is_over: None
        return
    if not (in_notebook() or sys.stderr.isatty()):
        yield _log_lines(most_frames)
        return
    # The plain bar needs no widgets. A notebook would paint it red on standard error.
    from tqdm import tqdm

    layout, last = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}", -_INTERVAL_S
    stream = sys.stdout if in_notebook() else sys.stderr
    with tqdm(total=1, bar_format=layout, file=stream) as bar:

        def report(ledgers: list[list[Ledger]], is_over: bool) -> None:
            nonlocal last
            if time.monotonic() - last >= _INTERVAL_S or is_over:
                last, (bar.n, counts) = time.monotonic(), _state(ledgers, most_frames)
                bar.set_postfix_str(counts)

        yield report
