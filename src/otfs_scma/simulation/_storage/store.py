"""A results folder: run.json describes the sweep, and counts.jsonl grows by a line a batch."""

import contextlib
import errno
import json
import os
import time
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from otfs_scma import _files
from otfs_scma.simulation._frames.tally import Batch, Tally, Weighted
from otfs_scma.simulation._storage.changes import notes_on_changes
from otfs_scma.simulation._storage.header import WHOLE, Header
from otfs_scma.simulation._storage.results import Results

_HEADER, _COUNTS, _TABLE, _LOCK = "run.json", "counts.jsonl", "results.csv", ".lock"
_EARLIER, _PLOT = "earlier.jsonl", "ber.png"
_UNLOCKED = "OTFS_SCMA_NO_LOCK"
_NO_LOCKS = (None, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def has_header(folder: Path) -> bool:
    return (folder / _HEADER).is_file()


def read_header(folder: Path) -> Header:
    if not has_header(folder):
        raise ValueError(f"{folder} holds no results: it has no {_HEADER}")
    with _files.naming(folder / _HEADER):
        return Header.parse(_files.read_bytes(folder / _HEADER))


def _fields(sums: Tally | Weighted) -> dict[str, Any]:
    held = {name: value for name, value in sums._asdict().items() if value}
    return {name: _fields(v) if isinstance(v, Weighted) else v for name, v in held.items()}


def _sums(fields: dict[str, Any]) -> dict[str, Any]:
    held = {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
    return (
        held | {"weighted": Weighted(**_sums(fields["weighted"]))} if "weighted" in held else held
    )


def _encode(batch: Batch) -> bytes:
    tallies = [_fields(tally) for tally in batch.tallies]
    body = json.dumps({**batch._asdict(), "tallies": tallies}, separators=(",", ":")).encode()
    return b'{"crc":"%08x","batch":%s}\n' % (zlib.crc32(body), body)


def _decode(line: bytes) -> Batch | None:
    """A line that was cut short or damaged is no batch; its frames are simply run again."""
    line = line.strip()
    body = line[len(b'{"crc":"00000000","batch":') : -1]
    if not body or line[8:16] != b"%08x" % zlib.crc32(body):
        return None
    values = json.loads(body)
    tallies = tuple(Tally(**_sums(fields)) for fields in values.pop("tallies"))
    task = values.pop("point" if "point" in values else "task")
    return Batch(str(task), tallies=tallies, **values)


def read_batches(folder: Path) -> list[Batch]:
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
            vars(results)["_table"] = _files.write_even_if_held(
                self._folder / _TABLE, results.to_csv
            )
        return results


def _check_fit(folder: Path, header: Header, stored: Header, batches: list[Batch]) -> None:
    if header.shard not in (WHOLE, stored.shard):
        raise ValueError(f"{folder} holds other frames than this shard's; give each shard a folder")
    if header.keys is None or stored.version != header.version:
        return
    notes = notes_on_changes(header, stored, {batch.task for batch in batches})
    ours, cap = {key for keys in header.keys for key in keys}, header.scenario.stop.max_frames
    held = max((batch.stop for batch in batches if batch.task in ours), default=0)
    if min(held, stored.scenario.stop.max_frames) > cap:
        notes.append(
            f"{folder} holds up to {held} frames per point, but will show {cap}; ask for more to "
            "see the rest again"
        )
    for note in notes:
        warnings.warn(note, stacklevel=6)


def _keep_copy(folder: Path, stored: Header) -> None:
    """No run of this release can show an earlier format's counts again, so they get a folder."""
    copy = folder / f"format-{stored.version}"
    copy.mkdir(exist_ok=True)
    for file in (folder / name for name in (_COUNTS, _EARLIER, _TABLE, _PLOT, _HEADER)):
        if file.exists():
            _files.write_atomically(copy / file.name, file.read_bytes())
    warnings.warn(
        f"{folder} holds results of format {stored.version}, from release "
        f"{stored.package_version}, whose counts this release cannot add to, so it is recomputing; "
        f"the old results are kept in {copy}",
        stacklevel=6,
    )


def _resume(folder: Path, header: Header) -> list[Batch]:
    batches = read_batches(folder)
    if has_header(folder):
        stored = read_header(folder)
        if batches:
            _check_fit(folder, header, stored, batches)
        if batches and stored.version != header.version:
            _keep_copy(folder, stored)
        if batches and stored.keys != header.keys:
            # Counts that the new run does not show keep their description.
            with _files.naming_failures(folder / _EARLIER), (folder / _EARLIER).open("ab") as file:
                file.write(stored.encode())
    elif batches or (folder / _TABLE).exists():
        raise ValueError(f"{folder} holds results without their {_HEADER}; use another folder")
    _files.write_atomically(folder / _HEADER, header.encode())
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
        if not os.environ.get(_UNLOCKED):
            lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"{folder} is in use by another run; wait, or use another folder"
        ) from None
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", None) not in _NO_LOCKS:
            raise
        raise OSError(
            errno.ENOLCK,
            "this folder's file system has no locks; use a folder on a local disk or, if no other "
            f"run will write to it, set the environment variable {_UNLOCKED}=1",
            str(folder),
        ) from None
    try:
        yield Store(header, _resume(folder, header), folder)
    finally:
        lock.release()


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read the last run in a folder, also while it is going on or after it was killed.

    Parameters
    ----------
    folder : path-like
        The folder that `run` was given as ``out``.

    Returns
    -------
    Results
        The scenario and its rows.

    Examples
    --------
    >>> _ = simulation.run(simulation.Scenario(snr_db=8), out="run1", frames=2, workers=1)
    >>> simulation.load_results("run1").rows[0].frames
    2
    """
    return read_header(Path(folder)).results(read_batches(Path(folder)))
