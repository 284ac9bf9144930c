"""Joining folders: counts of one task are added, and all others stand side by side."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from otfs_scma.simulation._scenarios.document import essence, plain
from otfs_scma.simulation._scenarios.options import is_option
from otfs_scma.simulation._scenarios.receiver import Receiver
from otfs_scma.simulation._scenarios.scenario import Scenario
from otfs_scma.simulation._scenarios.settings import SETTINGS
from otfs_scma.simulation._storage.header import WHOLE, Header
from otfs_scma.simulation._storage.results import Results
from otfs_scma.simulation._storage.store import has_header, open_store, read_batches, read_header
from otfs_scma.simulation._storage.tasks import task_keys


def _content(value: Any) -> str:
    return repr(essence(plain(value, {})))


def _union(lists: Sequence[Sequence[Any]]) -> list[Any]:
    values = list({_content(value): value for values in lists for value in values}.values())
    is_new_axis = len(values) > len(lists[0]) and all(isinstance(v, int | float) for v in values)
    return sorted(values) if is_new_axis else values


def _receivers(scenarios: Sequence[Scenario]) -> list[Receiver]:
    """Keep each receiver once. Another one under a label that is taken gets a number."""
    kept: dict[str, Receiver] = {}
    for scenario in scenarios:
        known = {_content(dataclasses.replace(r, label="-")) for r in kept.values()}
        for receiver in scenario.receivers:
            if _content(dataclasses.replace(receiver, label="-")) not in known:
                label, number = receiver.label, 1
                while label in kept:
                    number += 1
                    label = f"{receiver.label[:190]} [{number}]"
                kept[label] = dataclasses.replace(receiver, label=label)
    return list(kept.values())


def _joined_scenario(scenarios: Sequence[Scenario]) -> Scenario:
    """A setting in which the scenarios differ becomes one more axis of the sweep."""
    swept = [name for scenario in scenarios for name in scenario.sweep]
    for name in filter(is_option, swept):
        if not all(name in scenario.sweep for scenario in scenarios):
            raise ValueError(f"only some of them sweep {name}")
    axes = {
        name: _union([s.sweep.get(name) or [getattr(s, name)] for s in scenarios])
        for name in dict.fromkeys([*swept, *SETTINGS])
    }
    sweep = {name: values for name, values in axes.items() if name in swept or len(values) > 1}
    stop = max((scenario.stop for scenario in scenarios), key=lambda stop: stop.max_frames)
    return dataclasses.replace(
        scenarios[0], sweep=sweep, receivers=_receivers(scenarios), stop=stop
    )


def _joined(headers: dict[Path, Header]) -> Header:
    (first, reference), *_ = headers.items()
    scenarios = [header.scenario for header in headers.values()]
    # There a point's draws, and in format 1 its counts too, go by its position.
    is_positional = any(scenario.independent_points for scenario in scenarios)
    fixed = ["seed", "independent_points", *(["sweep", "receivers", *SETTINGS] * is_positional)]
    for folder, header in headers.items():
        pairs = {n: [getattr(h.scenario, n) for h in (header, reference)] for n in fixed}
        if is_positional:
            pairs["sweep"] = [list(sweep.items()) for sweep in pairs["sweep"]]
        pairs["package version"] = [header.package_version, reference.package_version]
        pairs["results format"] = [header.version, reference.version]
        if changed := [name for name, (a, b) in pairs.items() if _content(a) != _content(b)]:
            raise ValueError(
                f"{folder} holds a different scenario than {first} (it differs in "
                f"{', '.join(changed)}), and counts are never mixed; plot them side by side"
            )
    if is_positional:
        return max(headers.values(), key=lambda h: h.scenario.stop.max_frames)._replace(shard=WHOLE)
    try:
        scenario = _joined_scenario(scenarios)
    except ValueError as error:
        raise ValueError(f"these folders hold no single sweep: {error}") from None
    # The stored keys count, whatever this release would hash their tasks to.
    version, stored = reference.package_version, dict[str, str]()
    for header in headers.values():
        for ours, theirs in zip(
            task_keys(header.scenario, version, {}), header.keys or (), strict=True
        ):
            stored.update(zip(ours, theirs, strict=True))
    keys = [[stored.get(key, key) for key in row] for row in task_keys(scenario, version, {})]
    return Header(scenario, keys, {}, version, version=reference.version)


def merge(
    folders: Sequence[str | os.PathLike[str]], *, out: str | os.PathLike[str] | None = None
) -> Results:
    """Join folders of results, such as the shards of one scenario or runs of its parts.

    Counts of the same settings, receiver and seed are added, and a frame that several folders hold
    is counted once. Other points and receivers stand side by side, and a setting that differs
    between the folders becomes a swept one. Merged shards equal an unsharded run. Where a shard is
    missing, rows stay "unfinished", and `run` on ``out`` completes them.

    Parameters
    ----------
    folders : sequence of path-like
        The folders to join. All must have the same seed, and come from the same release.
    out : path-like, optional
        Where to store the joined results.

    Returns
    -------
    Results
        The rows of all folders.

    Examples
    --------
    >>> for snr_db in (4, 8):
    ...     scenario = simulation.Scenario(sweep={"snr_db": [snr_db]})
    ...     _ = simulation.run(scenario, out=f"at{snr_db}", frames=2, workers=1)
    >>> [row.snr_db for row in simulation.merge(["at4", "at8"]).rows]
    [4.0, 8.0]
    """
    if isinstance(folders, str | os.PathLike) or not folders:
        raise ValueError(f"folders must be a list of at least one folder, got {folders!r}")
    headers = {Path(folder): read_header(Path(folder)) for folder in folders}
    if out is not None and has_header(Path(out)):
        headers[Path(out)] = read_header(Path(out))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        header = _joined(headers)
    with open_store(out, header) as store:
        held = {batch[:3] for batch in store.batches}
        found = {batch[:3]: batch for folder in headers for batch in read_batches(folder)}
        store.add([batch for span, batch in found.items() if span not in held])
        return store.finish()
