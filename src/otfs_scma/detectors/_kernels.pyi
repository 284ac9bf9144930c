from otfs_scma._types import Array

def available() -> list[tuple[str, int]]: ...

class Workspace:
    @property
    def nbytes(self) -> int: ...
    @property
    def busy(self) -> bool: ...

class Messages:
    def advance(
        self, prior_llr: Array | None, likelihoods: Array, iterations: int, priors_changed: bool
    ) -> int: ...

class Job:
    def __init__(
        self, rank: int, threads: int, codewords: Array, occupied: Array, count: int
    ) -> None: ...
    def decide(self, prior_llr: Array | None, likelihoods: Array) -> tuple[Array, Array, Array]: ...
    def doubt(self, prior_llr: Array | None, likelihoods: Array) -> float: ...
    def hedge(self, likelihoods: Array, rate: float) -> Array: ...
    def extrinsic(self, prior_llr: Array | None, likelihoods: Array) -> Array: ...

def scma(
    job: Job,
    prior_llr: Array | None,
    likelihoods: Array | None,
    y: Array,
    gains: Array | None,
    codeword_scale: float,
    noise_deviation: float,
    iterations: int,
) -> tuple[Array, Array, Array]: ...
def weigh_users(
    job: Job,
    prior_llr: Array | None,
    likelihoods: Array,
    points: Array,
    information: Array,
    offsets: Array,
) -> tuple[Array, Array]: ...
def search_blocks(
    job: Job,
    prior_llr: Array | None,
    likelihoods: Array,
    points: Array,
    order: Array,
    targets: Array,
    images: Array,
    offsets: Array,
    width: int,
    margin: float,
) -> tuple[Array, Array]: ...
def start_mpa(
    job: Job,
    observation: tuple[object, ...],
    cells: Array,
    min_degree: int,
    max_degree: int,
    damping: float,
    negligible: float,
    tolerance: float,
    factors: Array | None = None,
) -> Messages: ...
def start_ep(
    job: Job,
    observation: tuple[object, ...],
    ids: Array,
    rows: Array,
    columns: Array,
    first_bundle: Array,
    first_column: Array,
    along_doppler: bool,
    first_block: Array,
    damping: float,
    tolerance: float,
    narrow: bool,
    space: Workspace,
) -> Messages: ...

class TileSystems:
    gram: Array
    def __init__(
        self,
        rank: int,
        threads: int,
        places: Array,
        shares: Array,
        turns: Array,
        basis: Array,
        responses: Array,
    ) -> None: ...
    def whiten(self, root: Array, given: Array, solved: Array, posterior: Array | None) -> None: ...

class CyclicChannel:
    def __init__(
        self,
        rank: int,
        threads: int,
        sizes: tuple[int, ...],
        along_doppler: bool,
        sampling: int,
        profiles: Array,
        space: Workspace,
    ) -> None: ...
    def respond(self, first_tap: Array, weights: Array, filters: Array, basis: Array) -> Array: ...
    def subtract(
        self, basis: Array, field: Array | None, base: Array | None, symbols: Array | None
    ) -> float: ...
    def match(self, basis: Array, field: Array) -> Array: ...

def spread(
    rank: int,
    threads: int,
    basis: Array,
    places: Array,
    order: Array,
    turns: Array | None,
    field: Array,
    grids: Array,
    adjoint: bool,
    is_planar: bool = False,
) -> None: ...
def mix(
    rank: int, threads: int, matrices: Array, fields: tuple[Array, ...], out: Array | None
) -> Array: ...
