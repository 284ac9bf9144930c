"""When a point of a sweep has enough frames."""

from collections.abc import Sequence
from dataclasses import dataclass

from otfs_scma import _checks, _limits
from otfs_scma.simulation._tally import Tally


@dataclass(frozen=True, kw_only=True)
class Stop:
    """The rule that ends a point. Whichever condition is met first is recorded.

    It is tested every few frames, at counts that depend on the grid's size alone. All receivers of
    a point see the same frames, so the point runs until each of them has met a condition.

    Parameters
    ----------
    frame_errors : int or None
        Enough frames with at least one bit in error.
    relative_width : float or None
        The 95% confidence interval's width over the BER.
    min_frames : int
        Channel draws needed before either of those two counts, since one bad frame can hold
        thousands of errors.
    max_frames : int
        The cap, which is met exactly.
    max_seconds : float or None
        A cap on a point's computing time, added over all workers.

    Examples
    --------
    >>> simulation.Stop(frame_errors=None, relative_width=0.2).max_frames
    10000
    """

    frame_errors: int | None = 100
    relative_width: float | None = None
    min_frames: int = 100
    max_frames: int = 10_000
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        own = vars(self)
        for name in ("frame_errors", "min_frames", "max_frames"):
            if name != "frame_errors" or own[name] is not None:
                own[name] = _checks.integer(name, own[name], 1, _limits.FRAMES)
        for name in ("relative_width", "max_seconds"):
            if own[name] is not None:
                own[name] = _checks.real(name, own[name], 1e-9)

    def _reason(self, frames: int, seconds: float, tallies: Sequence[Tally]) -> str | None:
        detected = [tally for tally in tallies if tally.bits]
        if frames >= self.min_frames and detected:
            has_errors = [
                t.frame_errors >= (self.frame_errors or _limits.FRAMES + 1) for t in detected
            ]
            if all(has_errors):
                return "frame_errors"
            width = self.relative_width
            if width and all(
                e or t.is_within(width) for e, t in zip(has_errors, detected, strict=True)
            ):
                return "relative_width"
        if frames >= self.max_frames:
            return "max_frames"
        return "max_seconds" if self.max_seconds and seconds >= self.max_seconds else None


def exactly(frames: int) -> Stop:
    count = _checks.integer("frames", frames, 1, _limits.FRAMES)
    return Stop(frame_errors=None, min_frames=count, max_frames=count)
