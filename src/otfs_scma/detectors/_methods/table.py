"""The methods that `auto` chooses among, from the cheapest to the dearest.

It starts with the first row that suits. After a failure it takes, in order, the others that rescue.
"""

from functools import partial

from otfs_scma.detectors._methods import suitability as when
from otfs_scma.detectors._methods.brisk import BriskEp
from otfs_scma.detectors._methods.entries import on_entries
from otfs_scma.detectors._methods.graph import (
    start_edge_ep,
    start_enumeration,
    usual_degrees,
)
from otfs_scma.detectors._methods.near_bins import NearBinEnumeration
from otfs_scma.detectors._methods.spectral import SpectralEp
from otfs_scma.detectors._methods.state import Method, State
from otfs_scma.detectors._reception import Reception


def _enumeration(reception: Reception, damping: float) -> State:
    return start_enumeration(reception, usual_degrees(reception.frame.book), damping)


def _deep_enumeration(reception: Reception, damping: float) -> State:
    return start_enumeration(reception, (when.deep_degree(reception),) * 2, damping)


# Each row has its name, start, damping and iterations, then when it suits and when it rescues.
ENUMERATION = Method("enumeration", _enumeration, 0.2, 16, when.is_sparse, when.suits_enumeration)
BRISK_EP = Method("brisk spectral EP", BriskEp, 0.15, 30, when.suits_brisk_ep, when.never)
BRISK_EDGE_EP = Method("brisk edge EP", start_edge_ep, 0.15, 40, when.is_rich, when.never)
EDGE_EP = Method("edge EP", start_edge_ep, 0.5, 80, when.suits_edge_ep, when.never)
CAUTIOUS_EDGE_EP = Method(
    "cautious edge EP", start_edge_ep, 0.75, 200, when.never, when.suits_edge_ep
)
NEAR_BINS = Method(
    "near bins", NearBinEnumeration, 0.2, 10, when.suits_near_bins, when.has_few_near_bins
)
SPECTRAL_EP = Method(
    "spectral EP", SpectralEp, 0.25, 30, when.suits_users_alone, when.suits_users_alone
)
JOINT_EP = Method(
    "joint EP", partial(SpectralEp, width=64), 0.25, 30, when.can_search, when.can_search
)
WIDE_JOINT_EP = Method(
    "wide joint EP", partial(SpectralEp, width=1024), 0.5, 30, when.never, when.can_search
)
DEEP_ENUMERATION = Method(
    "deep enumeration", _deep_enumeration, 0.2, 25, when.never, when.can_enumerate_most
)

METHODS = (
    on_entries(ENUMERATION),
    ENUMERATION,
    BRISK_EP,
    BRISK_EDGE_EP,
    EDGE_EP,
    CAUTIOUS_EDGE_EP,
    NEAR_BINS,
    SPECTRAL_EP,
    JOINT_EP,
    WIDE_JOINT_EP,
    on_entries(DEEP_ENUMERATION),
    DEEP_ENUMERATION,
)
