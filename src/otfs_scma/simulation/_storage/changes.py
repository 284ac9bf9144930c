"""Saying why a run cannot use the counts that a folder holds under the same label."""

from collections.abc import Iterator
from typing import Any

from otfs_scma.simulation._scenarios.document import essence, plain
from otfs_scma.simulation._scenarios.receiver import Receiver
from otfs_scma.simulation._scenarios.settings import SETTINGS
from otfs_scma.simulation._storage.header import Header
from otfs_scma.simulation._storage.tasks import BLOCK_FIELDS


def _description(header: Header, receiver: Receiver, swept: set[str]) -> dict[str, Any]:
    scenario = header.scenario
    settings = scenario._settings(scenario.points[0], receiver)
    values = {name: getattr(receiver, name) for name in BLOCK_FIELDS}
    values |= {name: getattr(settings, name) for name in SETTINGS if name not in swept}
    values |= {"seed": scenario.seed, "package version": header.package_version}
    return {name: essence(plain(value, header.identities)) for name, value in values.items()}


def _changed(new: Header, old: Header, stored_keys: set[str]) -> Iterator[tuple[str, str]]:
    assert new.keys is not None
    earlier = {receiver.label: receiver for receiver in old.scenario.receivers}
    swept = {*new.scenario.sweep, *old.scenario.sweep}
    for index, receiver in enumerate(new.scenario.receivers):
        if receiver.label in earlier and not any(keys[index] in stored_keys for keys in new.keys):
            ours = _description(new, receiver, swept)
            theirs = _description(old, earlier[receiver.label], swept)
            if causes := [name for name in ours if ours[name] != theirs[name]]:
                yield receiver.label, ", ".join(causes)


def notes_on_changes(new: Header, old: Header, stored_keys: set[str]) -> list[str]:
    doubts = {found.name: found.doubt for _, found in new.identities.values() if found.doubt}
    notes = [
        f"the callable {name} cannot be told from an edited one, because {doubt}; its curves are "
        "computed afresh on every run"
        for name, doubt in doubts.items()
    ]
    labels: dict[str, list[str]] = {}
    for label, causes in _changed(new, old, stored_keys):
        labels.setdefault(causes, []).append(repr(label))
    return notes or [
        f"recomputing {', '.join(names)}, because {causes} changed since the last run in this "
        "folder; the old counts are kept"
        for causes, names in labels.items()
    ]
