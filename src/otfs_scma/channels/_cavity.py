"""What an estimator and a detector tell each other, when both work on one frame's data."""

from typing import NamedTuple

from otfs_scma._types import Array


class Extrinsic(NamedTuple):
    """The detector's belief about the users' grids, at unit cell energy."""

    sent: Array  # (J, N, M): the pilots plus the data's extrinsic means
    variances: Array  # (J,): the data's, on a cell
    image: Array  # (R, N, M): what the present estimate makes of `sent`, in the units of y
    leakage: float  # that estimate's; see `LinearModel.leakage`


class Cavity(NamedTuple):
    """It lets each cell be seen through the channel that the other cells imply.

    Without it the estimate and the decisions confirm each other. See (S4) in docs/methods.md.
    """

    residual: Array  # (R, N, M): what the means leave of y, with what the estimate has absorbed
    feedback: Array  # (J, N, M): to be taken off the matched residual, at unit cell energy
