"""Finding the user, codeword and resource axes of a stored array."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.codebooks._traits import Traits, is_alphabet

# A layout names the stored axes; a bracket is one axis whose last letter runs fastest.
CUBE_LAYOUTS = tuple("".join(order) for order in itertools.permutations("JAK"))
MATRIX_LAYOUTS = tuple(
    layout
    for a, b, c in itertools.permutations("JAK")
    for layout in (f"{a}({b}{c})", f"({a}{b}){c}")
)
_USUAL = ("JAK", "KAJ", "JKA", "AKJ", "K(JA)", "(JK)A", "(AK)J", "(JA)K", "J(AK)")


class Hints(NamedTuple):
    """What is known of an array besides its values."""

    layout: str | None = None
    n_users: int | None = None
    is_matlab_cube: bool = False  # then it is (K, A, J), unless its values say otherwise
    is_stack: bool = False  # of one matrix per user, along the last axis


class Arranged(NamedTuple):
    codewords: Array
    doubt: str = ""


class Reading(NamedTuple):
    layout: str
    cube: Array
    traits: Traits

    def __str__(self) -> str:
        return f"layout={self.layout!r}, n_users={len(self.cube)}"


def _cubes(values: Array, layout: str) -> list[Array]:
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
    return [c for c in cubes if is_alphabet(c.shape[1]) and len(c) <= _limits.USERS]


def _readings(values: Array, hints: Hints) -> list[Reading]:
    """From the likeliest on, by what SCMA codebooks have in common."""
    layouts = ("KAJ", "AKJ") if hints.is_stack else CUBE_LAYOUTS + MATRIX_LAYOUTS
    readings = [
        Reading(layout, cube, Traits.of(cube))
        for layout in (layouts if hints.layout is None else [hints.layout])
        for cube in _cubes(values, layout)
        if hints.n_users in (None, len(cube))
    ]
    return sorted(readings, key=lambda reading: _rank(reading, hints))


def _oddities(traits: Traits, hints: Hints) -> int:
    knows_users = hints.n_users is not None or hints.is_stack
    is_oddly_loaded = traits.is_underloaded and not (traits.is_dense or knows_users)
    return traits.repeats_codewords + traits.repeats_patterns + is_oddly_loaded


def _rank(reading: Reading, hints: Hints) -> tuple[int, ...]:
    t, is_unusual = reading.traits, reading.layout not in _USUAL
    return t.has_silent_user, t.is_dense, _oddities(t, hints), t.has_offset, t.filled, is_unusual


def _rivals(chosen: Reading, readings: list[Reading]) -> list[Reading]:
    """The other codebooks that the values may just as well be."""
    possible = (other for other in readings if not chosen.traits.rules_out(other.traits))
    return [other for other in possible if not np.array_equal(other.cube, chosen.cube)]


def _is_beaten(traits: Traits, readings: list[Reading]) -> bool:
    return any(o.traits.rules_out(traits) and not traits.rules_out(o.traits) for o in readings)


def _doubt(chosen: Reading, rivals: list[Reading]) -> str:
    users, size, resources = chosen.cube.shape
    others = f", or else {' or '.join(map(str, rivals[:3]))}" if rivals else ""
    return (
        f"the values do not settle the axes, and were read as J = {users}, A = {size}, "
        f"K = {resources}; confirm that with {chosen}{others}"
    )


def _by_matlabs_custom(readings: list[Reading]) -> Arranged | None:
    usual = next((reading for reading in readings if reading.layout == "KAJ"), None)
    if usual is None:
        return None
    # A user that was left empty is to be reported as such.
    traits, rivals = usual.traits._replace(has_silent_user=False), _rivals(usual, readings)
    if not traits.is_typical and _is_beaten(traits, readings):
        return None
    if not traits.is_typical and any(other.traits.is_typical for other in rivals):
        return None
    has_regular_rival = any(other.traits.is_regular for other in rivals)
    is_sure = traits.is_regular or not (rivals and (traits.is_underloaded or has_regular_rival))
    return Arranged(usual.cube, "" if is_sure else _doubt(usual, rivals))


def _by_evidence(values: Array, readings: list[Reading], hints: Hints) -> Arranged:
    chosen, rivals = readings[0], _rivals(readings[0], readings)
    traits, oddities = chosen.traits, _oddities(chosen.traits, hints)
    is_beaten = not traits.is_typical and _is_beaten(traits, readings)
    is_tied = any(_rank(other, hints) == _rank(chosen, hints) for other in rivals)
    # A few users of a regular codebook look like an irregular one with its axes swapped.
    is_contested = not (traits.has_equal_degrees or traits.has_equal_energies) and any(
        other.traits.is_regular for other in rivals
    )
    # A reading that is merely the least odd one is no evidence, and a dense matrix gives none.
    is_credible = not (oddities or (traits.is_dense and values.ndim == 2)) or len(readings) == 1
    if hints.layout is not None and not is_tied:
        return Arranged(chosen.cube, _doubt(chosen, rivals) if rivals and oddities else "")
    if is_tied or is_contested or not is_credible:
        listed = "; ".join(map(str, [chosen, *(rivals or readings[1:])][:6]))
        raise ValueError(
            f"the axes of this {values.shape} array are ambiguous; "
            f"settle them with one of: {listed}"
        )
    if traits.is_typical:
        rivals = [other for other in rivals if other.traits.is_typical]
    is_odd = is_beaten or (traits.is_dense and traits.is_underloaded)
    return Arranged(chosen.cube, _doubt(chosen, rivals) if rivals or is_odd else "")


def _as_pairs(values: Array) -> Iterator[Array]:
    """Each complex array whose real and imaginary parts may lie along one axis of a real one."""
    for axis in np.flatnonzero(np.array(values.shape) % 2 == 0):
        lines, half = np.moveaxis(values, axis, 0), values.shape[axis] // 2
        for real, imag in ((lines[:half], lines[half:]), (lines[::2], lines[1::2])):
            yield np.moveaxis(real + 1j * imag, 0, axis)


def _may_hold_pairs(values: Array, readings: list[Reading], hints: Hints) -> bool:
    real = readings[0].traits if readings else None
    for paired in _as_pairs(values):
        for _, _, traits in _readings(paired, hints):
            if traits.has_silent_user or traits.repeats_codewords:
                continue
            if real is None or traits.is_typical > real.is_typical:
                return True
            is_as_likely = traits.is_typical or 2 * traits.filled == real.filled
            if traits.has_offset <= real.has_offset and (is_as_likely or not real.is_regular):
                return True
    return False


def _joined_parts(values: Array) -> Array:
    if values.shape.count(2) > 1 or 2 not in (values.shape[0], values.shape[3]):
        raise ValueError(
            f"this real {values.shape} array does not show which axis holds the real and "
            "imaginary parts; save it as one complex array"
        )
    real, imag = np.moveaxis(values, values.shape.index(2), 0)
    return np.asarray(real + 1j * imag)


def arrange(values: Array, hints: Hints) -> Arranged:
    """Return the values as (J, A, K), from the layout if given, else from the sparsity pattern."""
    _checks.within_limit("the number of codebook entries", values.size, _limits.CODEBOOK_ENTRIES)
    is_real = not np.iscomplexobj(values)
    values = _checks.complex_array("the codebook", values)
    if values.ndim == 4 and is_real:
        values, is_real = _joined_parts(values), False
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(f"a codebook is a 2-D or 3-D array, but this has shape {values.shape}")
    if hints.layout is not None:
        layout = _checks.choice("layout", hints.layout, CUBE_LAYOUTS + MATRIX_LAYOUTS)
        hints = hints._replace(layout=layout)
    readings = _readings(values, hints)
    is_open = hints.layout is None
    usual = _by_matlabs_custom(readings) if is_open and hints.is_matlab_cube else None
    if is_open and is_real and _may_hold_pairs(values, readings, hints):
        cause = (
            f"this {values.shape} array is real, and may hold real and imaginary parts side by "
            "side; save it as one complex array or, if the codebook is real, give its layout="
        )
        if usual is None or not Traits.of(usual.codewords).is_typical:
            raise ValueError(cause)
        return usual._replace(doubt=cause)
    if not readings:
        raise ValueError(
            f"no reading of shape {values.shape} with layout={hints.layout!r} and "
            f"n_users={hints.n_users} has a power-of-two number of codewords"
        )
    return usual or _by_evidence(values, readings, hints)


def holds_several_users(matrix: Array) -> bool:
    """Whether its zeros are better explained by several users' patterns than by one user's."""
    if matrix.size > _limits.CODEBOOK_ENTRIES or not np.isfinite(matrix).all() or matrix.all():
        return False
    as_one = min(Traits.of(lines[None]).filled for lines in (matrix + 0j, matrix.T + 0j))
    others = (reading.traits for reading in _readings(matrix + 0j, Hints()))
    return any(t.is_regular and t.filled < as_one and not _oddities(t, Hints()) for t in others)
