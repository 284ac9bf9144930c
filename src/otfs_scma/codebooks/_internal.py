"""What later layers may use of this one, beyond its public names."""

from otfs_scma.codebooks._containers import read_mat, read_npz
from otfs_scma.codebooks._json import from_document, to_document

__all__ = ["from_document", "read_mat", "read_npz", "to_document"]
