"""Counts that add up over frames. The names of all fields are part of the stored format."""

import itertools
import math
from typing import Any, NamedTuple

from otfs_scma.metrics._internal import clustered_interval

# With errors spread over fewer frames than this, the 95% interval covers less than 90%.
_ENOUGH_BAD_FRAMES = 30
# With fewer than this, weighted errors say nothing of the frames that have larger weights.
_FEWEST_BAD_FRAMES = 5


def _sum(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, Weighted):
        return Weighted._make(map(_sum, first, second))
    if isinstance(first, tuple):
        return tuple(map(sum, itertools.zip_longest(first, second, fillvalue=0)))
    return first + second


def _times(factor: float, value: Any) -> Any:
    return tuple(factor * item for item in value) if isinstance(value, tuple) else factor * value


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def rate(part: float, whole: float) -> float:
    """Weighted errors can by chance pass the number of trials."""
    return min(ratio(part, whole), 1.0)


def _effective(total: float, squares: float) -> float:
    """The number of equal terms whose sum would be as certain (Kish's effective sample size)."""
    return total**2 / squares if squares else 0.0


class Weighted(NamedTuple):
    """Under importance sampling, the sums of a tally that depend on the channel, with weights.

    A frame's weight is the probability of its draw over that with which it was drawn. Sums of
    squares and of products take the weight's square. In plain SCMA each block has a weight of its
    own: a frame's is their mean, and its frame error is the sum of those of its wrong blocks.
    """

    weights: float = 0.0
    squared_weights: float = 0.0
    weight_limits: float = 0.0  # the largest weight that each frame could have had
    user_errors: tuple[float, ...] = ()
    squared_errors: float = 0.0
    frame_errors: float = 0.0
    squared_frame_errors: float = 0.0
    symbol_errors: float = 0.0
    channel_power: float = 0.0
    squared_channel_power: float = 0.0
    estimation_error: float = 0.0
    squared_estimation_error: float = 0.0
    error_times_power: float = 0.0
    supports_recovered: float = 0.0
    iterations: float = 0.0
    multiplications: float = 0.0
    missed_users: float = 0.0
    false_users: float = 0.0
    block_errors: float = 0.0
    squared_block_errors: float = 0.0
    user_block_errors: tuple[float, ...] = ()
    squared_block_weights: float = 0.0  # of each block in error


