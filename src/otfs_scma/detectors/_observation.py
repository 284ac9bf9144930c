"""A frame and its paths in whole bins, as the kernels take them."""

from typing import NamedTuple

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.grid._internal import Waveform


class Observation(NamedTuple):
    """See `Observation` in kernels/api.hpp."""

    y: Array
    first_path: Array
    delays: Array
    dopplers: Array
    gains: Array
    noise: float
    ramp: float
    wrap: str


def observe_on(
    data: Array, paths: PathTable, n_users: int, noise: float, waveform: Waveform
) -> Observation:
    return Observation(
        data.view(np.float32),
        paths.users.searchsorted(np.arange(n_users + 1)).astype(np.int32),
        paths.delays.astype(np.int32),
        paths.dopplers,
        paths.gains.ravel().view(float),
        noise,
        waveform.ramp,
        waveform.wrap,
    )
