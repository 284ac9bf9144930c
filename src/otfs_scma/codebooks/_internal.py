"""What later layers may use of this one, beyond its public names."""

from otfs_scma.codebooks._containers import read_mat, read_npz
from otfs_scma.codebooks._json import from_document, to_document
from otfs_scma.codebooks._variables import arrays_of

__all__ = ["arrays_of", "from_document", "read_mat", "read_npz", "to_document"]
