"""Counts that add up over frames."""

import itertools
from typing import Any, NamedTuple

from otfs_scma.metrics._internal import clustered_interval

# With errors spread over fewer frames than this, the 95% interval covers less than 90%.
_ENOUGH_BAD_FRAMES = 30


def _sum(first: Any, second: Any) -> Any:
    if isinstance(first, tuple):
        return tuple(map(sum, itertools.zip_longest(first, second, fillvalue=0)))
    return first + second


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
    user_frames: tuple[int, ...] = ()  # in which each user was active, if any user was not
    active_users: int = 0  # of those whose activity an estimate judged
    missed_users: int = 0
    silent_users: int = 0
    false_users: int = 0
    blocks: int = 0  # transport blocks; with them, bits are information bits
    block_errors: int = 0
    squared_block_errors: int = 0

    def plus(self, other: "Tally") -> "Tally":
        return Tally._make(map(_sum, self, other))

    @property
    def bit_errors(self) -> int:
        return sum(self.user_errors)

    def interval(self) -> tuple[float, float]:
        return clustered_interval(self.frames, self.bits, self.bit_errors, self.squared_errors)

    def block_interval(self) -> tuple[float, float]:
        errors = self.block_errors, self.squared_block_errors
        return clustered_interval(self.frames, self.blocks, *errors)

    @property
    def is_weak(self) -> bool:
        """Whether so few frames hold the errors that worse draws may well have been missed."""
        return 0 < self.bit_errors**2 < _ENOUGH_BAD_FRAMES * self.squared_errors

    def is_within(self, relative_width: float) -> bool:
        if self.blocks:
            low, high = self.block_interval()
            return high - low <= relative_width * self.block_errors / self.blocks
        low, high = self.interval()
        return high - low <= relative_width * self.bit_errors / self.bits


class Batch(NamedTuple):
    """A task's tally for frames start <= frame < stop; in format 1, a point's for each receiver."""

    task: str
    start: int
    stop: int
    seconds: float
    tallies: tuple[Tally, ...]
