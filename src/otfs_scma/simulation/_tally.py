"""Counts that add up over frames."""

import itertools
from typing import NamedTuple

from otfs_scma.metrics._internal import clustered_interval


class Tally(NamedTuple):
    """One receiver's sums over some frames. The field names are part of the stored format."""

    frames: int = 0
    cells: int = 0
    bits: int = 0
    user_errors: tuple[int, ...] = ()
    squared_errors: int = 0  # the sum over frames of (bit errors)²
    frame_errors: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    estimates: int = 0
    channel_power: float = 0.0
    estimation_error: float = 0.0
    squared_estimation_error: float = 0.0
    supports_judged: int = 0
    supports_recovered: int = 0
    iterations: float = 0.0
    multiplications: int = 0
    unreliable_frames: int = 0

    def plus(self, other: "Tally") -> "Tally":
        pairs = itertools.zip_longest(self.user_errors, other.user_errors, fillvalue=0)
        errors = tuple(a + b for a, b in pairs)
        return Tally._make(
            errors if name == "user_errors" else getattr(self, name) + getattr(other, name)
            for name in self._fields
        )

    @property
    def bit_errors(self) -> int:
        return sum(self.user_errors)

    def interval(self) -> tuple[float, float]:
        return clustered_interval(self.frames, self.bits, self.bit_errors, self.squared_errors)

    def is_within(self, relative_width: float) -> bool:
        low, high = self.interval()
        return high - low <= relative_width * self.bit_errors / self.bits


class Batch(NamedTuple):
    """All receivers' tallies for frames start <= frame < stop of one point."""

    point: int
    start: int
    stop: int
    seconds: float
    tallies: tuple[Tally, ...]
