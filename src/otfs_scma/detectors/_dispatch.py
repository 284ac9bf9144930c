"""The choice of vector kernels for this CPU, made once at import."""

from otfs_scma._instruction_sets import chosen_rank
from otfs_scma.detectors._kernels import available

_NAMES = [name for name, _ in available()]
RANK = chosen_rank(_NAMES)
LANES = available()[RANK][1]


def instruction_set() -> str:
    """Name the kernels in use: ``"avx512"``, ``"avx2"`` or ``"portable"``.

    The fastest that the CPU runs are chosen at import, unless the environment variable
    ``OTFS_SCMA_KERNELS`` names others. Their results differ by rounding and update order only.

    Examples
    --------
    >>> detectors.instruction_set() in ("avx512", "avx2", "portable")
    True
    """
    return _NAMES[RANK]
