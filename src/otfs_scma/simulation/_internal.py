"""What later layers may use of this one, beyond its public names."""

from otfs_scma.simulation._scenarios.ranges import expanded
from otfs_scma.simulation._scenarios.settings import LIST_SETTINGS, SETTINGS, known_keys, names_file
from otfs_scma.simulation._scenarios.stop import exactly, until_narrow
from otfs_scma.simulation._storage.export import as_csv, printable

__all__ = [
    "LIST_SETTINGS",
    "SETTINGS",
    "as_csv",
    "exactly",
    "expanded",
    "known_keys",
    "names_file",
    "printable",
    "until_narrow",
]
