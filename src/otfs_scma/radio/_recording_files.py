"""Recordings in SigMF and raw files."""

import json
import math
import re
import uuid
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _files, _limits
from otfs_scma._types import Array
from otfs_scma.grid import Frame
from otfs_scma.radio._description import description_of
from otfs_scma.radio._recording import PIECE, Recording, Source, as_recording

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_DATATYPE = re.compile(r"c(f32|f64|i32|i16|u32|u16|i8|u8)(?:_([lb])e)?")
# The names that UHD and NumPy have for SigMF's datatypes.
_ALIASES = {
    "fc32": "cf32",
    "fc64": "cf64",
    "sc16": "ci16",
    "cs16": "ci16",
    "sc8": "ci8",
    "cs8": "ci8",
}
_ALIASES |= {"complex64": "cf32", "complex128": "cf64", "float32": "cf32"}
_ALIASES |= {"int16": "ci16", "int8": "ci8", "uint8": "cu8"}
_USUAL = "'cf32' (GNU Radio), 'ci16' (UHD), 'ci8' (HackRF) or 'cu8' (RTL-SDR)"
_EXTENSION, _FRAME = {"name": "otfs_scma", "version": "1.0.0", "optional": True}, "otfs_scma:frame"


def _part_type(datatype: str) -> np.dtype[Any]:
    """That of I, and of Q."""
    name = _checks.instance("datatype", datatype, str).lower()
    if not (match := _DATATYPE.fullmatch(_ALIASES.get(name, name))):
        real = "holds real samples, but a frame needs I and Q; use" if name[:1] == "r" else "is not"
        raise ValueError(f"the datatype {datatype!r} {real} one such as {_USUAL}")
    return np.dtype(f"{'>' if match[2] == 'b' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def _full_scale(part: np.dtype[Any]) -> tuple[float, float]:
    """The stored value that stands for 0, and how far above it 1 lies."""
    half = 1.0 if part.kind == "f" else 2.0 ** (8 * part.itemsize - 1)
    return (half - 0.5) * (part.kind == "u"), half


def _mapped(path: Path, datatype: str, antennas: int, offset: int, size: int) -> Source:
    part, path = _part_type(datatype), path.resolve()
    (zero, scale), stride = _full_scale(part), 2 * antennas * part.itemsize
    if size <= 0:
        raise ValueError("it holds no samples")
    if size % stride:
        raise ValueError(
            f"it is cut off, or its datatype is not {datatype!r}: {size:,} bytes are no whole "
            f"number of samples of {stride} bytes"
        )

    def read(first: int, stop: int) -> Array:
        # Each stretch has a map of its own, so that its pages are given back.
        if path.stat().st_size < offset + stop * stride:
            raise ValueError(f"{path}: it has been cut off since it was opened")
        parts = np.memmap(path, part, "r", offset + first * stride, (stop - first, 2 * antennas))
        with np.errstate(invalid="ignore"):
            return np.asarray((np.array(parts, float) - zero) / scale).view(complex).T

    return Source(read, (antennas,) * (antennas > 1), size // stride)


def _sigmf() -> ModuleType:
    try:
        import sigmf
    except ImportError:
        raise ImportError("SigMF files need the sigmf package: pip install sigmf") from None
    module: ModuleType = sigmf
    return module


def _layout_in(stated: dict[str, Any]) -> tuple[np.dtype[Any], int]:
    """The type of I and Q, and the number of antennas."""
    antennas = stated.get("core:num_channels", 1)
    part = _part_type(stated["core:datatype"])
    return part, _checks.integer("core:num_channels", antennas, 1, _limits.ANTENNAS)


def _opened(path: Path, verify: bool) -> Any:
    """The package's SigMFFile, with whatever it finds wrong as a ValueError."""
    sigmf = _sigmf()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Data source")
            if path.suffix.lower() == ".sigmf":
                return sigmf.fromfile(path, skip_checksum=not verify)
            metadata = _files.parse_text(path, _files.read_bytes(path), json.loads)
            _layout_in(metadata["global"])
            metadata = {"captures": [], "annotations": []} | metadata
            data = sigmf.sigmffile.get_dataset_filename_from_metadata(path, metadata)
            if data is None or not data.stat().st_size:
                raise ValueError(f"its samples are missing from {path.with_suffix(_DATA).name}")
            return sigmf.SigMFFile(metadata, data, skip_checksum=not verify)
    except UserWarning as warning:
        raise ValueError(f"its samples are cut off. {warning}") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"its metadata are cut off, or are not JSON: {error}") from None
    except KeyError as error:
        raise ValueError(f"its metadata lack {error}") from None
    except (ValueError, OSError):
        raise
    except Exception as error:  # The package lets through what its own parsers raise.
        raise ValueError(f"it is damaged or cut off, or is not SigMF: {error}") from None


def _load_sigmf(path: Path, datatype: str | None, rate: float | None, verify: bool) -> Recording:
    file = _opened(path, verify)
    stated = file.get_global_info()
    own_type, own_rate = stated["core:datatype"], stated.get("core:sample_rate")
    own_rate = None if own_rate is None else _checks.real("core:sample_rate", own_rate, 1e-9)
    if datatype is not None and _part_type(datatype) != _part_type(own_type):
        raise ValueError(f"its metadata give the datatype {own_type!r}, not {datatype!r}")
    if rate and own_rate and not math.isclose(rate, own_rate):
        raise ValueError(f"its metadata give a sample rate of {own_rate:g} Hz, not {rate:g} Hz")
    if any(capture.get("core:header_bytes") for capture in file.get_captures()[1:]):
        raise ValueError("it has headers between its samples; save it as a conforming dataset")
    part, antennas = _layout_in(stated)
    size = file.sample_count * 2 * antennas * part.itemsize
    source = _mapped(file.data_file or path, own_type, antennas, file.data_offset, size)
    description = _checks.instance(_FRAME, stated.get(_FRAME, {}), dict)
    return Recording._of(source, own_rate or rate, description)


def load_recording(
    path: str | PathLike[str],
    *,
    datatype: str | None = None,
    sample_rate_hz: float | None = None,
    swap_iq: bool = False,
    verify: bool = False,
) -> Recording:
    """Open a SigMF recording, or a raw file of interleaved I and Q.

    The file is mapped and not loaded, so it may be of any length. Integers are scaled to ±1.

    Parameters
    ----------
    path : str or path
        A name that ends in ``.sigmf-meta``, ``.sigmf-data`` or ``.sigmf`` is read as SigMF, which
        needs the ``sigmf`` package. Its channels are the antennas. Any other file is raw.
    datatype : str, optional
        A raw file needs it: ``"cf32"`` for GNU Radio's complex float32, ``"ci16"`` for UHD's int16,
        ``"ci8"`` for HackRF's int8, ``"cu8"`` for RTL-SDR's offset uint8, or any other complex
        datatype of SigMF. Bytes are little-endian unless it ends in ``_be``.
    sample_rate_hz : float, optional
        The rate of a file that does not state it. Without one, the grid's rate is assumed.
    swap_iq : bool
        Whether to undo a swap of I and Q, by conjugating the samples.
    verify : bool
        Whether to compare SigMF's checksum, which reads the whole file.

    Returns
    -------
    Recording
        The samples, for `synchronise`.

    Examples
    --------
    >>> np.int8([64, 0, 0, -32]).tofile("hackrf.iq")
    >>> np.asarray(radio.load_recording("hackrf.iq", datatype="ci8")).tolist()
    [(0.5+0j), -0.25j]
    """
    file, suffix = Path(path), Path(path).suffix.lower()
    rate = None if sample_rate_hz is None else _checks.real("sample_rate_hz", sample_rate_hz, 1e-9)
    swaps, verifies = _checks.flag("swap_iq", swap_iq), _checks.flag("verify", verify)
    if suffix == _DATA and (datatype is None or file.with_suffix(_META).exists()):
        file = file.with_suffix(_META)
    elif not file.exists() and Path(f"{file}{_META}").exists():
        file = Path(f"{file}{_META}")
    with file.open("rb"), _files.naming(file):
        if file.suffix.lower() in (_META, ".sigmf"):
            recording = _load_sigmf(file, datatype, rate, verifies)
        elif ".sigmf" in file.name.lower() and suffix in (".gz", ".xz", ".zip"):
            raise ValueError("a compressed archive cannot be mapped; unpack it first")
        elif datatype is None:
            raise ValueError(f"a raw file needs a datatype, such as {_USUAL}")
        else:
            recording = Recording._of(_mapped(file, datatype, 1, 0, file.stat().st_size), rate, {})
    return recording._swapped() if swaps else recording


def _write_samples(path: Path, recording: Recording, part: np.dtype[Any]) -> None:
    def pieces() -> Iterator[Array]:
        length = recording.shape[-1]
        for first in range(0, length, PIECE):
            values = recording._read(first, min(first + PIECE, length))
            yield np.ascontiguousarray(values.T).view(float)

    (zero, scale), peak = _full_scale(part), max(np.abs(piece).max() for piece in pieces())
    if part.kind == "f" and peak > np.finfo(part).max:
        raise ValueError(
            f"the samples reach {peak:g}, which the datatype cannot hold; rescale them"
        )
    with path.open("xb") as stream:
        for piece in pieces():
            stored = (
                piece if part.kind == "f" else np.rint(piece * (scale - 1) / (peak or 1) + zero)
            )
            stream.write(stored.astype(part).tobytes())


def _metadata(data: Path, recording: Recording, part: np.dtype[Any], frame: Frame | None) -> bytes:
    order = "" if part.itemsize == 1 else "_be" if part.str[0] == ">" else "_le"
    stated: dict[str, Any] = {
        "core:datatype": f"c{part.kind}{8 * part.itemsize}{order}",
        "core:num_channels": math.prod(recording.shape[:-1]),
    }
    if rate := recording.sample_rate_hz or (frame and frame.grid.sample_rate_hz):
        stated["core:sample_rate"] = rate
    if description := recording._description if frame is None else description_of(frame):
        stated |= {"core:extensions": [_EXTENSION], _FRAME: dict(description)}
    file = _sigmf().SigMFFile(global_info=stated, data_file=data)
    file.add_capture(0)
    # An annotation over all samples lets every reader see if the file has been cut off.
    file.add_annotation(0, recording.shape[-1])
    file.validate()
    return f"{file.dumps()}\n".encode()


def save_recording(
    path: str | PathLike[str],
    recording: ArrayLike | Recording,
    *,
    datatype: str = "cf32",
    frame: Frame | None = None,
) -> None:
    """Write samples as SigMF, or as a raw file of interleaved I and Q for a transmitter.

    A file of that name is replaced, but only once the new one is whole.

    Parameters
    ----------
    path : str or path
        A name that ends in ``.sigmf-meta`` or ``.sigmf-data`` gives both of those files, and needs
        the ``sigmf`` package. The second is also a raw file. Any other name gives a raw file.
    recording : Recording or array_like, shape (n_samples,) or (R, n_samples)
        The samples. Only SigMF holds several antennas, and the sample rate.
    datatype : str
        As for `load_recording`. Floats keep their scale. Integers are scaled so that the largest I
        or Q is at full scale, and nothing is clipped.
    frame : Frame, optional
        The frame that was sent. SigMF's metadata then describe it, so that `synchronise` refuses
        another one. It also gives an array its sample rate.

    Examples
    --------
    >>> radio.save_recording("hackrf.iq", [2, -0.5j], datatype="ci8")
    >>> np.fromfile("hackrf.iq", np.int8).tolist()
    [127, 0, 0, -32]
    """
    file, samples, part = Path(path), as_recording(recording), _part_type(datatype)
    if frame is not None:
        _checks.instance("frame", frame, Frame)
    if is_sigmf := file.suffix.lower() in (_META, _DATA):
        _sigmf()
        file = file.with_suffix(_DATA)
    elif file.suffix.lower() == ".sigmf":
        raise ValueError(f"{file}: archives are only read; end the name in {_META}")
    elif math.prod(samples.shape[:-1]) > 1:
        raise ValueError(
            f"{file}: a raw file holds one row of samples, got {samples.shape[0]}; save each "
            f"alone, or end the name in {_META}"
        )
    draft = file.with_name(f".{uuid.uuid4().hex[:8]}{_DATA}")
    try:
        with _files.naming_failures(file):
            _write_samples(draft, samples, part)
            metadata = _metadata(draft, samples, part, frame) if is_sigmf else None
            draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
    if metadata is not None:
        _files.write_atomically(file.with_suffix(_META), metadata)
