"""What later layers may use of this one, beyond its public names."""

from otfs_scma.simulation._export import as_csv, printable
from otfs_scma.simulation._settings import names_file
from otfs_scma.simulation._stop import exactly

__all__ = ["as_csv", "exactly", "names_file", "printable"]
