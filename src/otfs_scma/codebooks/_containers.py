"""The numeric arrays inside MATLAB and NumPy files, with sizes checked before they are read."""

import contextlib
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.codebooks._matlab.mat5 import read_mat5
from otfs_scma.codebooks._variables import Unread, Variables

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


class _RefusedError(ValueError):
    """Our own verdict on a file, as opposed to a library's failure to parse it."""


@contextlib.contextmanager
def _parsing(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except _RefusedError:
        raise
    except Exception as error:  # Damaged files raise almost any type from these libraries.
        raise ValueError(f"not a readable {kind} file ({type(error).__name__}: {error})") from None


def _npy_array(stream: IO[bytes]) -> Array | None:
    """Read one array, or return None if it does not hold plain numbers."""
    version = np.lib.format.read_magic(stream)
    read_header = {1: np.lib.format.read_array_header_1_0}.get(
        version[0], np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "iufc":
        return None
    try:
        _checks.within_limit("the number of entries", math.prod(shape), _limits.CODEBOOK_ENTRIES)
    except ValueError as error:
        raise _RefusedError(error) from None
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_npy(content: bytes) -> Variables:
    with _parsing(".npy"):
        values = _npy_array(io.BytesIO(content))
    if values is None:
        raise ValueError(
            "the array does not hold plain numbers, and pickled objects are never read"
        )
    return {"codewords": values}


def read_npz(content: bytes) -> Variables:
    with _parsing(".npz"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        if sum(info.file_size for info in members) > _limits.FILE_BYTES:
            raise _RefusedError(
                f"the archive unpacks past the limit of {_limits.FILE_BYTES:,} bytes"
            )
        arrays = {i.filename[:-4]: _npy_array(io.BytesIO(archive.read(i))) for i in members}
    unread = Unread("it does not hold plain numbers, and pickled objects are never read")
    return {name: unread if values is None else values for name, values in arrays.items()}


class _Hdf5Walk:
    """Collects the variables of a v7.3 file. Links to other files are never followed."""

    def __init__(self, h5py: Any, file: Any) -> None:
        self.variables: Variables = {}
        self._h5py, self._file = h5py, file
        self._bytes, self._nodes = _limits.FILE_BYTES, _limits.VARIABLES

    def visit(self, name: str, node: Any) -> None:
        h5py, self._nodes = self._h5py, self._nodes - 1
        if self._nodes < 0:
            self.variables[name] = Unread("the file has too many variables")
        elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            for key in node:
                if isinstance(node.get(key, getlink=True), h5py.HardLink) and key[0] != "#":
                    self.visit(f"{name}.{key}".lstrip("."), node[key])
        elif not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            self.variables[name] = Unread("it is not a full numeric array")
        elif node.nbytes > self._bytes:
            self.variables[name] = Unread(f"it is past the limit of {_limits.FILE_BYTES:,} bytes")
        elif h5py.check_ref_dtype(node.dtype) and node.size <= _limits.USERS:
            for number, reference in enumerate(node[()].ravel(), 1):
                self.visit(f"{name}{{{number}}}", self._file[reference])
        elif node.dtype.names == ("real", "imag") or node.dtype.kind in "fc":
            self._bytes, values = self._bytes - node.nbytes, node[()]
            # HDF5 lists MATLAB's axes in reverse.
            self.variables[name] = np.transpose(
                values["real"] + 1j * values["imag"] if node.dtype.names else values
            )


def _read_mat73(content: bytes) -> Variables:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "a MATLAB v7.3 file needs h5py: pip install h5py, or save it with -v7"
        ) from None
    with _parsing("MATLAB v7.3"), h5py.File(io.BytesIO(content), "r") as file:
        walk = _Hdf5Walk(h5py, file)
        walk.visit("", file)
    return walk.variables


def read_mat(content: bytes) -> Variables:
    if _HDF5_MARK in (content[:8], content[512:520]):
        return _read_mat73(content)
    return read_mat5(content)
