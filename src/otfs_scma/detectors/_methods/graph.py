"""Message passing on the graph of echoes and cells, for channels in whole bins."""

import numpy as np

from otfs_scma import _limits
from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.codebooks import Codebook
from otfs_scma.codebooks._internal import occupancy_of
from otfs_scma.detectors._job import new_likelihoods
from otfs_scma.detectors._kernels import Messages
from otfs_scma.detectors._methods.plan import build_plan
from otfs_scma.detectors._methods.workspace import workspace
from otfs_scma.detectors._observation import Observation, observe_on
from otfs_scma.detectors._reception import Reception
from otfs_scma.grid._internal import remember, waveform_of

# A block of columns rests once its posteriors move by less than this, on average.
EP_TOLERANCE = 1e-4
# Enumeration may ignore a neighbour, or a change in one, that is under this share of the noise.
ENUMERATION_TOLERANCE = 0.05
# So many messages outgrow a core's cache, and half precision then saves 15% of the time.
_MANY_EDGES = 2**17
# Half precision leaves an error 67 dB below the signal, which is under 1% of this noise.
_LEAST_NARROW_NOISE = 2e-5


def whole_paths(reception: Reception) -> PathTable:
    assert reception.whole_bins is not None
    return reception.whole_bins


def observe(reception: Reception) -> Observation:
    n_users, waveform = reception.frame.book.n_users, waveform_of(reception.frame.grid)
    return observe_on(reception.data, whole_paths(reception), n_users, reception.noise, waveform)


def mean_degree(reception: Reception) -> float:
    """The mean number of echoes on a data cell."""
    occupied = occupancy_of(reception.frame.book)
    return float(np.count_nonzero(occupied[whole_paths(reception).users]) / occupied.shape[1])


def strong_degree(paths: PathTable, book: Codebook) -> float:
    """The same for the echoes that matter: as many equal ones would be as evenly spread."""
    total, squares = (np.bincount(paths.users, paths.powers**n, book.n_users) for n in (1, 2))
    return float(total**2 / np.maximum(squares, 1e-300) @ occupancy_of(book).mean(axis=1))


def count_edges(reception: Reception) -> int:
    frame = reception.frame
    return round(mean_degree(reception) * frame.book.n_resources) * frame.n_codewords


def enumeration_size(reception: Reception) -> int:
    """The number of images that enumeration stores."""
    return count_edges(reception) * reception.frame.book.alphabet_size * reception.antennas


def can_enumerate(reception: Reception) -> bool:
    return reception.whole_bins is not None and enumeration_size(reception) <= _limits.EDGES


def can_propagate(reception: Reception) -> bool:
    is_whole = reception.whole_bins is not None
    return is_whole and reception.antennas == 1 and count_edges(reception) <= _limits.EDGES


def affordable_degree(book: Codebook) -> int:
    """The neighbours that a cell can enumerate within 2^14 terms, or 2^16 of a large alphabet."""
    return (14 if book.bits_per_codeword <= 2 else 16) // book.bits_per_codeword


def usual_degrees(book: Codebook) -> tuple[int, int]:
    """At first all neighbours are uncertain, so a cell starts with about half as many."""
    return affordable_degree(book) // 2 + 1, affordable_degree(book)


class GraphState:
    def __init__(self, reception: Reception, messages: Messages) -> None:
        self.likelihoods = new_likelihoods(reception.frame.book, reception.frame.n_codewords)
        self._messages = messages
        self._prior_llr: Array | None = None

    def advance(self, iterations: int, prior_llr: Array | None) -> int:
        changed, self._prior_llr = prior_llr is not self._prior_llr, prior_llr
        return self._messages.advance(prior_llr, self.likelihoods, iterations, changed)


def start_enumeration(
    reception: Reception,
    degrees: tuple[int, int],
    damping: float,
    tolerance: float = ENUMERATION_TOLERANCE,
) -> GraphState:
    """Sum-product, in which a cell enumerates between `degrees` of its neighbours.

    Moments that differ by less than `tolerance` times the noise count as equal.
    """
    settings = *degrees, damping, tolerance, tolerance
    messages = reception.job.start_mpa(observe(reception), reception.frame.cells, *settings)
    return GraphState(reception, messages)


def start_edge_ep(reception: Reception, damping: float) -> GraphState:
    """Expectation propagation with one Gaussian message for each echo of each entry."""
    seen, plan = observe(reception), remember(reception.frame, "ep plan", build_plan)
    tasks = plan.tasks(int(seen.delays.max(initial=0)))
    narrow = count_edges(reception) >= _MANY_EDGES and reception.noise >= _LEAST_NARROW_NOISE
    with workspace() as space:
        messages = reception.job.start_ep(seen, *plan, tasks, damping, EP_TOLERANCE, narrow, space)
    return GraphState(reception, messages)
