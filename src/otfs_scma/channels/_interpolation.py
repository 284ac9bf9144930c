"""A few nodes that stand in for many values of a band-limited function."""

import math

import numpy as np

from otfs_scma._types import Array


def _chebyshev(count: int, positions: Array) -> tuple[Array, Array]:
    """Return `count` nodes in [−1, 1], and the weights that interpolate from them to positions."""
    angles, orders = np.pi * (np.arange(count) + 0.5) / count, np.arange(count)
    polynomials = np.cos(np.outer(orders, np.arccos(np.clip(positions, -1, 1))))
    polynomials[1:] *= 2
    return np.cos(angles), np.cos(np.outer(angles, orders)) @ polynomials / count


def nodes_for(points: Array, bandwidth: float, tolerance: float) -> tuple[Array, Array]:
    """Return nodes and weights, (nodes, points), with f(points) = f(nodes) @ weights.

    That holds within `tolerance` for every f = exp(j2πfx) with |f| <= bandwidth. The nodes are
    Chebyshev's, or the distinct points themselves where those are no more.
    """
    distinct, positions = np.unique(points, return_inverse=True)
    middle, reach = (distinct[-1] + distinct[0]) / 2, (distinct[-1] - distinct[0]) / 2
    # With n nodes the error is at most 2 (z/2)^n / n!, for a phase that spans ±z.
    half_phase = math.pi * bandwidth * reach
    count, log_step = 1, math.log(max(half_phase, 1e-300))
    while count < len(distinct) and (
        count * log_step - math.lgamma(count + 1) > math.log(tolerance / 2)
    ):
        count += 1
    if count == len(distinct):
        return distinct, (positions == np.arange(count)[:, None]) + 0.0
    nodes, weights = _chebyshev(count, (points - middle) / reach)
    return middle + reach * nodes, weights
