"""The methods that `auto` chooses among, from the cheapest to the dearest.

It starts with the first row that applies and is best. After a failure it takes, in order, the
others that apply. benchmarks/thresholds.py measures the limits here.
"""

import math
from functools import partial
from operator import attrgetter

from otfs_scma import _limits
from otfs_scma.channels._internal import Cavity
from otfs_scma.detectors._blocks.subcarriers import SubcarrierMpa
from otfs_scma.detectors._graph.entries import EntryState
from otfs_scma.detectors._graph.messages import (
    Graph,
    affordable_degree,
    start_edge_ep,
    start_enumeration,
    usual_degrees,
)
from otfs_scma.detectors._graph.near_bins import NearBinEnumeration
from otfs_scma.detectors._method import Method, State
from otfs_scma.detectors._spectral.ep import DAMPING, SpectralEp
from otfs_scma.detectors._traits import Traits

# Enumeration halves EP's errors, at five times its cost, while a cell's echoes carry at most this
# many bits: twelve echoes at A = 4. Beyond that it gains less and costs more.
_SPARSE_BITS = 24
# The same holds where the few echoes that have nearly all the power carry at most this many.
_STRONG_BITS = 16
# From this many echoes on a cell, their sum is so nearly Gaussian that EP needs little damping.
_RICH_DEGREE = 20
# Edge EP's cost grows with the echoes on a cell and spectral EP's does not; about here they meet.
_DENSE_DEGREE = 200
# Below this coupling, weighing the users of a block together gains nothing.
_LOOSE_COUPLING = 0.1
# That search costs the square of the dimensions of a block.
_MOST_JOINT_DIMENSIONS = 64
# The last resort enumerates up to 2^20 terms per cell, and 2^30 per iteration.
_DEEP_CELL_BITS, _DEEP_FRAME_BITS = 20, 30


def _suits_graphs(link: Traits) -> bool:
    """A lone user with a large alphabet needs the exact LMMSE step that they lack."""
    return (link.has_small_alphabet or link.shares_resources) and not link.is_downlink


def _bits(graph: Graph, degree: float) -> float:
    return degree * graph.reception.frame.book.bits_per_codeword


def _deep_degree(graph: Graph) -> int:
    bits = min(_DEEP_CELL_BITS, _DEEP_FRAME_BITS - math.log2(graph.reception.y.size))
    return int(bits // _bits(graph, 1))


def _enumeration(link: Traits, damping: float = 0.2, is_deep: bool = False) -> State:
    if (graph := link.finest_graph) is None:
        return NearBinEnumeration(link.reception, damping)
    degrees = (_deep_degree(graph),) * 2 if is_deep else usual_degrees(graph.reception.frame.book)
    state = start_enumeration(graph, degrees, damping)
    return state if graph is link.graph else EntryState(link.reception.frame, state)


def _can_enumerate(link: Traits) -> bool:
    if link.finest_graph is not None:
        is_bearable = _suits_graphs(link) or (not link.is_downlink and _is_sparse(link))
        return link.finest_graph.n_images <= _limits.EDGES and is_bearable
    # On near bins, where joint EP cannot do the same job better.
    if not (link.shifts_whole_bins and link.shares_resources) or _can_search(link):
        return False
    graph = link.near_graph
    return graph.n_images <= _limits.EDGES and _bits(graph, graph.strong_degree) <= _SPARSE_BITS


def _is_sparse(link: Traits) -> bool:
    if (graph := link.finest_graph) is None:
        return _bits(link.near_graph, link.near_graph.strong_degree) <= _STRONG_BITS
    if link.antennas > 1:
        return False
    if not link.shares_resources:  # Two echoes of one user make a chain; three make loops.
        return graph.degree <= 2 and _bits(graph, 1) <= 6
    is_few = _bits(graph, graph.degree) <= _SPARSE_BITS
    return is_few or _bits(graph, graph.strong_degree) <= _STRONG_BITS


def _can_enumerate_most(link: Traits) -> bool:
    """Whether deep enumeration goes further than the usual, and to most of a cell's echoes."""
    if (graph := link.finest_graph) is None or not _can_enumerate(link):
        return False
    degree = _deep_degree(graph)
    return degree > affordable_degree(graph.reception.frame.book) and 3 * degree >= 2 * graph.degree


def _edge_ep(link: Traits, damping: float | None = None) -> State:
    assert link.graph is not None
    if damping is None:
        damping = 0.15 if link.has_small_alphabet and link.graph.degree >= _RICH_DEGREE else 0.5
    return start_edge_ep(link.graph, damping)


def _can_propagate(link: Traits) -> bool:
    if link.graph is None or link.antennas > 1 or link.is_scrambled or not _suits_graphs(link):
        return False
    return link.graph.n_edges <= _limits.EDGES and link.graph.degree < _DENSE_DEGREE


def _spectral_ep(
    link: Traits, damping: float = DAMPING, cavity: Cavity | None = None
) -> SpectralEp:
    return SpectralEp(link.reception, damping, cavity=cavity)


def _joint_ep(link: Traits, damping: float = 0.25, cavity: Cavity | None = None) -> SpectralEp:
    return SpectralEp(link.reception, damping, width=64, cavity=cavity)


def _can_search(link: Traits) -> bool:
    is_spread = link.n_users > 1 and not link.has_subcarriers
    return is_spread and link.block_dimensions <= _MOST_JOINT_DIMENSIONS


def _suits_users_alone(link: Traits) -> bool:
    """With a large alphabet the search holds too few of a block's combinations to start from."""
    if link.has_subcarriers:
        return False
    if not _can_search(link) or not (link.has_small_alphabet or link.is_downlink):
        return True
    return link.coupling < _LOOSE_COUPLING


def _subcarrier_mpa(link: Traits) -> State:
    return SubcarrierMpa(link.reception)


# Each row has its name, its start and its iterations, then when it applies and when it is best.
SUBCARRIER_MPA = Method("subcarrier MPA", _subcarrier_mpa, 10, attrgetter("has_subcarriers"))
ENUMERATION = Method("enumeration", _enumeration, 16, _can_enumerate, _is_sparse)
EDGE_EP = Method("edge EP", _edge_ep, 80, _can_propagate)
SPECTRAL_EP = Method("spectral EP", _spectral_ep, 30, _suits_users_alone)
JOINT_EP = Method("joint EP", _joint_ep, 30, _can_search)
DEEP_ENUMERATION = Method(
    "deep enumeration", partial(_enumeration, is_deep=True), 25, _can_enumerate_most
)

METHODS = (SUBCARRIER_MPA, ENUMERATION, EDGE_EP, SPECTRAL_EP, JOINT_EP, DEEP_ENUMERATION)


def following_ep(link: Traits, cavity: Cavity) -> SpectralEp:
    """The method that can go on from one estimate of the channel to the next."""
    is_joint = link.is_downlink and _can_search(link)
    return (_joint_ep if is_joint else _spectral_ep)(link, cavity=cavity)
