"""What a detection method is."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from otfs_scma._types import Array
from otfs_scma.detectors._reception import Reception


class State(Protocol):
    """A detection in progress, which can be continued with other priors."""

    @property
    def likelihoods(self) -> Array:
        """(J, A, B), single precision: each codeword's log-likelihood, without its own prior."""

    def advance(self, iterations: int, prior_llr: Array | None) -> int:
        """Iterate. Return how often, which is less than was asked once the state has settled."""


class Method(NamedTuple):
    """One row of the table."""

    name: str
    start: Callable[[Reception, float], State]  # given the damping
    damping: float  # the share of each old message that is kept
    iterations: int  # the most that it is given
    suits: Callable[[Reception], bool]  # as the first choice: no later row would do better
    rescues: Callable[[Reception], bool]  # whether it is worth a try after another has failed
