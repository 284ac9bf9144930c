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


@contextlib.contextmanager
def progress_bar(most_frames: int, shown: bool | None) -> Iterator[Report]:
    if not (in_notebook() if shown is None else shown):
        yield lambda ledgers, is_over: None
        return
    # The plain bar needs no widgets. A notebook would paint it red on standard error.
    from tqdm import tqdm

    layout, last = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}", -_INTERVAL_S
    stream = sys.stdout if in_notebook() else sys.stderr
    with tqdm(total=1, bar_format=layout, file=stream) as bar:

        def report(ledgers: list[list[Ledger]], is_over: bool) -> None:
            nonlocal last
            if time.monotonic() - last < _INTERVAL_S and not is_over:
                return
            last, tasks = time.monotonic(), [ledger for own in ledgers for ledger in own]
            done = sum(task.position / most_frames if task.is_open else 1 for task in tasks)
            finished = sum(not any(ledger.is_open for ledger in own) for own in ledgers)
            frames = sum(max(ledger.tallies[0].frames for ledger in own) for own in ledgers)
            bar.n = done / len(tasks)
            bar.set_postfix_str(f"{frames} frames, {finished}/{len(ledgers)} points")

        yield report
