"""A results folder: run.json describes the sweep, and counts.jsonl grows by a line a batch."""

import contextlib
import json
import os
import time
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from otfs_scma import _checks, _files
from otfs_scma._version import __version__
from otfs_scma.simulation._document import differences, from_results, to_document
from otfs_scma.simulation._export import RESULTS_VERSION
from otfs_scma.simulation._ledger import open_ledgers
from otfs_scma.simulation._results import Results, build_rows
from otfs_scma.simulation._scenario import Scenario
from otfs_scma.simulation._tally import Batch, Tally

_FORMAT = "otfs-scma results"
_HEADER, _COUNTS, _TABLE, _LOCK = "run.json", "counts.jsonl", "results.csv", ".lock"
WHOLE = (0, 1)


class Header(NamedTuple):
    scenario: Scenario
    package_version: str = __version__
    shard: tuple[int, int] = WHOLE

    def check_matches(self, other: "Header", folder: Path) -> None:
        changed = differences(self.scenario, other.scenario)
        changed += ["package version"] * (self.package_version != other.package_version)
        if changed:
            raise ValueError(
                f"{folder} holds a different scenario (it differs in {', '.join(changed)}), "
                "and counts are never mixed; use another folder"
            )

    def results(self, batches: Sequence[Batch]) -> Results:
        rows = build_rows(self.scenario, open_ledgers(self.scenario, batches, self.shard))
        return Results(self.scenario, rows, self.package_version)


def _read_header(folder: Path) -> Header:
    file = folder / _HEADER
    if not file.is_file():
        raise ValueError(f"{folder} holds no results: it has no {_HEADER}")
    with _files.naming(file):
        document = json.loads(_files.decode(_files.read_bytes(file)))
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise ValueError(f"this is not a file of format {_FORMAT!r}")
        _files.check_version("results", document.get("version"), RESULTS_VERSION)
        index, count = document.get("shard", WHOLE)
        shard = (
            _checks.integer("the shard", index, 0, _checks.integer("shards", count, 1, 10**6) - 1),
            count,
        )
        scenario = from_results(document.get("scenario"))
        return Header(scenario, str(document.get("package_version")), shard)


def _encode(batch: Batch) -> bytes:
    tallies = [{k: v for k, v in tally._asdict().items() if v} for tally in batch.tallies]
    body = json.dumps({**batch._asdict(), "tallies": tallies}, separators=(",", ":")).encode()
    return b'{"crc":"%08x","batch":%s}\n' % (zlib.crc32(body), body)


def _decode(line: bytes) -> Batch | None:
    """A line that was cut short or damaged is no batch; its frames are simply run again."""
    line = line.strip()
    body = line[len(b'{"crc":"00000000","batch":') : -1]
    if not body or line[8:16] != b"%08x" % zlib.crc32(body):
        return None
    values = json.loads(body)
    tallies = (
        Tally(**{**t, "user_errors": tuple(t.get("user_errors", ()))}) for t in values["tallies"]
    )
    return Batch(**{**values, "tallies": tuple(tallies)})


def _read_batches(folder: Path) -> list[Batch]:
    if not (folder / _COUNTS).exists():
        return []
    with _files.naming(folder / _COUNTS), (folder / _COUNTS).open("rb") as stream:
        return [batch for line in stream if (batch := _decode(line)) and batch.start < batch.stop]


class Store:
    """The batches of one run, kept in memory and, given a folder, on disk."""

    def __init__(self, header: Header, batches: list[Batch], folder: Path | None = None) -> None:
        self.header, self.batches, self._folder = header, batches, folder
        self._synced = 0.0

    def add(self, batches: Sequence[Batch]) -> None:
        self.batches += batches
        if self._folder is None or not batches:
            return
        file = self._folder / _COUNTS
        with _files.naming_failures(file), file.open("ab+") as stream:
            # After a crash or a full disk the last line may lack its end.
            is_torn = (
                stream.tell() > 0 and stream.seek(-1, os.SEEK_END) >= 0 and stream.read(1) != b"\n"
            )
            stream.write(b"\n" * is_torn + b"".join(map(_encode, batches)))
            stream.flush()
            if time.monotonic() - self._synced > 2:
                os.fsync(stream.fileno())
                self._synced = time.monotonic()

    def finish(self) -> Results:
        results = self.header.results(self.batches)
        if self._folder is not None:
            results.to_csv(self._folder / _TABLE)
        return results


