"""The choice of vector kernels for this CPU, made once at import."""

from otfs_scma._instruction_sets import chosen_rank
from otfs_scma.detectors._kernels import available

_NAMES = [name for name, _ in available()]
RANK = chosen_rank(_NAMES)
LANES = available()[RANK][1]


def instruction_set() -> str:
    """Name the instruction set of the compiled kernels that are in use.

    The fastest that the CPU runs are chosen at import, unless the environment variable
    ``OTFS_SCMA_KERNELS`` names others. Their results differ by rounding and update order only.

    Returns
    -------
    str
        It is ``"avx512"``, ``"avx2"`` or ``"portable"``.

    Examples
    --------
    >>> label = f"measured with the {detectors.instruction_set()} kernels"
    """
    return _NAMES[RANK]
