from otfs_scma._types import Array

def available() -> list[tuple[str, int]]: ...

class Workspace:
    @property
    def nbytes(self) -> int: ...

class Job:
    def __init__(
        self,
        rank: int,
        threads: int,
        codewords: Array,
        occupied: Array,
        prior_llr: Array | None,
        llr: Array,
        bits: Array,
        posteriors: Array,
    ) -> None: ...
    def scma(
        self,
        y: Array,
        gains: Array | None,
        codeword_scale: float,
        noise_deviation: float,
        iterations: int,
    ) -> None: ...
    def mpa(
        self,
        given_link: tuple[object, ...],
        cells: Array,
        settled: Array | None,
        iterations: int,
        min_degree: int,
        max_degree: int,
        damping: float,
        negligible: float,
        tolerance: float,
    ) -> int: ...
    def ep(
        self,
        given_link: tuple[object, ...],
        ids: Array,
        rows: Array,
        columns: Array,
        first_bundle: Array,
        first_column: Array,
        along_doppler: bool,
        first_block: Array,
        iterations: int,
        damping: float,
        tolerance: float,
        in_time: bool,
        misfit: Array,
        space: Workspace,
    ) -> int: ...
