"""When a point of a sweep has enough frames."""

from dataclasses import dataclass

from otfs_scma import _checks, _limits


@dataclass(frozen=True, kw_only=True)
class Stop:
    """The rule that ends a receiver's run at a point. Whichever condition is met first is recorded.

    It is tested every few frames, at counts that depend on the grid's size alone. Each receiver
    stops by its own counts, so adding one changes no other. One that detects nothing runs as long
    as those that do.

    Parameters
    ----------
    frame_errors : int or None
        A row ends once this many frames have at least one bit in error. Under importance sampling
        they count by their effective number, (Σw)² / Σw², and so do ``block_errors``.
    relative_width : float or None
        A row ends once the width of its 95% confidence interval is under this share of the BER or,
        in a coded link, of the block error rate. A weighted row goes on while it is weak.
    min_frames : int
        No row ends by its errors before this many frames, because one bad frame can hold thousands
        of errors.
    max_frames : int
        A row ends at exactly this many frames.
    max_seconds : float or None
        A row ends after this much computing time, added over all workers.
    target_ber : float or None
        Once a curve has ended a point below this BER, its higher SNRs are skipped and get no row.
        Of a weighted row that is weak, the interval's upper end must be below it.
    block_errors : int or None
        In a coded link, a row ends once this many transport blocks are in error.
    target_bler : float or None
        The same as ``target_ber``, for the block error rate of a coded link.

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
    target_ber: float | None = None
    block_errors: int | None = None
    target_bler: float | None = None

    def __post_init__(self) -> None:
        own = vars(self)
        for name in ("frame_errors", "block_errors", "min_frames", "max_frames"):
            if name.endswith("_frames") or own[name] is not None:
                own[name] = _checks.integer(name, own[name], 1, _limits.FRAMES)
        for name in ("relative_width", "max_seconds"):
            if own[name] is not None:
                own[name] = _checks.real(name, own[name], 1e-9)
        for name in ("target_ber", "target_bler"):
            if own[name] is not None:
                own[name] = _checks.probability(name, own[name])

    @property
    def _has_target(self) -> bool:
        return self.target_ber is not None or self.target_bler is not None


def exactly(frames: int) -> Stop:
    count = _checks.integer("frames", frames, 1, _limits.FRAMES)
    return Stop(frame_errors=None, min_frames=count, max_frames=count)


def until_narrow(most_frames: int, width: float = 0.35) -> Stop:
    """Plain points that rare frames decide all run to the cap, so no curve rises by other draws."""
    least = min(32, most_frames)
    return Stop(frame_errors=None, relative_width=width, min_frames=least, max_frames=most_frames)
