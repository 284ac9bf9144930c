"""Loading and saving codebook files."""

import contextlib
import io
import os
import re
import warnings
from pathlib import Path

import numpy as np

from otfs_scma import _checks, _files
from otfs_scma._types import Array
from otfs_scma.codebooks._aff3ct import format_cb, parse_cb
from otfs_scma.codebooks._codebook import Codebook
from otfs_scma.codebooks._containers import read_mat, read_npy, read_npz
from otfs_scma.codebooks._json import format_json, parse_json
from otfs_scma.codebooks._layouts import arrange

SUFFIXES = (".json", ".cb", ".mat", ".npy", ".npz")
_READERS = {".mat": read_mat, ".npy": read_npy, ".npz": read_npz}
# What `save` writes names its layout, so it never depends on the sparsity pattern.
_NPZ_NAME, _MAT_MARK = "codewords_jak", "CB_IS_KAJ"


def _stack_per_user(arrays: dict[str, Array]) -> dict[str, Array]:
    """Join matrices C1, C2, ..., CJ of one shape into one array with the user last."""
    groups: dict[str, dict[int, str]] = {}
    for name, values in arrays.items():
        if values.ndim == 2 and (match := re.fullmatch(r"(.*?)([0-9]{1,3})", name)):
            groups.setdefault(match[1].lower(), {})[int(match[2])] = name
    joined = dict(arrays)
    for members in groups.values():
        names = [members.get(user, "") for user in range(1, len(members) + 1)]
        if len(names) > 2 and all(names) and len({arrays[name].shape for name in names}) == 1:
            joined[f"{names[0]}..{names[-1]}"] = np.stack([joined.pop(n) for n in names], axis=-1)
    return joined


def _looks_like_codebook(name: str, values: Array) -> bool:
    if values.ndim not in (2, 3) or values.size < 2:
        return False
    named = re.fullmatch(r"(cb|codebook|codewords).*|c|arr_0|.+\.\..+", name.lower())
    return bool(
        named or (np.iscomplexobj(values) and min(values.shape) > 1 and np.any(values == 0))
    )


def _choose(
    arrays: dict[str, Array], variable: str | None, layout: str | None, n_users: int | None
) -> Array:
    def read(name: str) -> Array:
        values = arrays[name]
        if name == "CB" and _MAT_MARK in arrays:
            # MATLAB drops a last axis of length 1: the user axis of a one-user codebook.
            return arrange(np.atleast_3d(values), layout or "KAJ", n_users)
        stacked = values.shape[-1] if ".." in name else None
        return arrange(values, layout or ("JAK" if name == _NPZ_NAME else None), n_users or stacked)

    if variable is not None and arrays:
        return read(
            variable if variable in arrays else _checks.choice("variable", variable, arrays)
        )
    candidates = [name for name, values in arrays.items() if _looks_like_codebook(name, values)]
    if len(candidates) == 1:
        return read(*candidates)
    found: dict[str, Array] = {}
    for name in candidates:
        with contextlib.suppress(ValueError):
            found[name] = read(name)
    # Files often hold one codebook in two layouts.
    cubes = list(found.values())
    if cubes and all(np.array_equal(cube, cubes[0]) for cube in cubes):
        return cubes[0]
    if cubes:
        raise ValueError(
            f"the file holds several codebooks; choose with variable= one of {', '.join(found)}"
        )
    raise ValueError(
        "no codebook was recognised (cells, structs and pickled objects are not read); "
        f"name it with variable= among the numeric arrays: {', '.join(arrays) or 'none'}"
    )


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    layout: str | None = None,
    n_users: int | None = None,
) -> Codebook:
    """Read a codebook from ``.json``, AFF3CT's ``.cb``, ``.mat``, ``.npy`` or ``.npz``.

    Axes are found from the sparsity pattern. Where that cannot settle them, the error lists the
    arguments that do. Codewords keep their stored order. See :doc:`/files`.

    Parameters
    ----------
    path : path-like
    variable : str, optional
        The array to take from a file that holds several.
    layout : str, optional
        The stored axes: an order of J, A and K such as ``"KAJ"``, or one of the matrices
        ``"K(JA)"``, ``"(JK)A"`` and ``"(AK)J"``, where the last letter in brackets runs fastest.
    n_users : int, optional
        J, for a matrix that can be split in more than one way.

    Examples
    --------
    >>> np.save("mine.npy", codebooks.get().codewords.transpose(2, 1, 0))
    >>> codebooks.load("mine.npy") == codebooks.get()
    True
    """
    file = Path(path)
    with _files.naming(file):
        suffix = _checks.choice("the file's ending", file.suffix, SUFFIXES)
        content = _files.read_bytes(file)
        if suffix in (".json", ".cb") and (variable, layout, n_users) != (None, None, None):
            raise ValueError(
                f"a {suffix} file has one codebook in a fixed layout; drop the options"
            )
        if suffix == ".json":
            return parse_json(_files.decode(content))
        if suffix == ".cb":
            return Codebook(parse_cb(_files.decode(content)), name=file.stem)
        arrays = _READERS[suffix](content)
        if variable not in arrays:
            arrays = _stack_per_user(arrays)
        return Codebook(_choose(arrays, variable, layout, n_users), name=file.stem)


def _is_recognised(book: Codebook) -> bool:
    try:
        return np.array_equal(arrange(book.codewords, None, None), book.codewords)
    except ValueError:
        return False


def save(book: Codebook, path: str | os.PathLike[str]) -> None:
    """Write a codebook, without loss of precision, in the format that the file's ending names.

    ``.json`` also keeps the name and citation. ``.mat`` holds ``CB``, shape (K, A, J), and a flag
    ``CB_IS_KAJ`` that fixes its layout. ``.npy`` and ``.npz`` hold shape (J, A, K).

    Parameters
    ----------
    book : Codebook
    path : path-like

    Examples
    --------
    >>> codebooks.save(codebooks.get("contest"), "contest.cb")
    >>> codebooks.load("contest.cb") == codebooks.get("contest")
    True
    """
    _checks.instance("book", book, Codebook)
    file = Path(path)
    suffix = _checks.choice("the file's ending", file.suffix, SUFFIXES)
    stream = io.BytesIO()
    if suffix == ".mat":
        stream.write(_files.mat_bytes({"CB": book.codewords.T, _MAT_MARK: 1}))
    elif suffix == ".npy":
        np.save(stream, book.codewords)
        if not _is_recognised(book):
            warnings.warn(f"{file} does not show its axes; load it with layout='JAK'", stacklevel=2)
    elif suffix == ".npz":
        np.savez(stream, codewords_jak=book.codewords)
    else:
        stream.write((format_json if suffix == ".json" else format_cb)(book).encode())
    _files.write_atomically(file, stream.getvalue())
