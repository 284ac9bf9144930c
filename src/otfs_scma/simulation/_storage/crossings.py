"""Where a curve crosses a target error rate."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from otfs_scma.simulation._storage.rows import Row

# The columns that every row has, whatever was swept.
X_COLUMNS = ("snr_db", "total_ebn0_db")


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """The SNR that one curve needs for a target, as `Results.snr_at` gives it.

    Examples
    --------
    >>> results = simulation.run(simulation.Scenario(snr_db=[0, 8]), frames=8, workers=1)
    >>> (crossing,) = results.snr_at(ber=0.1).values()
    >>> crossing.axis, crossing.low < crossing.db < crossing.high
    ('snr_db', True)
    """

    db: float
    """The SNR in dB, or NaN if the curve does not cross the target."""
    low: float
    """The lower end of its 95% interval, or −inf if the points set none."""
    high: float
    """The upper end, or inf if the points set none."""
    axis: str
    """The kind of SNR: "snr_db", "ebn0_db" or "total_ebn0_db"."""
    weak_interval: bool
    """Whether a row that the crossing rests on has a weak interval."""
    note: str
    """Why there is no crossing. It is empty if there is one."""


class _Point(NamedTuple):
    level: float
    rate: float
    low: float
    high: float
    is_weak: bool


def _between(first: _Point, second: _Point, field: str, target: float) -> float:
    """Error rates fall about exponentially in decibels, so their logarithm is interpolated."""
    above, below = getattr(first, field), getattr(second, field)
    share = math.log(above / target) / math.log(above / below) if below else 0
    return first.level + share * (second.level - first.level)


def _last_above(points: Sequence[_Point], field: str, target: float) -> int:
    return max((i for i, point in enumerate(points) if getattr(point, field) > target), default=-1)


def _interval(points: Sequence[_Point], target: float) -> tuple[float, float]:
    """Where the curves of the intervals' ends cross. A true curve is taken not to rise."""
    last = _last_above(points, "low", target)
    low = points[last].level if last >= 0 else -math.inf
    if 0 <= last < len(points) - 1:
        low = _between(points[last], points[last + 1], "low", target)
    for i in range(_last_above(points, "rate", target) + 1, len(points)):
        if points[i].high <= target:
            return low, _between(points[i - 1], points[i], "high", target) if i else points[0].level
    return low, math.inf


def _why_not(points: Sequence[_Point], seen: Sequence[_Point], target: float) -> str:
    if not seen:
        return "it has no errors at any SNR"
    last = seen[-1]
    if last.rate <= target:
        return f"it is already {seen[0].rate:.2g} at {seen[0].level:g} dB; add lower SNRs"
    if any(point.rate <= target for point in seen):
        return f"it falls below, but rises again to {last.rate:.2g} at {last.level:g} dB"
    if last is points[-1]:
        return f"it is still {last.rate:.2g} at {last.level:g} dB; add higher SNRs"
    return (
        f"it is {last.rate:.2g} at {last.level:g} dB and has no errors beyond; add frames, or SNRs "
        "just above that"
    )


def crossing_of(rows: Iterable[Row], axis: str, metric: str, target: float) -> Crossing:
    points = sorted(
        _Point(
            float(getattr(row, axis) if axis in X_COLUMNS else row.swept[axis]),
            getattr(row, metric),
            getattr(row, f"{metric}_low"),
            getattr(row, f"{metric}_high"),
            row.weak_interval,
        )
        for row in rows
    )
    seen = [point for point in points if point.rate]
    last = _last_above(seen, "rate", target)
    near, db = seen[max(last, 0) : last + 2], math.nan
    if len(near) == 2:
        db = _between(near[0], near[1], "rate", target)
    elif near and near[0].rate == target:
        db = near[0].level
    low, high = _interval(points, target)
    return Crossing(
        db=db,
        low=low,
        high=high,
        axis=axis,
        weak_interval=any(point.is_weak for point in near),
        note=_why_not(points, seen, target) if math.isnan(db) else "",
    )
