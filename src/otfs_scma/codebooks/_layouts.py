"""Finding the user, codeword and resource axes of a stored array."""

import itertools

import numpy as np

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.codebooks._codebook import occupied

# A layout names the stored axes; a bracket is one axis whose last letter runs fastest.
CUBE_LAYOUTS = tuple("".join(order) for order in itertools.permutations("JAK"))
MATRIX_LAYOUTS = tuple(
    layout
    for a, b, c in itertools.permutations("JAK")
    for layout in (f"{a}({b}{c})", f"({a}{b}){c}")
)
_USUAL = ("JAK", "KAJ", "JKA", "AKJ", "K(JA)", "(JK)A", "(AK)J", "(JA)K", "J(AK)")


def _readings(values: Array, layout: str) -> list[Array]:
    """Return each (J, A, K) array that the values can be under a layout."""
    letters = layout.replace("(", "").replace(")", "")
    if layout in CUBE_LAYOUTS:
        shapes = [values.shape] if values.ndim == 3 else []
    elif values.ndim == 2:
        axis = 0 if layout.startswith("(") else 1
        size, before, after = values.shape[axis], values.shape[:axis], values.shape[axis + 1 :]
        divisors = [d for d in range(1, min(size, _limits.ALPHABET) + 1) if size % d == 0]
        shapes = [(*before, d, size // d, *after) for d in divisors]
    else:
        shapes = []
    cubes = [values.reshape(s).transpose([letters.index(a) for a in "JAK"]) for s in shapes]
    return [c for c in cubes if c.shape[1] >= 2 and not c.shape[1] & (c.shape[1] - 1)]


def _implausibility(cube: Array, knows_users: bool) -> tuple[int, ...]:
    """Rank a reading by what SCMA codebooks have in common; the least is the likeliest."""
    graph = occupied(cube)
    if not graph.any(axis=1).all():
        return (2, 1)
    users, size, resources = cube.shape
    is_dense = bool(graph.all())
    oddities = sum(
        (
            any(len(np.unique(words + 0, axis=0)) < size for words in cube),
            not is_dense and len(np.unique(graph, axis=0)) < users,
            not (is_dense or knows_users) and resources > users,
        )
    )
    has_offset = bool(np.abs(cube.mean(axis=1)).max() > 0.01 * np.abs(cube).max())
    return is_dense, oddities, has_offset, int(graph.sum()) * size


def arrange(values: Array, layout: str | None, n_users: int | None) -> Array:
    """Return the values as (J, A, K), from the layout if given, else from the sparsity pattern."""
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(f"a codebook is a 2-D or 3-D array, but this has shape {values.shape}")
    _checks.within_limit("the number of codebook entries", values.size, _limits.CODEBOOK_ENTRIES)
    values = _checks.complex_array("the codebook", values)
    layouts = CUBE_LAYOUTS + MATRIX_LAYOUTS
    if layout is not None:
        layouts = (_checks.choice("layout", layout, layouts),)
    readings = [
        (name, cube)
        for name in layouts
        for cube in _readings(values, name)
        if n_users in (None, len(cube)) and len(cube) <= _limits.USERS
    ]
    if not readings:
        raise ValueError(
            f"no reading of shape {values.shape} with layout={layout!r} and n_users={n_users} "
            "has a power-of-two number of codewords"
        )
    ranks = [_implausibility(cube, n_users is not None) for _, cube in readings]
    least = min(ranks)
    best = [reading for reading, rank in zip(readings, ranks, strict=True) if rank == least]
    best = [reading for reading in best if reading[0] in _USUAL] or best
    first = best[0][1]
    # A reading that is merely the least odd one is no evidence, and a dense matrix gives none.
    is_credible = len(readings) == 1 or not (least[1] or (least[0] and values.ndim == 2))
    if (is_credible or layout) and all(np.array_equal(cube, first) for _, cube in best):
        return first
    listed = "; ".join(f"layout={name!r}, n_users={len(cube)}" for name, cube in best[:6])
    raise ValueError(
        f"the axes of this {values.shape} array are ambiguous; settle them with one of: {listed}"
    )
