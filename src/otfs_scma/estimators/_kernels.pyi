from otfs_scma._types import Array

def column_energies(y: Array, chosen: Array) -> Array: ...
def correlate(taps: Array, rows: Array, values: Array) -> Array: ...
def pursue(
    gram: Array,
    correlations: Array,
    energies: Array,
    users: int,
    starts: Array | None,
    max_iterations: int,
) -> tuple[Array, float, int]: ...
def search(
    gram: Array,
    correlations: Array,
    energies: Array,
    observations: int,
    opening: Array,
    further: float,
    allowed: Array,
) -> tuple[Array, float, int]: ...
def search_off_grid(
    pilots: Array,
    shared: Array,
    own: Array | None,
    weights: Array,
    lag: float,
    max_doppler: float,
    reached: int,
    start: Array,
    opening: Array,
    further: float,
    allowed: Array,
) -> tuple[Array, float, int]: ...
