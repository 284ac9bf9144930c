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
        self,
        prior_llr: Array | None,
        likelihoods: Array | None,
        y: Array,
        gains: Array | None,
        codeword_scale: float,
        noise_deviation: float,
        iterations: int,
    ) -> tuple[Array, Array, Array]: ...
    def weigh_users(
        self,
        prior_llr: Array | None,
        likelihoods: Array,
        points: Array,
        pulls: Array,
        offsets: Array,
    ) -> tuple[Array, Array]: ...
    def search_blocks(
        self,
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
    def subtract(self, observation: tuple[object, ...], cells: Array, chosen: Array) -> Array: ...
    def start_mpa(
        self,
        observation: tuple[object, ...],
        cells: Array,
        min_degree: int,
        max_degree: int,
        damping: float,
        negligible: float,
        tolerance: float,
    ) -> Messages: ...
    def start_ep(
        self,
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

class Filters:
    def __init__(
        self,
        rank: int,
        threads: int,
        windows: Array,
        first_tap: Array,
        weights: Array,
        filters: Array,
        profiles: Array,
    ) -> None: ...
    def transform_columns(self, inverse: bool) -> None: ...
    def run(self, received: Array, adjoint: bool) -> None: ...

def whiten_tiles(
    rank: int,
    threads: int,
    places: Array,
    matrices: Array,
    shares: Array,
    root: Array,
    given: Array,
    solved: Array,
    kept: Array | None,
    on_unknowns: bool,
) -> None: ...

class CyclicChannel:
    residual: Array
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

def mix(
    rank: int, threads: int, matrices: Array, fields: tuple[Array, ...], out: Array | None
) -> Array: ...
