"""Reading the columns of a file of paths."""

import csv
import re
from pathlib import Path

import numpy as np

from otfs_scma import _checks, _files, _limits
from otfs_scma._types import Array
from otfs_scma.codebooks._internal import arrays_of, read_mat, read_npz

# Each column's spellings, once case, spaces and brackets are gone.
_SPELLINGS = {
    "delay_s": ("delay_s", "delays_s", "delay", "delays", "tau"),
    "doppler_hz": ("doppler_hz", "dopplers_hz", "doppler", "dopplers"),
    "gain": ("gain", "gains", "a", "h"),
    "gain_re": ("gain_re", "gain_real", "re", "real"),
    "gain_im": ("gain_im", "gain_imag", "im", "imag"),
    "power_db": ("power_db", "gain_db"),
    "phase_deg": ("phase_deg",),
    "phase_rad": ("phase_rad",),
    "user": ("user", "users", "ue"),
    "realisation": ("realisation", "realization", "realisations", "realizations", "draw"),
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}
_NEEDED = (
    "it needs delay_s, doppler_hz, and gain (or gain_re and gain_im, or power_db and phase_deg)"
)


def _known(headings: list[str]) -> dict[str, int]:
    """Return the position of each column that is ours."""
    places: dict[str, int] = {}
    for place, heading in enumerate(headings):
        name = _NAMES.get(re.sub(r"[^a-z0-9]+", "_", heading.lower()).strip("_"))
        if name in places:
            raise ValueError(f"{headings[places[name]]!r} and {heading!r} both stand for {name}")
        if name is not None:
            places[name] = place
    return places


def _number(text: str, name: str, line: int, has_decimal_comma: bool) -> complex:
    plain = "".join(text.split()).replace("−", "-").lower()
    plain = plain.replace(",", ".") if has_decimal_comma else plain
    if plain in ("", "na", "n/a", "null"):
        return complex("nan")
    try:
        # Brackets are NumPy's around a complex number, but a spreadsheet's for a negative one.
        return (
            complex(re.sub(r"i(?=\)?$)", "j", plain)) if {"i", "j"} & set(plain) else float(plain)
        )
    except ValueError:
        raise ValueError(f"line {line} has {text!r} as {name}, which is not a number") from None


def _csv_columns(text: str) -> dict[str, Array]:
    lines = text.split("\n")
    # A title may stand above the headings.
    for first, line in enumerate(lines[:100]):  # noqa: B007
        delimiter = max(",;\t|", key=line.count)
        headings = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if "delay_s" in (places := _known(headings)):
            break
    else:
        raise ValueError(f"no line names the columns; {_NEEDED}")
    columns: dict[str, list[complex | str]] = {name: [] for name in places}
    reader = csv.reader(lines[first + 1 :], delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        number = first + 1 + reader.line_num
        is_comment = len(cells) != len(headings) and "".join(cells).startswith("#")
        if is_comment or not "".join(cells).strip():
            continue
        if len(cells) <= max(places.values()) or "".join(cells[len(headings) :]).strip():
            raise ValueError(f"line {number} has {len(cells)} values for {len(headings)} columns")
        for name, place in places.items():
            cell = cells[place].strip()
            is_label = name in ("user", "realisation")
            columns[name].append(
                cell if is_label else _number(cell, name, number, delimiter != ",")
            )
    return {name: np.array(values) for name, values in columns.items()}


def _array_columns(arrays: dict[str, Array], is_matlab: bool) -> dict[str, Array]:
    """Arrays are columns, or all have the axes (users, paths) or (realisations, users, paths)."""
    names = list(arrays)
    columns = {name: arrays[names[place]] for name, place in _known(names).items()}
    if is_matlab:  # It has no vectors, only rows and columns.
        columns = {n: v.ravel() if v.ndim == 2 and 1 in v.shape else v for n, v in columns.items()}
    shapes = {name: values.shape for name, values in columns.items()}
    shape = next(iter(shapes.values()), (0,))
    if len(set(shapes.values())) > 1 or not 1 <= len(shape) <= 3:
        raise ValueError(
            "all arrays need one shape, (paths), (users, paths) or (realisations, users, paths), "
            f"got {shapes}"
        )
    places = np.indices(shape)[:-1][::-1]
    columns = dict(zip(("user", "realisation"), places, strict=False)) | columns
    return {name: values.ravel() for name, values in columns.items()}


def _real(columns: dict[str, Array], name: str) -> Array:
    if name not in columns:
        raise ValueError(
            f"the file has no {name}, but {', '.join(columns) or 'nothing'}; {_NEEDED}"
        )
    if np.any(np.nan_to_num(np.imag(columns[name]))):
        raise ValueError(f"{name} must be real")
    return np.asarray(np.real(columns[name]), float)


def _gains(columns: dict[str, Array]) -> Array:
    if "gain" in columns:
        if {"phase_deg", "phase_rad"} & set(columns):
            raise ValueError(f"gain is complex and includes the phase; {_NEEDED}")
        return np.asarray(columns["gain"], complex)
    if "power_db" not in columns:
        return _real(columns, "gain_re") + 1j * _real(columns, "gain_im")
    in_radians = "phase_rad" in columns
    phases = _real(columns, "phase_rad") if in_radians else np.radians(_real(columns, "phase_deg"))
    with np.errstate(all="ignore"):
        return np.asarray(10 ** (_real(columns, "power_db") / 20) * np.exp(1j * phases))


def _numbered(labels: Array, name: str) -> Array:
    """Number labels from 0, in their numerical order if they are all numbers."""
    if labels.dtype.kind == "U":
        if not all(labels):
            raise ValueError(f"path {list(labels).index('') + 1} has no {name}")
        if all(re.fullmatch(r"[-+]?[0-9]+([.,]0*)?", label) for label in set(labels)):
            labels = np.char.replace(labels, ",", ".").astype(float)
    return np.asarray(np.unique(labels, return_inverse=True)[1])


def read_columns(file: Path) -> dict[str, Array]:
    """Return delay_s, doppler_hz and gain, and user and realisation if the file has them."""
    ending = _checks.choice("the ending of a file of paths", file.suffix, (".csv", ".mat", ".npz"))
    content = _files.read_bytes(file)
    try:
        if ending == ".csv":
            columns = _csv_columns(_files.decode(content))
        else:
            is_matlab = ending == ".mat"
            variables = (read_mat if is_matlab else read_npz)(content)
            columns = _array_columns(arrays_of(variables), is_matlab)
    except csv.Error as error:
        raise ValueError(f"not a readable CSV file ({error})") from None
    found = {name: _real(columns, name) for name in ("delay_s", "doppler_hz")}
    _checks.within_limit("the number of paths", len(found["delay_s"]), _limits.FILE_PATHS)
    labels = {n: _numbered(columns[n], n) for n in ("user", "realisation") if n in columns}
    return found | {"gain": _gains(columns)} | labels
