"""What tells a codebook from the same numbers with their axes in a wrong order."""

import itertools
from typing import NamedTuple

import numpy as np

from otfs_scma._types import Array

# Stored codebooks carry rounding dust such as 4e-16 on resources that a user does not occupy.
_DUST = 1e-12
# Published values are rounded, so "zero mean" and "equal energy" hold only this closely.
_ROUNDING = 0.01


def occupied(codewords: Array) -> Array:
    """Mark, as (J, K), the resources on which any codeword of a user is non-zero."""
    peak = np.abs(codewords).max(axis=1)
    mask: Array = peak > _DUST * peak.max()
    return mask


def is_alphabet(size: int) -> bool:
    return size >= 2 and not size & (size - 1)


def _has_equal_rows(rows: Array) -> bool:
    """Along the last axis but one. Rows are compared by one weighted sum each."""
    sums = np.sort(np.sum(rows * np.sqrt(np.arange(rows.shape[-1]) + np.pi), axis=-1))
    return bool((sums[..., 1:] == sums[..., :-1]).any())


class Traits(NamedTuple):
    """Of an array that is taken as (J, A, K)."""

    shape: tuple[int, ...]
    filled: int  # entries on the resources that their users occupy
    has_silent_user: bool
    has_idle_resource: bool
    is_dense: bool
    repeats_codewords: bool
    repeats_patterns: bool
    has_offset: bool
    has_equal_degrees: bool
    has_equal_energies: bool

    @classmethod
    def of(cls, cube: Array) -> "Traits":
        graph, unit = occupied(cube), cube / (np.abs(cube).max() or 1)
        degrees, energies = graph.sum(axis=1), np.sum(np.abs(unit) ** 2, axis=(1, 2))
        return cls(
            cube.shape,
            int(degrees.sum()) * cube.shape[1],
            not degrees.all(),
            not graph.any(axis=0).all(),
            bool(graph.all()),
            _has_equal_rows(unit[degrees > 0]),
            not graph.all() and _has_equal_rows(graph),
            bool(np.abs(unit.mean(axis=1)).max() > _ROUNDING),
            bool(degrees.min() == degrees.max()),
            bool(np.ptp(energies) <= _ROUNDING * energies.max()),
        )

    @property
    def is_underloaded(self) -> bool:
        return self.shape[0] < self.shape[2]

    @property
    def is_regular(self) -> bool:
        return self.has_equal_degrees and not (self.is_dense or self.has_silent_user)

    @property
    def is_typical(self) -> bool:
        """More users than resources, each with as many of them, in a pattern of its own."""
        flaws = self.repeats_codewords, self.repeats_patterns, self.has_idle_resource
        return self.is_regular and self.shape[0] > self.shape[2] and not any(flaws)

    def rules_out(self, other: "Traits") -> bool:
        """Whether chance could not have made the other reading look like this one."""
        return (
            self.filled < other.filled
            or self.repeats_codewords < other.repeats_codewords
            or self.has_offset < other.has_offset
            or self.has_silent_user < other.has_silent_user
        )


def likelier_order(cube: Array) -> tuple[int, ...] | None:
    """Return the transposition that evidently makes a better codebook of an array, if any does."""
    given = Traits.of(cube)
    if not (given.repeats_codewords or (given.is_underloaded and not given.is_dense)):
        return None
    orders = [o for o in itertools.permutations(range(3)) if is_alphabet(cube.shape[o[1]])]
    others = {order: Traits.of(cube.transpose(order)) for order in orders}
    better = [
        order
        for order, other in others.items()
        if not given.rules_out(other)
        and (other.is_typical or (given.repeats_codewords and other.filled < given.filled))
    ]
    return max(better, key=lambda o: (others[o].is_typical, others[o].is_regular), default=None)