class Tally(NamedTuple):
    """One receiver's sums over some frames, as they were seen."""

    frames: int = 0
    cells: int = 0
    bits: int = 0
    user_errors: tuple[int, ...] = ()
    squared_errors: int = 0  # the sum of (bit errors)² over frames, or over independent blocks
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
    user_block_errors: tuple[int, ...] = ()
    independent_blocks: int = 0  # of plain SCMA, where they share nothing within a frame
    transmissions: int = 0  # one for each transmitter in each frame
    papr: float = 0.0  # the sum of their peak-to-average power ratios, not in dB
    own_llrs: int = 0  # from a user's own block
    own_positive_llrs: int = 0
    own_negative_llrs: int = 0
    own_wrong_llrs: int = 0
    weighted: Weighted | None = None

    def plus(self, other: "Tally") -> "Tally":
        if self.frames and other.frames and (self.weighted is None) != (other.weighted is None):
            raise ValueError("weighted and plain counts are never mixed")
        return Tally._make(map(_sum, self, other))

    def with_weight(self, weight: float, limit: float) -> "Tally":
        """Return the tally of one frame, which had this weight and could have had up to `limit`."""
        shared = (name for name in Weighted._fields if name in Tally._fields)
        sums = Weighted(**{name: _times(weight, getattr(self, name)) for name in shared})
        return self._replace(
            weighted=sums._replace(
                weights=weight,
                squared_weights=weight**2,
                weight_limits=limit,
                squared_errors=sum(sums.user_errors) ** 2,
                squared_frame_errors=sums.frame_errors**2,
                squared_channel_power=sums.channel_power**2,
                squared_estimation_error=sums.estimation_error**2,
                error_times_power=sums.estimation_error * sums.channel_power,
                squared_block_errors=sums.block_errors**2,
                squared_block_weights=weight * sums.block_errors,
            ),
        )

    @property
    def outcomes(self) -> "Tally | Weighted":
        """The sums that rates are made of."""
        return self.weighted or self

    @property
    def bit_errors(self) -> int:
        return sum(self.user_errors)

    @property
    def ber(self) -> float:
        return rate(sum(self.outcomes.user_errors), self.bits)

    @property
    def bler(self) -> float:
        return rate(self.outcomes.block_errors, self.blocks)

    @property
    def mean_weight(self) -> float:
        return self.weighted.weights / self.frames if self.weighted else 1.0

    @property
    def effective_frames(self) -> float:
        sums = self.weighted
        return _effective(sums.weights, sums.squared_weights) if sums else float(self.frames)

    @property
    def effective_frame_errors(self) -> float:
        """Most tilted frames have errors, but many of those carry almost no weight."""
        if sums := self.weighted:
            return _effective(sums.frame_errors, sums.squared_frame_errors)
        return self.frame_errors

    @property
    def effective_block_errors(self) -> float:
        if sums := self.weighted:
            return _effective(sums.block_errors, sums.squared_block_weights)
        return self.block_errors

    def _interval(self, size: int, seen: int, errors: float, squares: float) -> tuple[float, float]:
        draws = self.independent_blocks or self.frames
        if self.weighted is None:
            return clustered_interval(draws, size, errors, squares)
        limit = self.weighted.weight_limits / self.frames
        unseen = limit * clustered_interval(draws, size, 0, 0)[1]
        if not errors:
            return 0.0, min(unseen, 1.0)
        # Plain draws would have needed this many bits or blocks to see as many errors.
        worth = size * seen / errors
        low, high = clustered_interval(draws, size, errors, squares, most_trials=worth)
        if _effective(errors, squares) < _FEWEST_BAD_FRAMES:
            return low, min(high + unseen, 1.0)
        return low, high

    def interval(self) -> tuple[float, float]:
        sums = self.outcomes
        return self._interval(
            self.bits, self.bit_errors, sum(sums.user_errors), sums.squared_errors
        )

    def block_interval(self) -> tuple[float, float]:
        sums = self.outcomes
        return self._interval(
            self.blocks, self.block_errors, sums.block_errors, sums.squared_block_errors
        )

    @property
    def nmse_variance(self) -> float:
        """The squared relative error of the estimation error over the channel power."""
        sums = self.outcomes
        spread = ratio(sums.squared_estimation_error, sums.estimation_error**2)
        if isinstance(sums, Weighted):  # The weights move both sums together.
            spread += ratio(sums.squared_channel_power, sums.channel_power**2)
            spread -= 2 * ratio(sums.error_times_power, sums.estimation_error * sums.channel_power)
        else:
            spread -= 1 / self.frames
        frames = self.effective_frames
        return max(spread * frames / (frames - 1), 0) if frames >= 2 else math.nan

    @property
    def is_weak(self) -> bool:
        """Whether so few frames hold the errors that worse draws may well have been missed."""
        sums = self.outcomes
        return 0 < sum(sums.user_errors) ** 2 < _ENOUGH_BAD_FRAMES * sums.squared_errors

    def is_within(self, relative_width: float) -> bool:
        if self.weighted and self.is_weak:
            return False
        low, high = self.block_interval() if self.blocks else self.interval()
        return high - low <= relative_width * (self.bler if self.blocks else self.ber)

    def is_below(self, ber: float | None, bler: float | None) -> bool:
        """A few weighted errors can lie decades too low, so then their upper bounds count."""
        if self.weighted and self.is_weak:
            is_below = self.blocks > 0 and self.block_interval()[1] < (bler or 0)
            return is_below or self.interval()[1] < (ber or 0)
        return self.bler < (bler or 0) or self.ber < (ber or 0)


class Batch(NamedTuple):
    """A task's tally for frames start <= frame < stop; in format 1, a point's for each receiver."""

    task: str
    start: int
    stop: int
    seconds: float
    tallies: tuple[Tally, ...]
