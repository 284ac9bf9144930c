"""What the table asks of a reception. benchmarks/thresholds.py measures the limits here."""

import math

from otfs_scma import _limits
from otfs_scma.codebooks._internal import occupancy_of
from otfs_scma.detectors._methods import cyclic, graph, spectral
from otfs_scma.detectors._methods.brisk_residual import empty_columns
from otfs_scma.detectors._methods.near_bins import near_bins
from otfs_scma.detectors._methods.placement import shares_blocks
from otfs_scma.detectors._reception import Reception
from otfs_scma.grid._internal import waveform_of

# Enumeration halves EP's errors, at five times its cost, while a cell's echoes carry at most this
# many bits: twelve echoes at A = 4. Beyond that it gains less and costs more.
_SPARSE_BITS = 24
# The same holds where the few echoes that have nearly all the power carry at most this many.
_STRONG_BITS = 16
# From this many echoes on a cell, their sum is so nearly Gaussian that EP needs little damping.
_RICH_DEGREE = 20
# Edge EP's cost grows with the echoes on a cell and spectral EP's does not; about here they meet.
_DENSE_DEGREE = 200
# Below this `spectral.coupling`, weighing the users of a block together gains nothing.
_LOOSE_COUPLING = 0.1
# From this many cells on, brisk spectral EP's one variance fits all of them, and it is the fastest.
_LARGE_FRAME = 2**14
# It weighs the leak between subcarriers as noise, which costs little up to this share of the power.
_WEAK_LEAK = 0.05
# It rounds the channel to 16 bits, which leaves an error some 20 dB below this noise.
_LEAST_BRISK_NOISE = 1e-6
# The last resort enumerates up to 2^20 terms per cell, and 2^30 per iteration.
_DEEP_CELL_BITS, _DEEP_FRAME_BITS = 20, 30


def never(_: Reception) -> bool:
    return False


def _shares_resources(reception: Reception) -> bool:
    return bool(occupancy_of(reception.frame.book).sum(axis=0).max() > 1)


def _has_small_alphabet(reception: Reception) -> bool:
    return reception.frame.book.alphabet_size <= 4


def _is_downlink(reception: Reception) -> bool:
    """There every path joins the same users again, so the graph is all short cycles."""
    frame = reception.frame
    is_shared = reception.paths.is_shared_by(frame.book.n_users) and shares_blocks(frame)
    return is_shared and _shares_resources(reception)


def _suits_graphs(reception: Reception) -> bool:
    """A lone user with a large alphabet needs the exact LMMSE step that they lack."""
    is_bearable = _has_small_alphabet(reception) or _shares_resources(reception)
    return is_bearable and not _is_downlink(reception)


def is_sparse(reception: Reception) -> bool:
    if not graph.can_enumerate(reception) or reception.antennas > 1 or _is_downlink(reception):
        return False
    bits, degree = reception.frame.book.bits_per_codeword, graph.mean_degree(reception)
    if not _shares_resources(reception):  # Two echoes of one user make a chain; three make loops.
        return degree <= 2 and bits <= 6
    paths, book = graph.whole_paths(reception), reception.frame.book
    return degree * bits <= _SPARSE_BITS or graph.strong_degree(paths, book) * bits <= _STRONG_BITS


def has_few_near_bins(reception: Reception, most_bits: int = _SPARSE_BITS) -> bool:
    """Only where the users' blocks differ: elsewhere joint EP does the same job better."""
    book = reception.frame.book
    if (
        reception.whole_bins is not None
        or can_search(reception)
        or not _shares_resources(reception)
    ):
        return False
    bins = near_bins(reception)
    size = len(bins.users) * reception.frame.cells[0].size * book.alphabet_size * reception.antennas
    return (
        size <= _limits.EDGES
        and graph.strong_degree(bins, book) * book.bits_per_codeword <= most_bits
    )


def suits_near_bins(reception: Reception) -> bool:
    return has_few_near_bins(reception, _STRONG_BITS)


def suits_enumeration(reception: Reception) -> bool:
    return graph.can_enumerate(reception) and _suits_graphs(reception)


def suits_edge_ep(reception: Reception) -> bool:
    is_candidate = graph.can_propagate(reception) and _suits_graphs(reception)
    return is_candidate and graph.mean_degree(reception) < _DENSE_DEGREE


def is_rich(reception: Reception) -> bool:
    is_candidate = _has_small_alphabet(reception) and suits_edge_ep(reception)
    return is_candidate and graph.mean_degree(reception) >= _RICH_DEGREE


def can_search(reception: Reception) -> bool:
    return reception.frame.book.n_users > 1 and spectral.can_search(reception.frame)


def suits_users_alone(reception: Reception) -> bool:
    """With a large alphabet the search holds too few of a block's combinations to start from."""
    if not can_search(reception):
        return True
    if not (_has_small_alphabet(reception) or _is_downlink(reception)):
        return True
    return spectral.coupling(reception, spectral.linear_model(reception).gram) < _LOOSE_COUPLING


def _has_apart_symbols(reception: Reception) -> bool:
    is_cyclic = waveform_of(reception.frame.grid).wrap == "symbol"
    return is_cyclic or empty_columns(reception.frame) > reception.paths.delays.max() - 1e-9


def suits_brisk_ep(reception: Reception) -> bool:
    frame = reception.frame
    is_large = frame.data_mask.size >= _LARGE_FRAME and len(reception.paths.users) > 0
    if not (is_large and _has_small_alphabet(reception) and cyclic.layout_of(frame)):
        return False
    if cyclic.leakage_of(reception) > _WEAK_LEAK or not _has_apart_symbols(reception):
        return False
    if suits_edge_ep(reception) or reception.noise < _LEAST_BRISK_NOISE:
        return False
    return spectral.coupling(reception, cyclic.cyclic_model(reception).gram) < _LOOSE_COUPLING


def deep_degree(reception: Reception) -> int:
    bits = min(_DEEP_CELL_BITS, _DEEP_FRAME_BITS - math.log2(reception.y.size))
    return int(bits // reception.frame.book.bits_per_codeword)


def can_enumerate_most(reception: Reception) -> bool:
    """Whether deep enumeration goes further than the usual, and to most of a cell's echoes."""
    degree, usual = deep_degree(reception), graph.affordable_degree(reception.frame.book)
    return (
        degree > usual
        and suits_enumeration(reception)
        and 3 * degree >= 2 * graph.mean_degree(reception)
    )