def _check_extent(folder: Path, header: Header, stored: Header, batches: list[Batch]) -> None:
    if header.shard not in (WHOLE, stored.shard):
        raise ValueError(f"{folder} holds other frames than this shard's; give each shard a folder")
    shown = max((row.frames for row in stored.results(batches).rows), default=0)
    if shown > header.scenario.stop.max_frames:
        warnings.warn(
            f"{folder} holds up to {shown} frames a point, but will show "
            f"{header.scenario.stop.max_frames}; ask for more to see the rest again",
            stacklevel=1,
        )


def _resume(folder: Path, header: Header) -> list[Batch]:
    batches = _read_batches(folder)
    if (folder / _HEADER).exists():
        stored = _read_header(folder)
        if batches:
            header.check_matches(stored, folder)
            _check_extent(folder, header, stored, batches)
    elif batches or (folder / _TABLE).exists():
        raise ValueError(f"{folder} holds results without their {_HEADER}; use another folder")
    document = {
        "format": _FORMAT,
        "version": RESULTS_VERSION,
        "package_version": header.package_version,
        "shard": header.shard,
        "scenario": to_document(header.scenario),
    }
    _files.write_atomically(folder / _HEADER, json.dumps(document).encode() + b"\n")
    return batches


@contextlib.contextmanager
def open_store(out: str | os.PathLike[str] | None, header: Header) -> Iterator[Store]:
    if out is None:
        yield Store(header, [])
        return
    import filelock

    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; results need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"{folder} is in use by another run; wait, or use another folder"
        ) from None
    try:
        yield Store(header, _resume(folder, header), folder)
    finally:
        lock.release()


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read the results in a folder, also while its sweep is running or after it was killed.

    Parameters
    ----------
    folder : path-like
        The ``out`` of `run`.

    Examples
    --------
    >>> _ = simulation.run(simulation.Scenario(snr_db=8), out="run1", frames=2, workers=1)
    >>> simulation.load_results("run1").rows[0].frames
    2
    """
    return _read_header(Path(folder)).results(_read_batches(Path(folder)))


def merge(
    folders: Sequence[str | os.PathLike[str]], *, out: str | os.PathLike[str] | None = None
) -> Results:
    """Join the shards of one scenario. A frame that several hold is counted once.

    The counts equal those of an unsharded run. Where a shard is missing, points stay "unfinished",
    and `run` on ``out`` completes them.

    Parameters
    ----------
    folders : sequence of path-like
    out : path-like, optional
        Where to store the joined results.

    Examples
    --------
    >>> scenario = simulation.Scenario(snr_db=8)
    >>> for i in (0, 1):
    ...     _ = simulation.run(scenario, out=f"shard{i}", shard=(i, 2), frames=16, workers=1)
    >>> simulation.merge(["shard0", "shard1"]).rows[0].frames
    16
    """
    if isinstance(folders, str | os.PathLike) or not folders:
        raise ValueError(f"folders must be a list of at least one folder, got {folders!r}")
    headers = {Path(folder): _read_header(Path(folder)) for folder in folders}
    if out is not None and (Path(out) / _HEADER).exists():
        headers[Path(out)] = _read_header(Path(out))
    widest = max(headers.values(), key=lambda header: header.scenario.stop.max_frames)
    for folder, header in headers.items():
        widest.check_matches(header, folder)
    with open_store(out, widest._replace(shard=WHOLE)) as store:
        held = {batch[:3] for batch in store.batches}
        found = {batch[:3]: batch for folder in headers for batch in _read_batches(folder)}
        store.add([batch for span, batch in found.items() if span not in held])
        return store.finish()
